"""Run a command, and turn its warnings and errors into lines on standard error."""

import _thread
import io
import os
import sys
import threading
import warnings
from argparse import Namespace
from typing import Any

from .._errors import SurveyError, SurveyWarning
from ..results import printable
from ..runtime import options, working
from . import commands
from .checks import check
from .messages import in_flags


def run(args: Namespace) -> int:
    """Exit with 0, with 2 for bad input, or with 130 after Ctrl-C."""
    earlier_hook, sys.unraisablehook = sys.unraisablehook, _interrupt_again
    try:
        _print(_output(args), for_programs=getattr(args, "format", "table") != "table")
    except SurveyError as error:
        _say("error", error)
        return 2
    except MemoryError:
        _say("error", "The memory ran out. Lower --memory, or ask for less at once.")
        return 2
    except KeyboardInterrupt:
        print("jaxsurvey: interrupted", file=sys.stderr)
        return 130
    except BrokenPipeError:  # The reader, such as `head`, has what it wanted.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    finally:
        sys.unraisablehook = earlier_hook
    return 0


def _output(args: Namespace) -> str:
    """Warnings wait until the progress bar is gone."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", SurveyWarning)
        try:
            check(args)
            with options(args.memory, args.progress), working("Working"):
                return str(getattr(commands, args.command)(args))
        finally:
            for message in dict.fromkeys(str(warning.message) for warning in caught):
                _say("warning", message)


def _print(text: str, *, for_programs: bool) -> None:
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(
            encoding="utf-8" if for_programs else None, errors="backslashreplace"
        )
    print(text, flush=True)


def _say(kind: str, message: object) -> None:
    lines = map(printable, in_flags(str(message)).split("\n"))
    print(f"jaxsurvey: {kind}: {' '.join(lines)}", file=sys.stderr)


def _interrupt_again(unraisable: Any) -> None:
    """Python drops a Ctrl-C that arrives in a callback of the garbage collector, as JAX has."""
    if issubclass(unraisable.exc_type, KeyboardInterrupt):
        threading.Timer(0.02, _thread.interrupt_main).start()
    else:
        sys.__unraisablehook__(unraisable)

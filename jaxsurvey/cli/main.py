"""Run a command, and turn its warnings and errors into lines on standard error."""

import os
import sys
import warnings
from collections.abc import Sequence

from .._errors import SurveyError, SurveyWarning
from .parser import build_parser, in_flags


def main(argv: Sequence[str] | None = None) -> int:
    """Exit with 0, with 2 for bad input, or with 130 after Ctrl-C."""
    args = build_parser().parse_args(argv)
    try:
        from . import cache, commands

        cache.keep_compiled_kernels()
        with warnings.catch_warnings():
            warnings.simplefilter("default", SurveyWarning)
            warnings.showwarning = lambda message, *_, **__: _say("warning", message)
            getattr(commands, args.command)(args)
        sys.stdout.flush()
    except SurveyError as error:
        _say("error", error)
        return 2
    except KeyboardInterrupt:
        print("jaxsurvey: interrupted", file=sys.stderr)
        return 130
    except BrokenPipeError:  # The reader, such as `head`, has what it wanted.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    return 0


def _say(kind: str, message: object) -> None:
    print(f"jaxsurvey: {kind}: {in_flags(str(message))}", file=sys.stderr)

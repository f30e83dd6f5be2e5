"""Starts the command from outside the package, whose import takes JAX's time.

So --help answers at once, and Ctrl-C is clean during the imports.
"""

import gc
import signal
import sys
from argparse import Namespace
from importlib import util


def parse_arguments() -> Namespace:
    from jaxsurvey.cli.parser import parse

    return parse(sys.argv[1:])


def main() -> int:
    # Nothing needs tidying yet, so the signal may simply end the process.
    earlier = signal.signal(signal.SIGINT, signal.SIG_DFL)
    gc.disable()  # Imports make many objects that live to the end, and no garbage.
    # The parser needs only the package's folder, so its `__init__` runs afterwards.
    spec = util.find_spec("jaxsurvey")
    assert spec and spec.loader
    package = sys.modules.setdefault(spec.name, util.module_from_spec(spec))
    args = parse_arguments()
    spec.loader.exec_module(package)
    from jaxsurvey.cli.running import run

    gc.freeze()
    gc.enable()
    signal.signal(signal.SIGINT, earlier)
    return run(args)

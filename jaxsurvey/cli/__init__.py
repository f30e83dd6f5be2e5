"""The `jaxsurvey` command: arguments in, tables out.

`parser.py`, `flags.py` and `values.py` import nothing else of the package, so that `--help` and
a mistyped flag are answered before JAX is imported.
"""

import sys
from collections.abc import Sequence

from .parser import parse


def main(argv: Sequence[str] | None = None) -> int:
    args = parse(sys.argv[1:] if argv is None else argv)
    from .running import run

    return run(args)

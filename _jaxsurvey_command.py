"""Starts the command from outside the package, so that Ctrl-C is clean while JAX is imported."""

import signal


def main() -> int:
    # Nothing needs tidying yet, so the signal may simply end the process.
    earlier = signal.signal(signal.SIGINT, signal.SIG_DFL)
    from jaxsurvey import cli

    signal.signal(signal.SIGINT, earlier)
    return cli.main()

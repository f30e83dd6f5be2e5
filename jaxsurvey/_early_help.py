"""Lets `python -m jaxsurvey --help` answer at once.

Python imports the package, and with it JAX, before it runs `__main__`. So the package imports
this module first.
"""

import sys

# While Python looks for the module that `-m` names, it has "-m" in the module's place.
if sys.argv[:1] == ["-m"] and sys.orig_argv[-len(sys.argv)] == "jaxsurvey":
    from _jaxsurvey_command import parse_arguments

    parse_arguments()

"""The `jaxsurvey` command: arguments in, tables out."""

from .main import main as main

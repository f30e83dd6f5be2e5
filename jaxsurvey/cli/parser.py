"""The command's arguments."""

import argparse
import difflib
import re
from collections.abc import Sequence
from typing import Any

from . import flags

_EXAMPLES = {
    "inspect": """\
  jaxsurvey inspect DEMO_I.XPT --columns RIDAGEYR,DMDEDUC2
  jaxsurvey inspect survey.csv --weights w --strata stratum --clusters psu --plot gaps.png
""",
    "estimate": """\
  jaxsurvey estimate DEMO_I.XPT --preset nhanes-interview --proportion DMDEDUC2 \\
      --missing-codes 7,9 --drop-missing --nchs
  jaxsurvey estimate survey.csv --weights w --strata stratum --clusters psu \\
      --impute income --using age,region --mean income --by region --plot income.png
  jaxsurvey estimate exam.dta --preset nhanes-exam --method auto --impute BMI,Diabetes \\
      --using Age --assign "obese=BMI >= 30" --glm "Diabetes ~ obese + Age" \\
      --family binomial --exp --out odds.xlsx
""",
    "impute": """\
  jaxsurvey impute survey.csv --weights w --strata stratum --clusters psu \\
      --impute income --using age,region --replicate jackknife --out imputed.parquet
""",
}


class _Once(argparse.Action):
    """Stores a value, and notes in `repeated` that it replaces another."""

    def __call__(self, parser: Any, args: Any, value: Any, flag: str | None = None) -> None:
        if getattr(args, self.dest) not in (self.default, value):
            args.repeated = [*args.repeated, flag]
        setattr(args, self.dest, value)


class _Version(argparse.Action):
    """Looks the version up only when asked, since a checkout that is not installed has none."""

    def __call__(self, parser: Any, *_: Any, **__: Any) -> None:
        from importlib import metadata

        try:
            print(metadata.version("jaxsurvey"))
        except metadata.PackageNotFoundError:
            parser.error("this copy is not installed, and so has no version")
        parser.exit()


def _parsers() -> tuple[argparse.ArgumentParser, argparse.ArgumentParser]:
    """The command's, and that of `estimate`, which has every flag."""
    parser = argparse.ArgumentParser(
        prog="jaxsurvey",
        description="Survey estimates whose standard errors include weighting and imputation.",
        epilog="examples:\n" + "".join(_EXAMPLES.values()),
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("--version", action=_Version, nargs=0, help="show the version and exit")
    commands = parser.add_subparsers(dest="command", required=True)

    def command(name: str, purpose: str, plot: str) -> argparse.ArgumentParser:
        one = commands.add_parser(
            name,
            help=purpose,
            description=f"{purpose.capitalize()}. Lists are comma-separated.",
            epilog="examples:\n" + _EXAMPLES[name],
            usage="%(prog)s FILE [options]",
            formatter_class=argparse.RawDescriptionHelpFormatter,
            allow_abbrev=False,
        )
        one.register("action", None, _Once)
        one.set_defaults(repeated=[])
        one.add_argument(
            "file",
            metavar="FILE",
            help="CSV, TSV, xlsx, Parquet, Stata, SPSS or SAS; also in gzip or zip",
        )
        one.add_argument("--plot", metavar="FILE", help=f"draw {plot}, as .png, .svg or .pdf")
        one.add_argument(
            "--progress",
            action=argparse.BooleanOptionalAction,
            help="show a bar for long work (default: on a terminal)",
        )
        one.add_argument("--memory", metavar="SIZE", help="working memory (default: 2GB)")
        flags.add_reading(one)
        flags.add_design(one)
        return one

    estimate = command("estimate", "print estimates with their standard errors", "the estimates")
    flags.add_steps(estimate)
    flags.add_estimators(estimate)
    impute = command(
        "impute",
        "write the imputed rows, with their design beside them",
        "the imputed values and the new weights",
    )
    flags.add_steps(impute)
    impute.add_argument("--out", required=True, metavar="FILE", help="its suffix names the format")
    for one in (estimate, impute):
        one.add_argument(
            "--no-escape-formulas",
            dest="escape_formulas",
            action="store_false",
            help="in CSV, put no apostrophe before text such as =1+1",
        )
    inspect = command(
        "inspect", "show the columns, their gaps and the design", "the patterns of gaps"
    )
    flags.add_inspection(inspect)
    return parser, estimate


def parse(argv: Sequence[str]) -> argparse.Namespace:
    # argparse would take the value in `--missing-codes -9,-8` for a flag.
    words: list[str] = []
    for word in argv:
        if re.match(r"-\.?\d", word) and words and re.fullmatch(r"--[\w-]+", words[-1]):
            words[-1] += f"={word}"
        else:
            words.append(word)
    parser = _parsers()[0]
    args, stray = parser.parse_known_args(words)
    if stray:
        hint = _hint(stray[0], args.command)
        parser.exit(2, f"jaxsurvey: error: unrecognized arguments: {' '.join(stray)}.{hint}\n")
    return args


def _hint(word: str, command: str) -> str:
    if not word.startswith("-"):
        return " Lists take commas and no spaces, and a formula or a condition takes quotes."
    flag = word.partition("=")[0]
    if flag in flag_names():
        return f" {flag} is a flag of `estimate`, not of `{command}`."
    close = difflib.get_close_matches(flag, flag_names(), n=1, cutoff=0.75)
    return f" Did you mean {close[0]}?" if close else f" See `jaxsurvey {command} --help`."


def flag_names() -> list[str]:
    return [flag for action in _parsers()[1]._actions for flag in action.option_strings]

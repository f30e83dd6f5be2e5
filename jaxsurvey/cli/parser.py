"""The command's arguments."""

import argparse
import re
from collections.abc import Sequence
from importlib import metadata

from ..design.presets import PRESETS
from ..results.intervals import FOR_PROPORTIONS

_EXAMPLES = {
    "inspect": """\
  jaxsurvey inspect DEMO_I.XPT
  jaxsurvey inspect survey.csv --weights w --strata stratum --clusters psu --plot gaps.png
""",
    "estimate": """\
  jaxsurvey estimate DEMO_I.XPT --preset nhanes-interview --proportion DMDEDUC2 \\
      --missing-codes 7,9 --drop-missing --nchs
  jaxsurvey estimate survey.csv --weights w --strata stratum --clusters psu \\
      --impute income --using age,region --mean income --by region --plot income.png
""",
    "impute": """\
  jaxsurvey impute survey.csv --weights w --strata stratum --clusters psu \\
      --impute income --using age,region --replicate jackknife --out imputed.parquet
""",
}
IMPUTATION_METHODS = ("fhdi", "fefi", "pfi", "hotdeck", "mean", "regression")
_FAMILIES = ("gaussian", "binomial", "poisson", "gamma", "multinomial", "ordinal")
_FLAGS = (
    "weights|strata|clusters|fpc|lonely_psu|replicate_weights|replicate_type|fay|scale|rscales|"
    "bounds|on|auxiliary|subset|cells|using|bins|donors|seed|by|q|family|preset|center|df|distance|"
    "sheet|text|encoding|delimiter|decimal|header|memory"
)


def build_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="jaxsurvey",
        description="Survey estimates whose standard errors include weighting and imputation.",
        epilog="examples:\n" + "".join(_EXAMPLES.values()),
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("--version", action="version", version=metadata.version("jaxsurvey"))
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
        _add_reading(one)
        _add_design(one)
        return one

    estimate = command("estimate", "print estimates with their standard errors", "the estimates")
    _add_steps(estimate)
    _add_estimators(estimate)
    impute = command(
        "impute",
        "write the imputed rows, with their design beside them",
        "the imputed values and the new weights",
    )
    _add_steps(impute)
    impute.add_argument("--out", required=True, metavar="FILE", help="its suffix names the format")
    for one in (estimate, impute):
        one.add_argument(
            "--no-escape-formulas",
            dest="escape_formulas",
            action="store_false",
            help="in CSV, put no apostrophe before text such as =1+1",
        )
    command("inspect", "show the columns, their gaps and the design", "the patterns of gaps")
    return parser


def parse(argv: Sequence[str]) -> argparse.Namespace:
    # argparse would take the value in `--missing-codes -9,-8` for a flag.
    words: list[str] = []
    for word in argv:
        if re.match(r"-\.?\d", word) and words and re.fullmatch(r"--[\w-]+", words[-1]):
            words[-1] += f"={word}"
        else:
            words.append(word)
    return build_parser().parse_args(words)


def in_flags(message: str) -> str:
    """The library's message, with its arguments spelt as the command's flags."""
    message = message.replace('missing="drop"', "--drop-missing")
    message = message.replace("`missing` ", "--missing-codes ")
    message = message.replace("escape_formulas=False", "--no-escape-formulas")
    message = message.replace(", or leave them out with `columns`", "")
    message = message.replace("Call `replicate()`", "Add `replicate()`")
    message = message.replace("`replicate()`", "--replicate").replace("`n`", "--replicates")
    return re.sub(f"`({_FLAGS})`", lambda m: "--" + m[1].replace("_", "-"), message)


def _names(text: str) -> list[str]:
    names = [name.strip() for name in text.split(",") if name.strip()]
    if not names:
        raise argparse.ArgumentTypeError("the list is empty")
    return names


def _codes(text: str) -> tuple[str | None, list[str]]:
    column, _, codes = text.rpartition("=")
    return column.strip() or None, _names(codes)


def _numbers(text: str) -> list[float]:
    try:
        return [float(part) for part in _names(text)]
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not a list of numbers") from None


def _add_reading(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group(
        "reading", "A file's layout is found from its content. These settle a doubt."
    ).add_argument
    add(
        "--missing-codes",
        type=_codes,
        action="append",
        metavar="[C=]X,X",
        help="codes for no answer, in one column or in all but the design's; can be repeated",
    )
    add("--sheet", metavar="NAME", help="a worksheet, or a file in a zip archive")
    add("--text", type=_names, metavar="C,C", help="columns to read as labels")
    add("--encoding", metavar="NAME", help="such as cp1250")
    add(
        "--delimiter",
        type=lambda text: "\t" if text in ("tab", r"\t") else text,
        metavar="SIGN",
        help="between cells; 'tab' for a tab",
    )
    add("--decimal", metavar="SIGN", help="the decimal mark, '.' or ','")
    add("--header", type=int, metavar="ROW", help="the row of names, from 1")


def _add_design(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("design").add_argument
    add("--preset", choices=PRESETS, metavar="NAME", help=f"one of {', '.join(PRESETS)}")
    add("--weights", metavar="C", help="the sampling weights")
    add("--strata", type=_names, metavar="C,C", help="one column for each stage")
    add("--clusters", type=_names, metavar="C,C", help="one column for each stage")
    add("--fpc", type=_names, metavar="C,C", help="population counts or sampling fractions")
    add(
        "--lonely-psu",
        choices=("fail", "certainty", "adjust", "average"),
        help="what to do with a stratum that has one PSU (default: fail)",
    )
    add("--replicate-weights", metavar="PATTERN", help="a regular expression, or a list of columns")
    add(
        "--replicate-type",
        choices=("brr", "fay", "jk1", "jk2", "jkn", "sdr", "bootstrap", "other"),
        help="how the supplied replicates were made",
    )
    add("--fay", type=float, metavar="X", help="Fay's coefficient, supplied or for --replicate brr")
    add("--scale", type=float, metavar="X", help="the variance factor of the type 'other'")
    add("--rscales", type=_numbers, metavar="X,X", help="each replicate's factor, for 'jkn'")
    add("--center", choices=("estimate", "mean"), help="what supplied replicates vary about")
    add("--df", type=float, metavar="X", help="degrees of freedom, in place of the design's")


def _add_steps(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group(
        "steps",
        "They apply in this order, but a --subset that reads an imputed column comes\n"
        "after the imputation.",
    ).add_argument
    add("--calibrate", metavar="FILE", help="known totals, in the columns column,level,total")
    add(
        "--distance",
        choices=("linear", "raking", "logit"),
        help="the kind of calibration (default: linear)",
    )
    add("--bounds", type=_numbers, metavar="L,U", help="limits on the calibration factors")
    add("--callbacks", metavar="C", help="the attempt at which each unit answered; 0 for never")
    add("--on", type=_names, metavar="C,C", help="the columns that response depends on")
    add("--auxiliary", type=_names, metavar="C,C", help="columns known for nonrespondents too")
    add("--subset", metavar="CONDITION", help='a domain, such as "age >= 20"')
    add("--impute", type=_names, metavar="C,C", help="the columns to fill")
    add("--using", type=_names, metavar="C,C", help="the columns that predict them")
    add("--cells", type=_names, metavar="C,C", help="classes that donors and models never cross")
    add("--method", choices=IMPUTATION_METHODS, help="how to impute (default: fhdi)")
    add("--donors", type=int, metavar="M", help="the most rows for a recipient (default: 5)")
    add("--bins", type=int, metavar="K", help="classes for a continuous column (default: 5)")
    add("--seed", type=int, default=0, metavar="S", help="for donors and the bootstrap")
    add(
        "--replicate",
        choices=("jackknife", "brr", "bootstrap", "sdr"),
        help="find variances by replicates instead of linearization",
    )
    add("--replicates", type=int, metavar="N", help="how many")
    add("--drop-missing", action="store_true", help="treat the complete rows as a domain")


def _add_estimators(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("estimate")
    one_of = group.add_mutually_exclusive_group(required=True).add_argument
    one_of("--mean", type=_names, metavar="C,C", help="means")
    one_of("--total", type=_names, metavar="C,C", help="totals")
    one_of("--proportion", type=_names, metavar="C,C", help="the share of each level")
    one_of("--quantile", type=_names, metavar="C,C", help="quantiles at --q")
    one_of("--glm", metavar="FORMULA", help='a regression, such as "y ~ age + sex"')
    add = group.add_argument
    add("--q", type=_numbers, metavar="P,P", help="for --quantile (default: 0.5)")
    add("--family", choices=_FAMILIES, help="for --glm (default: gaussian)")
    add("--by", type=_names, metavar="C,C", help="the columns whose classes are the domains")
    add("--interval", choices=FOR_PROPORTIONS, help="for --proportion (default: logit)")
    add("--nchs", action="store_true", help="flag proportions by the NCHS standard")
    add("--labels", action="store_true", help="show value labels in csv and json too")
    add("--format", choices=("table", "csv", "json"), default="table", help="(default: table)")

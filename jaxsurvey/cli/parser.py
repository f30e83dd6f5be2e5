"""The command's arguments."""

import argparse
import re
from importlib import metadata

_EXAMPLES = """\
examples:
  jaxsurvey inspect survey.csv --weights w --strata stratum --clusters psu
  jaxsurvey estimate survey.csv --weights w --strata stratum --clusters psu \\
      --impute income --using age,region --method fhdi --mean income --by region
  jaxsurvey impute survey.csv --weights w --strata stratum --clusters psu \\
      --impute income --using age,region --replicate jackknife --out imputed.parquet
"""
IMPUTATION_METHODS = ("fhdi", "fefi", "pfi", "hotdeck", "mean", "regression")
_FAMILIES = ("gaussian", "binomial", "poisson", "gamma", "multinomial", "ordinal")
_FLAGS = (
    "weights|strata|clusters|fpc|lonely_psu|replicate_weights|replicate_type|fay|scale|rscales|"
    "bounds|on|auxiliary|subset|cells|using|bins|donors|seed|by|q|family"
)


def build_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="jaxsurvey",
        description="Survey estimates whose standard errors include weighting and imputation.",
        epilog=_EXAMPLES,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("--version", action="version", version=metadata.version("jaxsurvey"))
    commands = parser.add_subparsers(dest="command", required=True)

    def command(name: str, purpose: str) -> argparse.ArgumentParser:
        one = commands.add_parser(
            name,
            help=purpose,
            description=f"{purpose.capitalize()}. Lists are comma-separated.",
            epilog=_EXAMPLES,
            formatter_class=argparse.RawDescriptionHelpFormatter,
            allow_abbrev=False,
        )
        one.add_argument("file", metavar="FILE", help="the data")
        _add_design(one)
        return one

    estimate = command("estimate", "print estimates with their standard errors")
    _add_steps(estimate)
    _add_estimators(estimate)
    impute = command("impute", "write the imputed rows, with their design beside them")
    _add_steps(impute)
    impute.add_argument("--out", required=True, metavar="FILE", help="its suffix names the format")
    command("inspect", "show the columns, their gaps and the design")
    return parser


def in_flags(message: str) -> str:
    """The library's message, with its arguments spelt as the command's flags."""
    message = message.replace('missing="drop"', "--drop-missing")
    message = message.replace("`replicate()`", "--replicate").replace("`n`", "--replicates")
    return re.sub(f"`({_FLAGS})`", lambda m: "--" + m[1].replace("_", "-"), message)


def _names(text: str) -> list[str]:
    return [name.strip() for name in text.split(",") if name.strip()]


def _numbers(text: str) -> list[float]:
    try:
        return [float(part) for part in _names(text)]
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not a list of numbers") from None


def _add_design(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("design").add_argument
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
    add("--format", choices=("table", "csv", "json"), default="table", help="(default: table)")

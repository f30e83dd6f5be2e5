"""The command's flags, by group."""

import argparse
from typing import Any

from . import values

INTERVALS = ("logit", "korn-graubard", "wilson", "wald")
_METHODS = ("auto", "fhdi", "fefi", "pfi", "hotdeck", "mean", "regression")
_FAMILIES = ("gaussian", "binomial", "poisson", "gamma", "multinomial", "ordinal")

_NAMES: dict[str, Any] = {"type": values.names, "action": "extend", "metavar": "C,C"}
_DEFINITIONS: dict[str, Any] = {"type": values.definition, "action": "append"}
_SWITCH: dict[str, Any] = {"action": "store_true", "default": None}  # None is "not given".


def add_reading(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group(
        "reading", "A file's layout is found from its content. These settle a doubt."
    ).add_argument
    add(
        "--missing-codes",
        type=values.codes,
        action="append",
        metavar="[C=]X,X",
        help="codes for no answer, in one column or in all but the design's; can be repeated",
    )
    add("--sheet", metavar="NAME", help="a worksheet, or a file in a zip archive")
    add("--text", **_NAMES, help="columns to read as labels")
    add("--literal", **_NAMES, help="columns in which NA is a label too")
    add("--encoding", metavar="NAME", help="such as cp1250")
    add("--delimiter", metavar="SIGN", help="between cells; 'tab' for a tab")
    add("--decimal", metavar="SIGN", help="the decimal mark, '.' or ','")
    add(
        "--header",
        type=values.header_rows,
        metavar="ROW",
        help="the row of names, from 1; or 1,2 for names above wording",
    )


def add_design(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("design").add_argument
    add(
        "--preset",
        metavar="NAME",
        help="a public file's design, such as nhanes-exam; inspect names those that fit",
    )
    add("--weights", metavar="C", help="the sampling weights")
    add("--strata", **_NAMES, help="one column for each stage; year+region crosses two")
    add("--clusters", **_NAMES, help="one column for each stage")
    add("--fpc", **_NAMES, help="population counts or sampling fractions")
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
    add("--replicate-factors", **_SWITCH, help="the replicate columns multiply the weights")
    add("--zones", type=values.pair, metavar="ZONE,HALF", help="of a paired jackknife, as in TIMSS")
    add("--fay", type=float, metavar="X", help="Fay's coefficient, supplied or for --replicate brr")
    add("--scale", type=float, metavar="X", help="the variance factor of the type 'other'")
    add("--rscales", type=values.numbers, metavar="X,X", help="each replicate's factor, for 'jkn'")
    add("--center", choices=("estimate", "mean"), help="what the replicates vary about")
    add("--df", type=float, metavar="X", help="degrees of freedom, in place of the design's")
    add("--implicates", metavar="C", help="numbers the copies of a stacked, multiply imputed file")
    add("--unit", metavar="C", help="the id that matches the rows of the implicates")
    add(
        "--plausible-values",
        **_DEFINITIONS,
        metavar="NAME=PATTERN",
        help="a regular expression or a list of columns, and their name; can be repeated",
    )


def add_steps(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group(
        "steps",
        "They apply in this order, but an --assign or a --subset that reads an imputed\n"
        "column comes after the imputation.",
    ).add_argument
    add(
        "--assign",
        **_DEFINITIONS,
        metavar="NAME=EXPRESSION",
        help='a new column, such as "obese=BMI >= 30"; can be repeated',
    )
    add("--calibrate", metavar="FILE", help="known totals, in the columns column,level,total")
    add("--shares", **_SWITCH, help="the totals are shares or percentages")
    add("--population", type=float, metavar="N", help="the sum of the calibrated weights")
    add(
        "--distance",
        choices=("linear", "raking", "logit"),
        help="the kind of calibration (default: linear)",
    )
    add("--bounds", type=values.numbers, metavar="L,U", help="limits on the calibration factors")
    add("--callbacks", metavar="C", help="the attempt at which each unit answered; 0 for never")
    add("--on", **_NAMES, help="the columns that response depends on")
    add("--auxiliary", **_NAMES, help="columns known for nonrespondents too")
    add(
        "--trim",
        type=values.limits,
        metavar="[LOWER,]UPPER",
        help="limits on the weights, or percentiles such as 1%%,99%%",
    )
    add(
        "--subset",
        action="append",
        metavar="CONDITION",
        help='a domain, such as "age >= 20"; can be repeated',
    )
    add("--impute", **_NAMES, help="the columns to fill")
    add("--using", **_NAMES, help="the columns that predict them")
    add("--cells", **_NAMES, help="classes that donors and models never cross")
    add(
        "--method",
        choices=_METHODS,
        help="how to impute (default: fhdi); auto takes many mixed items, by default all with gaps",
    )
    add(
        "--asked",
        **_DEFINITIONS,
        metavar="ITEM=CONDITION",
        help='for auto: who was asked, such as "pay=works == 1"; can be repeated',
    )
    add("--categorical", **_NAMES, help="for auto and --describe: numbers that are unordered codes")
    add("--draws", type=int, metavar="M", help="for auto: the rows for a recipient (default: 10)")
    add("--donors", type=int, metavar="M", help="the most rows for a recipient (default: 5)")
    add(
        "--per-class",
        type=int,
        metavar="M",
        help="for fhdi, in place of --donors: donors from each class",
    )
    add("--bins", type=int, metavar="K", help="classes for a continuous column (default: 5)")
    add("--seed", type=int, metavar="S", help="for donors and the bootstrap (default: 0)")
    add(
        "--replicate",
        choices=("jackknife", "brr", "bootstrap", "sdr"),
        help="find variances by replicates instead of linearization",
    )
    add("--replicates", type=int, metavar="N", help="how many")
    add("--drop-missing", action="store_true", help="treat the complete rows as a domain")


def add_inspection(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--columns", **_NAMES, help="show these columns alone")


def add_estimators(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("estimate")
    one_of = group.add_mutually_exclusive_group(required=True).add_argument
    one_of("--mean", **_NAMES, help="means")
    one_of("--total", **_NAMES, help="totals")
    one_of("--proportion", **_NAMES, help="the share of each level")
    one_of("--quantile", **_NAMES, help="quantiles at --q")
    one_of("--ratio", type=values.pair, metavar="A,B", help="the total of A over that of B")
    one_of("--variance", **_NAMES, help="population variances")
    one_of("--cdf", **_NAMES, help="the shares up to the values --at")
    one_of("--correlation", type=values.pair, metavar="A,B", help="Pearson's correlation")
    one_of("--gini", **_NAMES, help="Gini's index of inequality")
    one_of("--lorenz", **_NAMES, help="the Lorenz curve at the shares --at (default: the deciles)")
    one_of("--poverty", **_NAMES, help="the shares below --line or --relative")
    one_of(
        "--survival",
        type=values.pair,
        metavar="TIME,EVENT",
        help="Kaplan and Meier's curve at the times --at, or the outcome of --cox",
    )
    one_of("--crosstab", type=values.pair, metavar="A,B", help="a two-way table, with its test")
    one_of("--describe", **_NAMES, help="a paper's first table, of means and percentages")
    one_of("--glm", metavar="FORMULA", help='a regression, such as "y ~ age + sex"')
    add = group.add_argument
    add("--q", type=values.shares, metavar="P,P", help="for --quantile (default: 0.5)")
    add(
        "--at",
        type=values.shares,
        metavar="X,X",
        help="for --cdf, --lorenz, --survival and --margins",
    )
    add("--line", type=float, metavar="X", help="for --poverty: the poverty line")
    add("--relative", type=float, metavar="X", help="or the line as a multiple of the median")
    add("--alpha", type=float, metavar="X", help="for --poverty: 1 gives the gap (default: 0)")
    add("--cox", metavar="FORMULA", help='for --survival: proportional hazards, as "~ age + sex"')
    add("--ties", choices=("efron", "breslow"), help="for --cox (default: efron)")
    add("--family", choices=_FAMILIES, help="for --glm (default: gaussian)")
    add("--link", metavar="NAME", help="for --glm, such as log or probit (default: the family's)")
    add("--offset", metavar="EXPRESSION", help='for --glm, such as "log(months)"')
    add("--exp", **_SWITCH, help="for --glm and --cox: odds, rate or hazard ratios")
    add("--margins", metavar="C", help="for --glm: predictive margins, at each level or --at")
    add("--slopes", metavar="C", help="for --glm: the average marginal effect")
    add(
        "--percent",
        choices=("row", "column", "all", "none"),
        help="for --crosstab: what the shares are of, or none for totals (default: row)",
    )
    add("--continuous", **_NAMES, help="for --describe: labelled codes to show by their mean")
    add("--by", **_NAMES, help="the columns whose classes are the domains")
    add("--differences", **_SWITCH, help="between the levels of --margins or of the last --by")
    add("--ratios", **_SWITCH, help="the same as ratios")
    add("--reference", metavar="LEVEL", help="the level to compare with (default: every pair)")
    add("--interval", choices=INTERVALS, help="for --proportion (default: logit)")
    add("--nchs", **_SWITCH, help="flag proportions by the NCHS standard")
    add(
        "--extra",
        type=values.names,
        action="extend",
        metavar="X,X",
        help="more columns: cv (the relative standard error), moe, deff, population, t, p_value",
    )
    add("--labels", action="store_true", help="show value labels in csv and json too")
    add("--format", choices=("table", "csv", "json"), default="table", help="(default: table)")
    add(
        "--out",
        metavar="FILE",
        help="write the table too, as .csv, .xlsx, .docx, .md, .html or .tex",
    )
    add("--title", metavar="TEXT", help="for --out, in place of the table's own")

"""From the estimator's flags to its result, and to the columns that it reads."""

from argparse import Namespace
from typing import Any

from .. import Estimate, Survey
from ..design import Expression
from ..models import formula_columns, parse
from ..results import FirstTable
from .checks import given

# These take their columns, and the flags that they map to as arguments of the same name.
_OF_COLUMNS = {
    **dict.fromkeys(("mean", "total", "variance", "gini"), ()),
    "proportion": ("interval",),
    "cdf": ("at",),
}
_OF_PAIRS = {"ratio": (), "correlation": (), "survival": ("at",)}
_DECILES = [k / 10 for k in range(1, 10)]


def columns(args: Namespace) -> list[str]:
    lists = *_OF_COLUMNS, *_OF_PAIRS, "quantile", "lorenz", "poverty", "crosstab", "describe"
    found = [name for names in given(args, *lists, "by", "categorical").values() for name in names]
    found += given(args, "margins", "slopes").values()
    found += [x for text in given(args, "offset").values() for x in Expression(text).reads]
    found += [x for text in given(args, "cox").values() for x in _hazard_columns(text)]
    return found + [x for text in given(args, "glm").values() for x in formula_columns(text)]


def _hazard_columns(text: str) -> list[str]:
    return list(parse(text, "cox", one_sided=True, offsets=True).columns)


def result(args: Namespace, survey: Survey) -> Estimate | FirstTable:
    if args.describe is not None:  # Each of its columns uses its own rows, whatever the flags.
        shown = [name for name in args.categorical or () if name in args.describe]
        categorical = shown if args.method == "auto" else args.categorical
        return survey.describe(
            args.describe, by=args.by, categorical=categorical, continuous=args.continuous
        )
    found = _estimate(args, survey)
    if given(args, "differences", "ratios"):
        found = found.differences(args.reference, ratio=bool(args.ratios))
    return found.nchs() if args.nchs else found


def _estimate(args: Namespace, survey: Survey) -> Estimate:
    common: dict[str, Any] = {"by": args.by, "missing": "drop" if args.drop_missing else "raise"}
    if args.glm is not None:
        fit = survey.glm(args.glm, **given(args, "family", "link", "offset"), **common)
        if args.margins is not None:
            return fit.margins(args.margins, args.at)
        if args.slopes is not None:
            return fit.slopes(args.slopes)
        return fit.exp() if args.exp else fit
    if args.cox is not None:
        time, event = args.survival
        hazards = survey.cox(args.cox, time=time, event=event, **given(args, "ties"), **common)
        return hazards.exp() if args.exp else hazards
    if args.quantile is not None:
        return survey.quantile(args.quantile, args.q or 0.5, **common)
    if args.lorenz is not None:
        return survey.lorenz(args.lorenz, args.at or _DECILES, **common)
    if args.poverty is not None:
        return survey.poverty(args.poverty, **given(args, "line", "relative", "alpha"), **common)
    if args.crosstab is not None:
        shares = None if args.percent == "none" else args.percent or "row"
        return survey.crosstab(*args.crosstab, shares=shares, **common)
    ((name, names),) = given(args, *_OF_COLUMNS, *_OF_PAIRS).items()
    positional, own = (
        (names, _OF_PAIRS[name]) if name in _OF_PAIRS else ([names], _OF_COLUMNS[name])
    )
    found: Estimate = getattr(survey, name)(*positional, **given(args, *own), **common)
    return found

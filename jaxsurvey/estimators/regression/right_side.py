"""The right side of a regression in each domain: its predictors and its offsets."""

from __future__ import annotations

import dataclasses
import re
from collections.abc import Sequence

import equinox as eqx
import jax
import numpy as np

from ..._errors import SurveyError, warn
from ...design import Floats, Ints, rows_by_domain
from ...models import Factor, Formula, PredictorPlan, Predictors, parse, plan_predictors
from ...rows import Domains, Row, Table

_WIDEST_LOG_RANGE = 40


class RightSide(eqx.Module):
    predictors: Predictors
    offsets: Predictors | None

    def __call__(self, row: Row) -> tuple[jax.Array, jax.Array | None]:
        return self.predictors(row), self.offsets(row).sum() if self.offsets else None


@dataclasses.dataclass(frozen=True)
class RightSidePlan:
    predictors: PredictorPlan
    offsets: PredictorPlan | None
    fitted: Sequence[Ints]  # each domain's rows that the user sees
    applied: Sequence[Ints]  # with those that exist for the variance alone

    @staticmethod
    def of(domains: Domains, formula: Formula) -> RightSidePlan:
        table = domains.table
        fitted = rows_by_domain(domains.domain, domains.count, domains.visible)
        applied = rows_by_domain(domains.domain, domains.count, domains.inside)
        offsets = None
        if formula.offsets:
            alone = Formula(formula.text, None, tuple((factor,) for factor in formula.offsets))
            offsets = plan_predictors(table, alone, fitted, applied, "offsets", whiten=False)
        predictors = plan_predictors(table, formula, fitted, applied)
        return RightSidePlan(predictors, offsets, fitted, applied)

    @property
    def parts(self) -> list[PredictorPlan]:
        return [self.predictors, *filter(None, [self.offsets])]

    @property
    def in_kernel(self) -> RightSide:
        offsets = self.offsets.predictors if self.offsets else None
        return RightSide(self.predictors.predictors, offsets)

    @property
    def reads(self) -> list[str]:
        return [name for part in self.parts for name in part.predictors.reads]

    @property
    def extra(self) -> dict[str, Floats]:
        return {part.predictors.key: part.matrix for part in self.parts}

    @property
    def refused(self) -> dict[int, SurveyError]:
        return {domain: error for part in self.parts for domain, error in part.refused.items()}


def with_offset(formula: Formula, offset: object, table: Table) -> Formula:
    """The formula with the argument `offset` among its offsets."""
    if offset is None:
        return formula
    if not isinstance(offset, str) or not offset.strip():
        raise SurveyError(
            '`offset` takes a column\'s name or an expression, such as "log(months)", not '
            f"{offset!r:.60}. Add values to the data as a column, and give its name."
        )
    text = Factor(offset, True).source if offset in table else offset
    added = parse(f"~ offset({text})", "offset", one_sided=True, offsets=True).offsets[0]
    if added in formula.offsets:
        raise SurveyError(f"{added.expr} is in the formula and in `offset` too. Give it once.")
    text = f"{formula.text} + {added.expr}"
    return dataclasses.replace(formula, text=text, offsets=(*formula.offsets, added))


def require_no_prefix(formula: Formula, table: Table) -> None:
    """Stata's i.region looks like a name with a dot, as R has them."""
    for name in formula.predictors:
        match = re.fullmatch(r"(c|i|ib\d+)\.(.+)", name)
        if match and name not in table and match[2] in table:
            instead = {"c": "{}", "i": "C({})"}.get(match[1], f"relevel({{}}, {match[1][2:]})")
            raise SurveyError(f"For Stata's {name}, write {instead.format(match[2])}.")


def warn_of_exposures(domains: Domains, formula: Formula) -> None:
    """On the log scale, an offset of whole numbers or of a vast range has lost its logarithm."""
    for factor in formula.offsets:
        name = factor.columns[0]
        column = domains.table.column(name)
        if factor.expr == f"offset({Factor(name, True).source})" and column.is_numeric:
            values = column.values[domains.visible]
            is_whole = not (values % 1).any() and np.ptp(values) > 1
            if values.min() > 0 and (is_whole or np.ptp(values) > _WIDEST_LOG_RANGE):
                warn(
                    f"The offset {name!r} runs from {values.min():g} to {values.max():g}, and is "
                    f"added on the log scale. If it is an exposure, write log({name})."
                )

"""Nonparametric fractional imputation, with a Gaussian kernel."""

from __future__ import annotations

from collections.abc import Mapping
from typing import final

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from ... import _arguments as arguments
from ..._errors import SurveyError, listing, warn
from ...design import Column, Floats, crossed, firsts, warn_of_no_answer
from ...models import Factor, Traced, evaluate_factor, parse, rows_of, trace_factor
from ...rows import AbstractImputation, AbstractStep, Chain, Rows, Table, View, plan_view
from ...runtime import Array
from ...solve import Solver
from ..cells import Cells
from ..few_donors import check_keep
from ..unasked import WAY_ON, warn_of_unasked
from .affinity import Pairs, donate_by_affinity
from .one_item import Item, item_of, plan_item

_MANY_DIMENSIONS = 2


@final
class KernelFI(AbstractImputation):
    """Each gap takes every respondent's value, with more weight on those that are near it.

    The fraction of donor j for recipient i is proportional to wⱼ Πₖ exp(−(xᵢₖ − xⱼₖ)²/2hₖ²).
    No form is assumed for the item given the predictors, but response must not depend on the
    item once they are known. With one numeric predictor, the work of means, totals and linear
    regressions grows with the rows. Otherwise it grows with recipients × donors.

    Args:
        formula: Such as "income ~ age + region". Text, Boolean and categorical predictors, and
            those in `C()`, must match exactly.
        bandwidth: hₖ in the predictor's units: a number, or `{predictor: number}`. By default
            sₖ r^(−1/(d + 2)), for d numeric predictors and r respondents with SD sₖ.
        keep: The most rows for one recipient. Each recipient keeps its mean.

    References:
        Yang and Kim (2016), Statistical Science 31, 415-432, section 4.2, with the donors'
        weights added.

    Examples:
        >>> data = pd.DataFrame({"y": [2.0, None, 6.0, 40.0], "x": [0.0, 1.0, 2.0, 30.0]})
        >>> print(jsv.Survey(data).impute(jsv.KernelFI("y ~ x", bandwidth=1)).total("y").value)
        [52.]
    """

    def __init__(
        self,
        formula: str,
        *,
        bandwidth: float | Mapping[str, float] | None = None,
        keep: int | None = None,
    ) -> None:
        self.formula = parse(formula)
        self.item = item_of(self.formula)
        assert self.formula.response is not None
        if not (self.formula.response.is_column and self.formula.factors):
            raise SurveyError(
                f"KernelFI gives values as they are, so {formula!r} needs a plain column before "
                f'its ~ and a predictor after it, as in "{self.item} ~ age".'
            )
        self.bandwidth: float | dict[str, float] | None = None
        if isinstance(bandwidth, Mapping):
            self.bandwidth = {str(name): _positive(value) for name, value in bandwidth.items()}
        elif bandwidth is not None:
            self.bandwidth = _positive(bandwidth)
        self.keep = check_keep(keep)

    def plan(self, chain: Chain, random: np.random.Generator) -> Chain:
        item = plan_item(chain, self.item, self.formula.predictors).with_visible_donors()
        table, factors = item.table, self.formula.factors
        columns = {factor.expr: _in_active_rows(table, factor) for factor in factors}
        smooth = {name: each.values for name, each in columns.items() if each.levels is None}
        cells = _exact_matches(table, [columns[name] for name in columns if name not in smooth])
        _require_matches(item, cells)
        warn_of_unasked(table, item.gaps, self.formula.predictors)
        for name in (x for f in factors if f.expr in smooth for x in f.columns):
            warn_of_no_answer(table.reported(name), table.visible)
        widths = self._bandwidths(item, smooth)
        if len(smooth) > _MANY_DIMENSIONS:
            warn(
                f"With {len(smooth)} numeric predictors a kernel finds few near donors, and its "
                "bias can exceed the standard error. Use fewer, or `SemiparametricFI`."
            )
        moving = {
            factor.expr: trace_factor(table, factor)
            for factor in factors
            if any(map(table.moves, factor.columns))
        }
        for name in moving.keys() - smooth.keys():
            raise SurveyError(
                f"{name!r} holds values from a model, so it cannot be matched exactly. Use it as "
                "a number, or impute it from donors."
            )
        reads = [name for traced in moving.values() for name in traced.reads]
        points = None
        if len(smooth) < 2 and not moving:
            points = sum((smooth[name] / widths[name] for name in smooth), np.zeros(len(table)))
        pairs = Pairs.of(item, cells, self.keep, points)
        step = _Kernel(
            pairs,
            tuple(smooth.values()),
            tuple(moving.get(name) for name in smooth),
            plan_view(table, table.active, reads) if moving else None,
            np.array(list(widths.values())),
            np.array([widths.get(name, 0.0) for name in columns]),
        )
        return donate_by_affinity(
            item,
            cells,
            pairs,
            step,
            method="KernelFI",
            advice="Use a wider `bandwidth`.",
            title=f"Bandwidths of {self.formula.text} (0 for an exact match)",
            terms=list(columns),
            keep=self.keep,
            random=random,
            bandwidth=widths,
        )

    def _bandwidths(self, item: Item, smooth: Mapping[str, Floats]) -> dict[str, float]:
        given = self.bandwidth or {}
        if not isinstance(given, dict):
            if not smooth:
                warn(
                    f"`bandwidth` has no effect: {self.formula.text!r} has no numeric predictor, "
                    "and labels are matched exactly. Convert one to numbers, or leave it out."
                )
            return dict.fromkeys(smooth, given)
        for name in given.keys() - smooth.keys():
            raise SurveyError(
                f"`bandwidth` names {name!r}, which is not a numeric predictor of "
                f"{self.formula.text!r}. Those are: {listing(map(repr, smooth)) or 'none'}."
            )
        # A respondent that an earlier step split into rows still counts once.
        table, rows = item.table, item.is_donor
        count, share = table.count_units(rows), abs(np.asarray(table.rows.fraction)[rows])
        widths = {}
        for name, values in smooth.items():
            if name in given:
                widths[name] = given[name]
                continue
            x = values[rows]
            if count < 2 or not np.ptp(x):
                raise SurveyError(
                    f"{name!r} does not vary among the respondents of {item.name!r}, so it has no "
                    "default bandwidth. Leave it out, or give `bandwidth`."
                )
            spread = np.average((x - np.average(x, weights=share)) ** 2, weights=share)
            sd = np.sqrt(spread * count / (count - 1))
            widths[name] = float(sd * count ** (-1 / (len(smooth) + 2)))
        return widths


@final
class _Kernel(AbstractStep):
    pairs: Pairs
    values: tuple[Float[Array, " rows"], ...]  # of each numeric predictor, at the design weights
    moving: tuple[Traced | None, ...]  # for those that move with the weights
    view: View | None
    widths: Float[Array, " numeric"]
    reported: Float[Array, " predictors"]

    def __call__(self, rows: Rows, solver: Solver) -> Rows:
        # Without a numeric predictor all donors of a cell are equally near.
        points = [] if self.values else [jnp.zeros(len(rows.weight))]
        for k, (values, traced) in enumerate(zip(self.values, self.moving, strict=True)):
            if traced is not None and self.view is not None:
                values = self.view.bind(rows).each(lambda row, f=traced: f(row.columns))  # type: ignore[misc]
            points.append(jnp.asarray(values) / self.widths[k])
        weights = self.pairs.donor_weights(rows, solver)
        theirs = self.pairs.at_donors(points)
        rows = self.pairs.donate(rows, solver, _log_kernel, points, theirs, weights)
        return rows.replace(reported=self.reported)


def _log_kernel(mine: list[jax.Array], theirs: list[jax.Array]) -> jax.Array:
    return -jnp.asarray(sum((a - b) ** 2 for a, b in zip(mine, theirs, strict=True))) / 2


def _positive(value: object) -> float:
    width = arguments.number(value, "bandwidth")
    if width <= 0 or isinstance(value, bool):
        raise SurveyError(
            f"`bandwidth` must be above 0, not {value!r}. For an exact match, write C(column)."
        )
    return width


def _in_active_rows(table: Table, factor: Factor) -> Column:
    """A predictor's values. Rows that take no part repeat one that does."""
    active = np.flatnonzero(table.active)
    column = evaluate_factor(factor, rows_of(table, active), len(active))
    return column.take(np.maximum(np.cumsum(table.active) - 1, 0))


def _exact_matches(table: Table, columns: list[Column]) -> Cells:
    code, count = crossed([column.raw for column in columns], len(table))
    examples = tuple(column.take(firsts(code, count)) for column in columns)
    return Cells(np.where(table.active, code, -1), count, examples)


def _require_matches(item: Item, cells: Cells) -> None:
    gives = cells.code[item.is_donor]
    unmatched = np.setdiff1d(cells.code[item.is_recipient], gives).tolist()
    if unmatched:
        raise SurveyError(
            f"{item.name!r} cannot be imputed: no respondent (donor) matches the recipients with "
            f"{listing(f'({cells.name(cell)})' for cell in unmatched)}. Merge levels, or use fewer "
            f"predictors that must match exactly. {WAY_ON}"
        )

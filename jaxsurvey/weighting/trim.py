"""Trimming: weights are brought within bounds, and the others make up their sum."""

from __future__ import annotations

from typing import final

import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Float

from .. import _arguments as arguments
from .._errors import SurveyError, counted
from ..design import Bools, Floats, sum_by
from ..rows import AbstractStep, Chain, Description, Rows
from ..runtime import Array, divide
from ..solve import Solver
from .diagnostics import report_weighting

_ROUNDING = 1e-12


@final
class _Trim(AbstractStep):
    """A trimmed unit keeps its factor. Held at the bound, it would add no variance."""

    is_trimmed: Bool[Array, " rows"]
    factor: Float[Array, " rows"]  # 0 in the other rows

    def __call__(self, rows: Rows, solver: Solver) -> Rows:
        weight = jnp.asarray(rows.fit_weight)
        others = jnp.where(self.is_trimmed, 0, weight).sum()
        common = divide(weight @ (1 - self.factor), others, 1.0)
        factor = jnp.where(self.is_trimmed, self.factor, common)
        return rows.scale(factor).replace(reported=common[None])


def trim(chain: Chain, upper: object, lower: object, quantiles: object) -> Chain:
    table, units = chain.table, chain.sample.units
    # The rows of an imputed unit share its weight, so they are trimmed together.
    unit = table.unit if units is None else units[table.unit]
    weights = sum_by(unit, table.weight * table.shown, unit.max() + 1)
    kept = weights != 0
    low, high = _bounds(weights[kept], upper, lower, arguments.flag(quantiles, "quantiles"))
    is_trimmed, factor = np.zeros(len(weights), dtype=bool), np.zeros(len(weights))
    new, is_trimmed[kept] = _trimmed(weights[kept], low, high)
    factor[kept] = new / weights[kept]
    count = int(is_trimmed.sum())
    sides = [f"at least {low:.6g}"] * (lower is not None)
    sides += [f"at most {high:.6g}"] * (upper is not None)
    note = f"Trimmed {counted(count, 'weight')} to {' and '.join(sides)}."
    step = _Trim(is_trimmed[unit], (factor * is_trimmed)[unit])
    chain = chain.then(step, Description("The trimming", note=note))
    return report_weighting(chain, "Trimming", ["common factor"], trimmed=count, bounds=(low, high))


def _trimmed(weights: Floats, low: float, high: float) -> tuple[Floats, Bools]:
    """The new weights, and which of them are at a bound."""
    new, is_trimmed, total = weights.copy(), np.zeros(len(weights), dtype=bool), weights.sum()
    while (outside := ~is_trimmed & ((new < low) | (new > high))).any():
        new, is_trimmed = np.clip(new, low, high), is_trimmed | outside
        left, others = total - new[is_trimmed].sum(), weights[~is_trimmed].sum()
        if not left * others > 0:
            return _trimmed_at_once(weights, low, high)
        new[~is_trimmed] = weights[~is_trimmed] * (left / others)
    return new, is_trimmed


def _trimmed_at_once(weights: Floats, low: float, high: float) -> tuple[Floats, Bools]:
    """Passes can hold so many units at the bounds that the rest cannot make up the sum."""
    from scipy import optimize

    def excess(log_factor: float) -> float:
        return float(np.clip(np.exp(log_factor) * weights, low, high).sum() / weights.sum() - 1)

    ends = [end for end in (-40.0, 40.0) if abs(excess(end)) <= _ROUNDING]
    if not ends and not excess(-40) < 0 < excess(40):
        raise SurveyError(
            "These bounds cannot keep the sum of the weights, some of which are negative. Widen "
            "`upper` and `lower`, or calibrate with `bounds` so that none is."
        )
    scaled = weights * np.exp(ends[0] if ends else optimize.brentq(excess, -40, 40, xtol=1e-15))
    return np.clip(scaled, low, high), (scaled < low) | (scaled > high)


def _bounds(weights: Floats, upper: object, lower: object, quantiles: bool) -> tuple[float, float]:
    if upper is None and lower is None:
        raise SurveyError(
            "`trim` needs `upper` or `lower`: a weight, or with quantiles=True a share."
        )
    low = -np.inf if lower is None else _bound(weights, lower, "lower", quantiles)
    high = np.inf if upper is None else _bound(weights, upper, "upper", quantiles)
    if low > high:
        raise SurveyError(
            f"`lower` ({lower!r}) is above `upper` ({upper!r}). `upper` comes first: name them, as "
            "in trim(lower=…, upper=…)."
        )
    mean = weights.mean()
    for name, bound, given, sign in (("upper", high, upper, 1), ("lower", low, lower, -1)):
        if sign * (mean - bound) > _ROUNDING * abs(mean):
            way_on = "Raise it" if sign > 0 else "Lower it"
            if not quantiles and 0 < bound < 1:
                way_on += ", or pass quantiles=True if it is a share"
            elif not quantiles:
                way_on += ": it is a weight, not a multiple of the mean"
            stands_for = f", a weight of {bound:,.6g}," * quantiles
            raise SurveyError(
                f"`{name}`={given!r}{stands_for} cannot keep the sum of the weights, whose mean is "
                f"{mean:,.6g}. {way_on}."
            )
    return low, high


def _bound(weights: Floats, given: object, name: str, quantiles: bool) -> float:
    if isinstance(given, bool):
        raise SurveyError(f"`{name}` must be a number, not {given!r}.")
    if isinstance(given, float) and given == (np.inf if name == "upper" else -np.inf):
        return given
    bound = arguments.number(given, name)
    if not quantiles:
        return bound
    if not 0 <= bound <= 1:
        raise SurveyError(
            f"With quantiles=True, `{name}` is a share from 0 to 1, such as 0.99, not {given!r}."
        )
    return float(np.quantile(weights[weights > 0], bound))

"""Calibration to known totals: the new weight is w · F(x'λ).

Reference: Deville and Särndal (1992), Journal of the American Statistical Association 87, 376-382.
"""

from __future__ import annotations

import dataclasses
from typing import ClassVar, final

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float, Int

from ... import _arguments as arguments
from ..._errors import SurveyError, listing
from ...design import Floats
from ...models import softplus
from ...rows import AbstractStep, Chain, Description, OnCells, Rows, expand_classes
from ...runtime import Array, bucket, index, padded, segment_sum, take
from ...solve import Solver
from ..diagnostics import report_weighting
from .margins import plan_controls, read_margins
from .scale import check_scale

DISTANCES = ("linear", "raking", "logit")


class Distance(eqx.Module):
    bounds: Float[Array, "2"] | None
    name: str = eqx.field(static=True)

    def __call__(self, u: jax.Array) -> tuple[jax.Array, jax.Array]:
        """F(u), and its integral."""
        if self.bounds is None:
            return (1 + u, u + u**2 / 2) if self.name == "linear" else (jnp.exp(u),) * 2
        low, high = self.bounds
        if self.name == "logit":
            rate = (high - low) / ((high - 1) * (1 - low))
            logit = rate * u + jnp.log((1 - low) / (high - 1))
            factor = low + (high - low) * jax.nn.sigmoid(logit)
            return factor, low * u + (high - low) * softplus(logit) / rate
        if self.name == "linear":
            inner = jnp.clip(u, low - 1, high - 1)
            return 1 + inner, (1 + inner) * u - inner**2 / 2
        inner = jnp.clip(u, jnp.log(jnp.maximum(low, 0)), jnp.log(high))
        return jnp.exp(inner), jnp.exp(inner) * (1 + u - inner)


@final
class _Calibrate(AbstractStep):
    """Rows with the same x share their factor, so the fit runs on distinct cells."""

    distance: Distance
    cell: Int[Array, " rows"]
    matrix: Float[Array, "cells p"]
    totals: Float[Array, " p"]
    to_coefficients: Float[Array, "p p"]
    moving: dict[str, Array]  # for a column that moves: what a unit of it adds to x
    keeps_sum: bool = eqx.field(static=True)  # `totals` are then for each unit of weight
    is_light: ClassVar[bool] = True

    def __call__(self, rows: Rows, solver: Solver) -> Rows:
        cells, matrix = len(self.matrix), jnp.asarray(self.matrix)
        for name, direction in self.moving.items():
            drift = rows.values[name] - solver.frozen(rows.values[name])
            matrix += segment_sum(drift, self.cell, cells)[:, None] * direction
        weight = segment_sum(rows.fit_weight, self.cell, cells)
        totals = self.totals * weight.sum() if self.keeps_sum else self.totals

        def dual(params: jax.Array) -> tuple[jax.Array, jax.Array]:
            factor, integral = self.distance(matrix @ params[0])
            excess = (weight * factor) @ matrix - totals
            return params @ totals - weight @ integral, -excess[None]

        params = solver.maximum(dual, jnp.zeros((1, len(self.totals))))[0]
        factor = take(self.distance(matrix @ params)[0], self.cell)
        return rows.scale(factor).replace(reported=self.to_coefficients @ params)

    def on_cells(self) -> OnCells | None:
        # Each cell now costs its share of every replicate, so it pays to pad them less.
        used = np.max(self.cell, where=np.asarray(self.cell) < len(self.matrix), initial=0) + 1
        cells = min(len(self.matrix), bucket(used, width=2**10))
        step = dataclasses.replace(self, cell=np.arange(cells), matrix=self.matrix[:cells])
        return None if self.moving else OnCells(step, np.minimum(self.cell, cells), cells)


def calibrate(
    chain: Chain,
    totals: object,
    distance: object = "linear",
    bounds: object = None,
    population: object = None,
    shares: object = False,
) -> Chain:
    name = arguments.choice(distance, "distance", DISTANCES)
    limits = _bounds(bounds, name)
    shares = arguments.flag(shares, "shares")
    margins = read_margins(totals, population, shares=shares)
    chain = expand_classes(chain, [column for margin in margins for column in margin.columns])
    controls = plan_controls(
        chain.table, margins, positive=name == "raking" or (limits is not None and limits[0] > 0)
    )
    keeps_sum = shares and population is None
    check_scale(chain.table, margins, shares, None if keeps_sum else limits)
    cells, size = bucket(len(controls.matrix)), len(controls.totals)
    step = _Calibrate(
        Distance(limits, name),
        index(controls.cell, cells),
        padded(controls.matrix, cells),
        controls.totals,
        controls.to_coefficients,
        {key: np.eye(size)[place] / scale for key, (place, scale) in controls.moving.items()},
        keeps_sum,
    )
    named = [margin for margin in margins if margin.columns or population is not None]
    known = listing(margin.name.replace("'", "").strip("`") for margin in named)
    advice = "The sample cannot reach these margins"
    advice += ". Merge" if limits is None else " within the `bounds`. Widen them, merge"
    about = Description(
        "The calibration",
        f"{advice} sparse classes, or check the totals.",
        f"Calibrated ({name}) to {known}.",
    )
    return report_weighting(chain.then(step, about), f"Calibration ({name}): λ", controls.names)


def _bounds(bounds: object, distance: str) -> Floats | None:
    if bounds is None and distance != "logit":
        return None
    try:
        limits = np.array(bounds, dtype=np.float64)
        if limits.shape == (2,):
            limits = np.where([x is None for x in bounds], [-np.inf, np.inf], limits)  # type: ignore[attr-defined]
    except (TypeError, ValueError):
        limits = np.zeros(0)
    usable = limits.shape == (2,) and limits[0] < 1 < limits[1]
    if not usable or (distance == "logit" and not np.isfinite(limits).all()):
        raise SurveyError(
            f"With distance={distance!r}, `bounds` must be a pair around 1, such as (0.5, 2), "
            f"not {bounds!r}. They limit the ratio of the new weight to the old."
        )
    return limits

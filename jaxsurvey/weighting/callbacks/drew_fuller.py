"""Weights from a geometric law of the attempts in each class, with a hard core that never answers.

A unit is in class k and answers at attempt t with chance γ f_k p_k (1 − p_k)^(t−1), where γ ≤ 1.

Reference: Drew and Fuller (1980), as given in Im (2015), section 2.2.
"""

from __future__ import annotations

from typing import ClassVar, final

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Int

from ..._errors import SurveyError, counted
from ..._limits import require_within
from ...design import Ints, crossed, firsts
from ...models import softplus
from ...rows import AbstractStep, Rows, Table
from ...runtime import Array, divide, index, segment_sum, take
from ...solve import Solver, with_gradient
from .attempts import class_names


@final
class DrewFuller(AbstractStep):
    """The multinomial likelihood in its Poisson form, in log γf_k and logit p_k.

    The hard core takes whatever share of the nonrespondents the classes leave, or none. With that
    put in, the likelihood has one maximum on either side of γ = 1, so each replicate finds its own
    side.
    """

    group: Int[Array, " rows"]  # a respondent's class; `count` for a nonrespondent
    misses: Int[Array, " rows"]  # the attempts before the one at which it answered
    count: int = eqx.field(static=True)
    last: int = eqx.field(static=True)
    is_light: ClassVar[bool] = True

    def __call__(self, rows: Rows, solver: Solver) -> Rows:
        weight = rows.fit_weight / rows.fit_weight.sum()
        shares = segment_sum(weight, self.group, self.count + 1)
        answers, silent = shares[:-1], shares[-1]
        misses = segment_sum(weight * self.misses, self.group, self.count)
        # A class that always answers at once has p = 1, and one that a replicate empties has f = 0.
        free = jnp.stack([answers > 0, misses > 0])

        def model(params: jax.Array) -> tuple[jax.Array, jax.Array]:
            """γf_k, and the part of it that misses every attempt."""
            size = free[0] * jnp.exp(params[0])
            return size, free[1] * size * jnp.exp(-self.last * softplus(params[1]))

        def loglik(flat: jax.Array) -> jax.Array:
            params = flat.reshape(2, -1)
            size, missed = model(params)
            timing = free[1] * (answers * softplus(-params[1]) + misses * softplus(params[1]))
            expected = jnp.maximum(missed.sum(), silent)
            classes = (answers * params[0] - timing - (size - missed)).sum()
            pinned = (~free * params**2).sum()
            nonresponse = silent * jnp.log(jnp.where(silent > 0, expected, 1)) - expected
            return (classes + nonresponse - pinned)[None]

        start = jnp.log(jnp.where(free, jnp.stack([answers, divide(answers, misses)]), 1))
        params = solver.maximum(with_gradient(loglik), start.reshape(1, -1)).reshape(2, -1)
        size, missed = model(params)
        share, chance = size / size.sum(), jnp.where(free[1], jax.nn.sigmoid(params[1]), 1)
        reported = jnp.hstack([chance, share, 1 - jnp.maximum(silent - missed.sum(), 0)])
        return rows.scale(take(divide(share, answers), self.group)).replace(reported=reported)


def plan_drew_fuller(
    table: Table, attempt: Ints, on: tuple[str, ...]
) -> tuple[DrewFuller, list[str]]:
    """The step, and the names of what it reports."""
    responded = attempt > 0
    for name in on:
        fractional = table.count_units(responded & (table.column(name).values % 1 != 0))
        if fractional or table.moves(name):
            found = f"has {counted(fractional, 'fractional number')}"
            raise SurveyError(
                f'method="drew-fuller" needs classes in `on`, but {name!r} '
                f"{found if fractional else 'was imputed as a number'}. Cut it into classes, or "
                "use another `method`."
            )
    rows = np.flatnonzero(responded)
    code, count = crossed([table.column(name).raw[rows] for name in on], len(rows))
    require_within("model_columns", 2 * count, "Merge the classes of `on`.")
    group = np.where(table.active, count, -1)
    group[rows] = code
    misses = np.maximum(attempt - 1, 0).astype(np.int32)
    step = DrewFuller(index(group, count + 1), misses, count, int(attempt.max()))
    classes = class_names(table, on, rows[firsts(code, count)])
    return step, [f"{kind}: {name}" for kind in ("chance", "share") for name in classes] + ["gamma"]

"""Drawing and fitting in turn, until the draws suit the fit."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Sequence
from typing import NamedTuple, final

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from ..._errors import ConvergenceError, listing
from ..._limits import require_within
from ...design import Floats
from ...rows import AbstractStep, Fitted, Rows, fit
from ...runtime import Array, kernel, to_host
from ...solve import Solver, Status
from .blocks import plan_likelihood, unchunked
from .draws import Layout, draw
from .equations import pfi_em_update
from .joint_model import Joint
from .likelihood import Likelihood, Params, Shares
from .proposals import Normal, adapt, effective_draws

_MOST_ADAPTATIONS = 3
_EM_STEPS = 25

ADVICE = (
    "The model may be not identified: fix a parameter with `fixed`, or drop terms. Check too "
    "that no predictor foretells a discrete item exactly, and that each term is defined for "
    "every value that can be drawn, which np.log(x) is not for a gaussian x."
)


@final
class FitJoint(AbstractStep):
    """Leaves every conditional's parameters in `Rows.reported`, where it finds the held ones."""

    likelihood: Likelihood
    start: Float[Array, "problems p"]
    held: int = eqx.field(static=True)
    em_first: bool = eqx.field(static=True, default=False)

    def __call__(self, rows: Rows, solver: Solver) -> Rows:
        likelihood = self.likelihood.bind(rows)
        held = likelihood.unravel(rows.reported) if self.held and rows.reported is not None else []
        spaces = [each.space for each in likelihood.conditionals[self.held :]]
        ends = np.cumsum([np.prod(space.shape) // likelihood.problems for space in spaces])

        def divided(free: Array) -> list[jax.Array]:
            parts = jnp.split(free, ends[:-1], axis=1)
            return [x.reshape(space.shape) for space, x in zip(spaces, parts, strict=False)]

        def params(free: Array) -> list[Array]:
            return [*held, *(s.params(x) for s, x in zip(spaces, divided(free), strict=True))]

        def climb(free: jax.Array) -> tuple[jax.Array, jax.Array]:
            value, gradient = likelihood.climb(params(free))
            parts = zip(spaces, divided(free), gradient[self.held :], strict=True)
            slopes = [space.slope(x, slope).reshape(len(free), -1) for space, x, slope in parts]
            return value, jnp.concatenate(slopes, axis=1)

        def expected(free: jax.Array, held: jax.Array) -> jax.Array:
            unused = jnp.hstack([space.is_unused.reshape(len(free), -1) for space in spaces])
            return likelihood.expected(params(free), params(held)) - (unused * free**2).sum(axis=1)

        def after_em() -> Array:
            # An M-step without a solution, as under separation, ends it: the next would fail too.
            return jax.lax.while_loop(
                lambda state: (state[0] < _EM_STEPS) & state[2],
                lambda state: (state[0] + 1, *pfi_em_update(state[1], expected)),
                (0, jnp.asarray(self.start), jnp.array(True)),
            )[1]

        start = after_em if self.em_first else self.start
        found = params(solver.maximum(climb, start) if self.start.size else self.start)
        return rows.replace(reported=jnp.concatenate([x.ravel() for x in found]))


class Iteration(NamedTuple):
    fitted: Fitted
    likelihood: Likelihood
    params: list[Floats]
    loglik: float
    shares: list[Floats]  # units × draws, for each batch and last for the groups


def draw_and_fit(
    joint: Joint, layout: Layout, draws: int, random: np.random.Generator
) -> Iteration:
    """Draw at the start and again at the fit. Then adapt, while some unit has too few draws."""
    batches = [*layout.units, *([layout.groups] if layout.groups else [])]
    proposals: list[dict[str, Normal]] = [{} for _ in batches]
    values: list[dict[str, Floats]] = []  # the latest draws

    def drawn_at(params: Sequence[Floats]) -> Likelihood:
        drawn = draw(joint, layout, params, proposals, random)
        values[:] = [each.values for each in drawn]
        return plan_likelihood(joint, layout.units, drawn)

    def again(params: list[Floats]) -> Iteration:
        return _fit(joint, layout, drawn_at(params), params)

    last = again([part.start for part in joint.parts])
    if len(joint.parts) > joint.held and any(batch.is_random for batch in batches):
        last = again(last.params)
        for _ in range(_MOST_ADAPTATIONS):
            pairs = zip(batches, last.shares, strict=True)
            if all(effective_draws(y).min() >= draws / 2 for x, y in pairs if x.is_random):
                break
            parts = zip(batches, values, last.shares, strict=True)
            proposals[:] = [adapt(joint, batch.rows, own, shares) for batch, own, shares in parts]
            last = again(last.params)
    if not all(part.stands_alone for part in joint.parts):
        _require_identified(joint, last, drawn_at)
    return last


def _fit(joint: Joint, layout: Layout, likelihood: Likelihood, start: list[Floats]) -> Iteration:
    rows, problems = joint.chain.table.rows, likelihood.problems
    free = [
        np.asarray(part.conditional.space.free(params)).reshape(problems, -1)
        for part, params in list(zip(joint.parts, start, strict=True))[joint.held :]
    ]
    step = FitJoint(likelihood, np.hstack([np.zeros((problems, 0)), *free]), joint.held)
    advice = "Use fewer terms or `cells`, or give all models the same `cells`."
    require_within("model_columns", step.start.shape[1], advice)
    fitted = fit(step, rows)
    if fitted.failure and fitted.failure is not Status.NOT_FINITE:
        fitted = fit(dataclasses.replace(step, em_first=True), rows)._replace(step=step)
    if fitted.failure:
        fitted_model, where = joint.parts[-1].fitted_model, ""
        if problems > 1 and fitted_model:
            where = fitted_model.cells.where(np.flatnonzero(fitted.statuses[0]))
        raise ConvergenceError(
            f"The fit of the imputation models failed{where}: {fitted.failure.reason}. {ADVICE}"
        )
    params = [np.asarray(x) for x in likelihood.unravel(np.asarray(fitted.rows.reported))]
    found = to_host(_shares(likelihood, rows, params))
    shares = [unchunked(x, batch) for x, batch in zip(found.units, layout.units, strict=True)]
    if layout.groups:
        shares.append(np.asarray(found.groups)[: len(layout.groups.rows)])
    return Iteration(fitted, likelihood, params, float(found.loglik), shares)


@kernel()
def _shares(likelihood: Likelihood, rows: Rows, params: Params) -> Shares:
    return likelihood.bind(rows).shares(params)


@kernel()
def _scores(likelihood: Likelihood, rows: Rows, params: Params) -> jax.Array:
    """Each unit's or group's score, times the root of its weight."""
    bound = likelihood.bind(rows)
    slopes, weight = jax.jacfwd(
        lambda change: bound.terms(bound.moved(params, change))[::-1], has_aux=True
    )(jnp.zeros(bound.n_free))
    return jnp.sqrt(abs(weight))[:, None] * slopes


def _require_identified(
    joint: Joint, last: Iteration, drawn_at: Callable[[Sequence[Floats]], Likelihood]
) -> None:
    """Refuse a direction in which the units' scores are nothing but Monte Carlo error.

    That error gives a flat ridge a little curvature, so the Hessian does not show it. Two sets of
    draws do: along a ridge their scores differ as much as they agree.
    """
    rows, spaces = joint.chain.table.rows, [part.conditional.space for part in joint.parts]
    firsts = np.cumsum([0, *(np.prod(space.shape) for space in spaces)])
    free = [first + space.shown for first, space in zip(firsts, spaces, strict=False)][joint.held :]
    one, other = (
        np.asarray(_scores(likelihood, rows, last.params))[:, np.concatenate(free)]
        for likelihood in (last.likelihood, drawn_at(last.params))
    )
    if not one.size or one.any(axis=1).sum() < 3 * one.shape[1]:
        return  # Too few groups to tell.
    both = np.vstack([one, other])
    scale = np.maximum(np.linalg.norm(both, axis=0), 1e-300)
    _, sizes, axes = np.linalg.svd(both / scale, full_matrices=False)
    weakest = axes[-1]
    if sizes[-1] > 1e-6:
        whitened = (one - other) / scale @ axes.T / sizes
        noise, directions = np.linalg.eigh(whitened.T @ whitened)
        if noise[-1] < 2 / 3:  # It is 1 along a ridge, and 0 without Monte Carlo error.
            return
        weakest = axes.T @ (directions[:, -1] / sizes)
    owners = [part.item for part in joint.parts[joint.held :] for _ in part.terms]
    involved = [owners[k] for k in np.flatnonzero(abs(weakest) > abs(weakest).max() / 4)]
    raise ConvergenceError(
        f"The model is not identified: the data say less about some combination of the parameters "
        f"of {listing(map(repr, dict.fromkeys(involved)))} than the noise of the draws does. Fix "
        "one with `fixed` (for a latent value, a slope or a sigma), or add an item that measures "
        "it. If the model is identified in theory, it is weakly so: raise `draws`."
    )

"""A few of each unit's draws, calibrated to all of them.

Reference: Yang and Kim (2016), Statistical Science 31, 415-432, section 6.1.
"""

from __future__ import annotations

from collections.abc import Sequence

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float, Int

from ...design import Floats, Ints, count_hits
from ...runtime import Array, divide, over_chunks
from ...solve import Solver, Status, with_gradient
from .blocks import Expansion, chunked, unchunked
from .draws import Batch
from .joint_model import Joint
from .likelihood import Block, Likelihood, Params, Varying

_REDUNDANT = 1e-10  # an eigenvalue of the controls' correlations


class _Kept(eqx.Module):
    draws: Varying
    choice: Int[Array, "chunks units slots"]
    boost: Float[Array, "chunks units slots"]  # (hits/m)/w*(θ̂); 0 in a slot that is not used
    place: int = eqx.field(static=True)  # of its block


class Thinning(eqx.Module):
    """Shares ∝ boost · w*(θ) · exp(Δ'c), with one Δ for the file.

    The controls c are the score and each item on its own scale. Δ gives them the weighted totals
    that all draws have.
    """

    kept: tuple[_Kept, ...]
    levels: dict[str, Array | None]  # for each item with gaps; None if it is no class

    def __call__(
        self, likelihood: Likelihood, params: Params, shares: list[jax.Array], solver: Solver
    ) -> list[jax.Array]:
        """The shares of each block, with those of the thinned blocks replaced."""
        zeros = jnp.zeros(likelihood.n_free)
        _, gradient = likelihood.climb(params, only=[kept.place for kept in self.kept])
        score = jax.vjp(lambda change: likelihood.moved(params, change), zeros)[1](gradient)[0]
        totals, parts = [], []
        for kept in self.kept:
            (units, draws), whole = likelihood.blocks[kept.place], shares[kept.place]
            items = self._items(likelihood, draws)
            totals.append(jnp.einsum("cu,cum,cumk->k", units.weight, whole, items))
            scores = over_chunks(
                lambda chunk: jax.jacfwd(
                    lambda change: likelihood.log_ratios(likelihood.moved(params, change), chunk)
                )(zeros),
                Block(units, kept.draws),
            )
            controls = jnp.concatenate([scores, self._items(likelihood, kept.draws)], axis=3)
            base = kept.boost * jnp.take_along_axis(whole, kept.choice, axis=2)
            parts.append((units.weight, base, controls))
        weight, base, controls = (
            jnp.concatenate([x.reshape(-1, *x.shape[2:]) for x in arrays])
            for arrays in zip(*parts, strict=True)
        )
        tilted = _calibrate(weight, base, controls, jnp.append(score, sum(totals)), solver)
        ends = np.cumsum([kept.boost.size for kept in self.kept])[:-1]
        found = dict(
            zip((x.place for x in self.kept), jnp.split(tilted.ravel(), ends), strict=True)
        )
        return [found.get(place, whole) for place, whole in enumerate(shares)]

    def _items(self, likelihood: Likelihood, draws: Varying) -> jax.Array:
        """Each item, or the indicators of its levels. One that is not drawn here counts as 0."""
        columns = []
        for each in likelihood.conditionals:
            if each.item in self.levels:
                levels, is_drawn = self.levels[each.item], each.item in draws.values
                value = draws.values.get(each.item, 0 * draws.log_proposal)[..., None]
                found = each.scale.inverse(value) if levels is None else value == levels[1:]
                columns.append(found * float(is_drawn))
        return jnp.concatenate(columns, axis=-1)


def _calibrate(
    weight: jax.Array, base: jax.Array, controls: jax.Array, target: jax.Array, solver: Solver
) -> jax.Array:
    """Tilt each unit's `base` so that the weighted totals of the controls meet `target`."""
    total = weight.sum()
    weight, target = divide(weight, total), divide(target, total)
    base = divide(base, base.sum(axis=1, keepdims=True), 1 / base.shape[1])
    means = jnp.einsum("um,umk->uk", base, controls)
    centred, lacking = controls - means[:, None], target - weight @ means

    def independent() -> tuple[jax.Array, jax.Array]:
        """Uncorrelated combinations of the controls, which is their pseudo-inverse."""
        spread = jnp.einsum("u,um,umj,umk->jk", abs(weight), base, centred, centred)
        rounding = 1e-13 * jnp.sqrt(abs(weight) @ means**2)
        sd = jnp.sqrt(jnp.diag(spread))
        scale = jnp.where(sd > rounding, divide(jnp.ones(()), sd), 0)
        values, axes = jnp.linalg.eigh(spread * jnp.outer(scale, scale))
        used = values > _REDUNDANT
        # What is left out must follow from the rest, and not merely be missing from the sample.
        is_met = (abs(jnp.where(used, 0, (lacking * scale) @ axes)) < 1e-4).all()
        is_met &= ((scale > 0) | (abs(lacking) <= 1e4 * rounding + 1e-9)).all()
        return scale[:, None] * axes * used / jnp.sqrt(jnp.where(used, values, 1)), is_met

    axes, is_met = solver.frozen(independent)
    solver.report(jnp.where(is_met, Status.OK, Status.NOT_CONVERGED))
    centred, lacking, idle = centred @ axes, lacking @ axes, (axes == 0).all(axis=0)

    def tilt(params: jax.Array) -> tuple[jax.Array, jax.Array]:
        score = centred @ params[0]
        top = jax.lax.stop_gradient(score.max(axis=1, keepdims=True))
        tilted = base * jnp.exp(score - top)
        size = tilted.sum(axis=1, keepdims=True)
        return tilted / size, (jnp.log(size) + top)[:, 0]

    def dual(params: jax.Array) -> jax.Array:
        # The solver judges rounding by the value, which without the 1 would start at 0.
        return 1 + params @ lacking - weight @ tilt(params)[1] - params**2 @ idle.astype(float) / 2

    return tilt(solver.maximum(with_gradient(dual), jnp.zeros((1, len(idle)))))[0]


def plan_thinning(
    joint: Joint,
    batches: Sequence[Batch],
    likelihood: Likelihood,
    shares: Sequence[Floats],
    keep: int | None,
    random: np.random.Generator,
) -> tuple[Thinning | None, list[Expansion]]:
    """The draws that become rows: all that have a share, or a sample of `keep` from them."""
    levels: dict[str, Array | None] = {x.item: x.levels for x in joint.parts if x.gap.any()}
    # Classes sort first. Within an amount's draws they recur in a cycle, and a systematic sample
    # in step with it would give a unit one class alone.
    items = sorted(joint.gaps, key=lambda item: levels.get(item) is None)
    kept, expansions = [], []
    for place, (batch, share) in enumerate(zip(batches, shares, strict=False)):
        if keep is None or batch.width <= keep:
            expansions.append(Expansion(share > 0))
            continue
        draws = likelihood.blocks[place].draws
        keys = [unchunked(draws.values[item], batch) for item in items if item in draws.values]
        choice, hits = _systematic(share, np.lexsort(keys[::-1]), keep, random)
        expansions.append(Expansion(hits > 0, choice))
        boost = hits / keep / np.take_along_axis(share, choice, axis=1)
        chosen = chunked(choice, batch)
        kept.append(_Kept(_take(draws, chosen), chosen, chunked(boost, batch), place))
    return Thinning(tuple(kept), levels) if kept else None, expansions


def _systematic(
    shares: Floats, order: Ints, size: int, random: np.random.Generator
) -> tuple[Ints, Ints]:
    """For each unit a systematic sample along `order`, with repeats counted in their first slot."""
    cumulative = np.cumsum(np.take_along_axis(shares, order, axis=1), axis=1)
    cumulative /= cumulative[:, -1:]
    points = (np.arange(size) + random.uniform(1e-9, 1 - 1e-9, (len(shares), 1))) / size
    found = np.stack([(cumulative < point[:, None]).sum(axis=1) for point in points.T], axis=1)
    return np.take_along_axis(order, found, axis=1), count_hits(found)


def _take(draws: Varying, choice: Ints) -> Varying:
    chunk, unit = np.indices(choice.shape[:2])[..., None]
    return jax.tree.map(lambda x: x[chunk, unit, choice], draws)

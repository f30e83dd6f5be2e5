"""Fractions that depend on the pair: w*ᵢⱼ ∝ weightⱼ · exp(score(recipient i, donor j)).

The pairs are never stored: they are visited in tiles, or left to a `GaussTransform`.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, TypeAlias

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Float, Int

from ..._errors import SurveyError
from ..._limits import require_memory, require_within
from ...design import Floats
from ...rows import AbstractStep, Chain, Change, Description, Donation, Rows, Tiles, fit, plan_tiles
from ...runtime import Array, bucket, divide, kernel, padded
from ...solve import Solver, Status
from ..cells import Cells, imputation_note, imputed_counts
from ..few_donors import keep_few, merge_values
from .gauss_transform import LEAST_SHARE, GaussTransform, plan_transform
from .one_item import Item, effective_sizes, first_donors

# It must compare by value, as a module-level function or a frozen dataclass does.
Score: TypeAlias = Callable[[Any, Any], jax.Array]

_VANISHED = 1e-290  # A total this far below its largest term is lost to underflow.
_WILDEST_SCORE = 1e9  # Rounding in a larger exponent would show in the fractions.
_FEW_VALUES = 8
_COLUMNS_AT_ONCE = 8


@dataclasses.dataclass(frozen=True)
class _Fraction:
    score: Score

    def __call__(self, own: tuple[Any, ...], donor: tuple[Any, ...]) -> jax.Array:
        (mine, log_total, is_lost), (theirs, now, settled) = own, donor
        return jnp.exp(self.score(mine, theirs) - log_total) * jnp.where(is_lost, settled, now)


def log_totals(
    tiles: Tiles, score: Score, own: Any, theirs: Any, weights: Sequence[Array], solver: Solver
) -> jax.Array:
    """log Σⱼ weightⱼ · exp(score(ownᵢ, donorⱼ)).

    `weights` are today's and the full sample's. The second serve where the first sum is lost.
    """
    top = solver.frozen(lambda: _highest(tiles, score, own, theirs))
    now, settled = _over_tiles(tiles, score, own, top, theirs, jnp.stack(weights, axis=1)).T
    return top + jnp.log(jnp.where(now < _VANISHED, jnp.where(settled > 0, settled, 1), now))


def _over_tiles(
    tiles: Tiles, score: Score, own: Any, top: Array, theirs: Any, values: jax.Array
) -> jax.Array:
    """For each column of `values`, Σⱼ valuesⱼ · exp(score(ownᵢ, donorⱼ) − topᵢ)."""

    def nearness(mine: tuple[Any, Array], donor: Any) -> jax.Array:
        return jnp.exp(score(mine[0], donor) - mine[1])

    def total(column: jax.Array) -> jax.Array:
        return jnp.asarray(tiles.sum(nearness, (own, top), theirs, column))

    size = min(_COLUMNS_AT_ONCE, values.shape[1])
    return jnp.asarray(jax.lax.map(total, values.T, batch_size=size)).T


def _highest(tiles: Tiles, score: Score, own: Any, donors: Any) -> jax.Array:
    """Each recipient's largest score, and 0 for other rows. Padding repeats real pairs."""
    scores = jax.vmap(jax.vmap(jax.vmap(score, (None, 0)), (0, None)))

    def raise_to(top: jax.Array, batch: tuple[Array, Array]) -> tuple[jax.Array, None]:
        mine, theirs = (
            jax.tree.map(lambda leaf, at=at: jnp.asarray(leaf)[at], side)
            for side, at in zip((own, donors), batch, strict=True)
        )
        return top.at[batch[0]].max(scores(mine, theirs).max(axis=2)), None

    lowest = jnp.full(len(jax.tree.leaves(own)[0]), -jnp.inf)
    top = jax.lax.scan(raise_to, lowest, (tiles.own, tiles.of_donors))[0]
    return jnp.where(jnp.isneginf(top), 0, top)


class Pairs(eqx.Module):
    """The recipients × donors of each cell."""

    transform: GaussTransform | None
    tiles: Tiles | None  # for the recipients that the transform leaves, if any
    is_recipient: Bool[Array, " rows"]
    donor: Int[Array, " donors"]  # a row of the table; padding repeats a real one
    is_real: Bool[Array, " donors"]
    # 1, then what `Donation.moments` averages; for a discrete item, the indicators of its values.
    powers: Float[Array, "donors k"]
    is_discrete: bool = eqx.field(static=True)

    @staticmethod
    def of(item: Item, cells: Cells, keep: int | None, points: Floats | None = None) -> Pairs:
        """Give the rows' `points` if the score is −½ of the squared distance between them."""
        pool, donors = item.pool(cells, {}), np.flatnonzero(item.is_donor)
        rows = padded(donors, bucket(len(donors)), donors[0], np.int32)
        transform, left = None, pool.group
        if points is not None and (
            transform := plan_transform(
                points, np.maximum(cells.code, 0), item.is_recipient, donors
            )
        ):
            left = np.where(transform.covers, -1, left)
        column = item.table.column(item.name)
        values = column.values[rows, None]
        distinct = np.unique(values)
        count = len(distinct)
        is_discrete = column.levels is not None or count <= min(_FEW_VALUES, keep or _FEW_VALUES)
        if is_discrete and keep and count > keep:
            raise SurveyError(
                f"{item.name!r} has {count} levels, and each needs a row to keep its share. Leave "
                f"out `keep`, or raise it to {count}."
            )
        if is_discrete:
            rows_needed = int(item.is_recipient.sum()) * count
            require_within("rows", rows_needed, f"Merge some levels of {item.name!r}.")
            what = f"Imputing the {count:,} levels of {item.name!r}"
            require_memory(64 * len(item.table) * count, what, "Merge levels, or use `HotDeck`.")
        powers = values == distinct if is_discrete else (values - values[0]) ** [1, 2]
        return Pairs(
            transform,
            plan_tiles(left, pool.donor_group, cells.count) if (left >= 0).any() else None,
            item.is_recipient,
            rows,
            pool.donor_group >= 0,
            np.hstack([np.ones(values.shape), powers]),
            is_discrete,
        )

    @property
    def has_gaps(self) -> bool:
        return self.tiles is not None or self.transform is not None

    def at_donors(self, tree: Any) -> Any:
        """Arrays with an entry for each row, as arrays with one for each donor."""
        return jax.tree.map(lambda leaf: jnp.asarray(leaf)[self.donor], tree)

    def donor_weights(self, rows: Rows, solver: Solver) -> tuple[jax.Array, jax.Array]:
        """Today's and the full sample's, in units of the full sample's total."""
        weight = self.at_donors(rows.fit_weight) * self.is_real
        settled = solver.frozen(weight)
        return divide(weight, abs(settled).sum()), divide(settled, abs(settled).sum())

    def donate(
        self, rows: Rows, solver: Solver, score: Score, own: Any, theirs: Any, weights: Any
    ) -> Rows:
        """Give each recipient all donors of its cell. `weights` are as `donor_weights` gives."""
        if not self.has_gaps:
            return rows
        tiles, top = self.tiles, jnp.zeros(len(rows.weight))
        if tiles is not None:
            top = solver.frozen(lambda: _highest(tiles, score, own, theirs))
        terms = [weight[:, None] * self.powers for weight in weights]
        least: Array | float = _VANISHED
        if self.transform is None:
            assert tiles is not None
            both = _over_tiles(tiles, score, own, top, theirs, jnp.hstack(terms))
            now, settled = jnp.split(both, 2, axis=1)
        else:
            now = self.transform(terms[0])
            now += 0 if tiles is None else _over_tiles(tiles, score, own, top, theirs, terms[0])
            settled = solver.frozen(now)
            least = jnp.maximum(least, LEAST_SHARE * settled[:, 0] * self.transform.covers)
        is_lost = now[:, 0] < least
        totals = jnp.where(is_lost[:, None], jnp.where(settled[:, :1] > 0, settled, 1), now)

        weight = jnp.where(self.is_recipient, rows.weight, 0)
        solver.report(Status.FELL_BACK * (is_lost & (weight != 0)).any())
        ones = jnp.where(self.is_real, 1.0, 0.0)
        donation = Donation(
            weight,
            ones,
            ones,
            own=(own, top + jnp.log(totals[:, 0]), is_lost),
            of_donors=(theirs, *weights),
            moments=totals[:, 1:] / totals[:, :1],
            affinity=_Fraction(score),
        )
        return rows.donate(donation)


def donate_by_affinity(
    item: Item,
    cells: Cells,
    pairs: Pairs,
    step: AbstractStep,
    *,
    method: str,
    advice: str,
    title: str,
    terms: list[str],
    keep: int | None,
    random: np.random.Generator,
    **diagnostics: Any,
) -> Chain:
    """Add a step that ends in `pairs.donate`, with its report, and thin its rows to `keep`."""
    table, name = item.table, item.name
    column = table.column(name)
    about = Description(
        method,
        advice,
        imputation_note(table, item.gaps, method),
        f"some recipients of {name!r} have no donor left, and keep their full-sample fractions. "
        "That makes the standard error too small; use wider classes or a wider bandwidth.",
        imputes=True,
    )
    fitted, change = fit(step, table.rows), Change()
    if pairs.has_gaps and not fitted.failure:
        _check_totals(item, fitted.rows.donations[-1], method, advice)
        pool = item.pool(cells, {name: column.values})
        first = first_donors(pool)
        filled = column.with_values(np.where(first < 0, column.values, pool.values[name][first]))
        donor = np.where(first < 0, -1, pool.donor[first])
        change = Change(None, {name: filled}, item.is_recipient, donor, pool=pool)
    chain = item.chain.then(fitted, about, change).reporting(
        "imputation",
        title,
        terms,
        imputed=imputed_counts(table, item.gaps),
        donors=table.count_units(item.is_donor),
        ess=partial(_effective_donors, pairs),
        **diagnostics,
    )
    if not pairs.has_gaps:
        return chain
    return merge_values(chain, name) if pairs.is_discrete else keep_few(chain, name, keep, random)


def _check_totals(item: Item, donation: Donation, method: str, advice: str) -> None:
    _, log_total, is_lost = donation.own
    if not (abs(log_total[item.is_recipient]) < _WILDEST_SCORE).all():
        raise SurveyError(
            f"{method} cannot impute {item.name!r}: some recipients lie so far from all donors "
            f"that their fractions cannot be computed. {advice}"
        )
    if (is_lost & item.is_recipient & item.table.visible).any():
        raise SurveyError(
            f"{item.name!r} cannot be imputed: the donors near some recipients have no positive "
            "weight in all. Calibrate with `bounds`, or impute first."
        )


def _effective_donors(pairs: Pairs, chain: Chain) -> Floats:
    table = chain.table
    squares = np.ones(len(table))
    if pairs.has_gaps:
        squares = np.asarray(_sum_squares(pairs, table.rows.donations[-1]))
    return effective_sizes(table, np.asarray(pairs.is_recipient), squares)


@kernel()
def _sum_squares(pairs: Pairs, donation: Donation) -> jax.Array:
    own, theirs, fraction = donation.own, donation.of_donors, donation.affinity
    assert fraction is not None
    total = jnp.zeros(len(donation.weight))
    if pairs.tiles is not None:
        total += pairs.tiles.sum(lambda *x: fraction(*x) ** 2, own, theirs, donation.fraction)
    if pairs.transform is not None:
        scale = jnp.exp(-2 * own[1] * pairs.transform.covers)
        total += pairs.transform(theirs[1][:, None] ** 2, power=2)[:, 0] * scale
    return total

"""Fractions that depend on the pair: w*ᵢⱼ ∝ weightⱼ · exp(score(recipient i, donor j)).

The pairs are visited in tiles and never stored.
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
from jaxtyping import Bool, Int

from ..._errors import SurveyError
from ...design.codes import Floats
from ...rows.chain import Chain, Description
from ...rows.pairs import Tiles, plan_tiles
from ...rows.pipeline import AbstractStep, fit
from ...rows.rows import Donation, Rows
from ...rows.table import Change
from ...runtime.arrays import Array, bucket, divide, padded
from ...runtime.compile import kernel
from ...solve.newton import Status
from ...solve.solver import Solver
from ..cells import Cells, imputation_note, imputed_counts
from ..few_donors import keep_few, merge_values
from .one_item import Item, effective_sizes, starting_values

# It must compare by value, as a module-level function or a frozen dataclass does.
Score: TypeAlias = Callable[[Any, Any], jax.Array]

_VANISHED = 1e-290  # A total this far below its largest term is lost to underflow.
_WILDEST_SCORE = 1e9  # Rounding in a larger exponent would show in the fractions.
_FEW_VALUES = 8


@dataclasses.dataclass(frozen=True)
class _Fraction:
    score: Score

    def __call__(self, own: tuple[Any, ...], of_donors: tuple[Any, ...]) -> jax.Array:
        (mine, log_total, is_lost), (theirs, now, settled) = own, of_donors
        return jnp.exp(self.score(mine, theirs) - log_total) * jnp.where(is_lost, settled, now)


def log_totals(
    tiles: Tiles, score: Score, own: Any, of_donors: Any, weights: Sequence[Array], solver: Solver
) -> tuple[jax.Array, jax.Array]:
    """log Σⱼ weightⱼ · exp(score(ownᵢ, donorⱼ)), and where that sum is lost.

    `weights` are today's and the full sample's. The second stand in where the sum is lost.
    """
    top = solver.frozen(lambda: _highest(tiles, score, own, of_donors))

    def terms(mine: tuple[Any, ...], theirs: tuple[Any, ...]) -> tuple[jax.Array, ...]:
        nearness = jnp.exp(score(mine[0], theirs[0]) - mine[1])
        return tuple(weight * nearness for weight in theirs[1:])

    ones = jnp.ones(len(weights[0]))
    now, settled = tiles.sum(terms, (own, top), (of_donors, *map(jnp.asarray, weights)), ones)
    is_lost = now < _VANISHED
    return top + jnp.log(jnp.where(is_lost, jnp.where(settled > 0, settled, 1), now)), is_lost


def _highest(tiles: Tiles, score: Score, own: Any, of_donors: Any) -> jax.Array:
    """Each recipient's largest score, and 0 for other rows. Padding repeats real pairs."""
    scores = jax.vmap(jax.vmap(jax.vmap(score, (None, 0)), (0, None)))

    def raise_to(top: jax.Array, batch: tuple[Array, Array]) -> tuple[jax.Array, None]:
        mine, theirs = (
            jax.tree.map(lambda leaf, at=at: jnp.asarray(leaf)[at], side)
            for side, at in zip((own, of_donors), batch, strict=True)
        )
        return top.at[batch[0]].max(scores(mine, theirs).max(axis=2)), None

    lowest = jnp.full(len(jax.tree.leaves(own)[0]), -jnp.inf)
    top = jax.lax.scan(raise_to, lowest, (tiles.own, tiles.of_donors))[0]
    return jnp.where(jnp.isneginf(top), 0, top)


class Pairs(eqx.Module):
    """The recipients × donors of each cell."""

    tiles: Tiles | None  # None if there is no recipient
    is_recipient: Bool[Array, " rows"]
    donor: Int[Array, " donors"]  # a row of the table; padding repeats a real one
    is_donor_value: Bool[Array, " donors"]

    @staticmethod
    def of(item: Item, cells: Cells) -> Pairs:
        pool, donors = item.pool(cells, {}), np.flatnonzero(item.is_donor)
        has_gaps = item.is_recipient.any()
        return Pairs(
            plan_tiles(pool.group, pool.donor_group, cells.count) if has_gaps else None,
            item.is_recipient,
            padded(donors, bucket(len(donors)), donors[0], np.int32),
            pool.donor_group >= 0,
        )

    def of_donors(self, tree: Any) -> Any:
        """Arrays with an entry for each row, as arrays with one for each donor value."""
        return jax.tree.map(lambda leaf: jnp.asarray(leaf)[self.donor], tree)

    def donor_weights(self, rows: Rows, solver: Solver) -> tuple[jax.Array, jax.Array]:
        """Today's and the full sample's, in units of the full sample's total."""
        weight = self.of_donors(rows.fit_weight) * self.is_donor_value
        settled = solver.frozen(weight)
        return divide(weight, abs(settled).sum()), divide(settled, abs(settled).sum())

    def donate(
        self, rows: Rows, solver: Solver, score: Score, own: Any, of_donors: Any, weights: Any
    ) -> Rows:
        """Give each recipient all donors of its cell. `weights` are as `donor_weights` gives."""
        if self.tiles is None:
            return rows
        log_total, is_lost = log_totals(self.tiles, score, own, of_donors, weights, solver)
        weight = jnp.where(self.is_recipient, rows.weight, 0)
        solver.report(Status.FELL_BACK * (is_lost & (weight != 0)).any())
        donor_values = jnp.where(self.is_donor_value, 1.0, 0.0)
        own, of_donors = (own, log_total, is_lost), (of_donors, *weights)
        return rows.donate(
            Donation(
                weight,
                donor_values,
                donor_values,
                own=own,
                of_donors=of_donors,
                affinity=_Fraction(score),
            )
        )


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
    count = len(np.unique(column.values[item.is_donor]))
    is_discrete = column.levels is not None or count <= min(_FEW_VALUES, keep or _FEW_VALUES)
    if is_discrete and keep and count > keep:
        raise SurveyError(
            f"{name!r} has {count} levels, and each needs a row to keep its share. Leave out "
            f"`keep`, or raise it to {count}."
        )
    about = Description(
        method,
        advice,
        imputation_note(table, item.gaps, method),
        f"some recipients of {name!r} have no donor left, and keep their full-sample fractions. "
        "That makes the standard error too small; use wider classes or a wider bandwidth.",
        imputes=True,
    )
    fitted, change = fit(step, table.rows), Change()
    if pairs.tiles is not None and not fitted.failure:
        _check_totals(item, fitted.rows.donations[-1], method, advice)
        pool = item.pool(cells, {name: column.values})
        donor_value = starting_values(pool)
        filled = column.with_values(
            np.where(donor_value < 0, column.values, pool.values[name][donor_value])
        )
        donor = np.where(donor_value < 0, -1, pool.donor[donor_value])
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
    if pairs.tiles is None:
        return chain
    return merge_values(chain, name) if is_discrete else keep_few(chain, name, keep, random)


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
    if pairs.tiles is not None:
        squares = np.asarray(_sum_squares(pairs.tiles, table.rows.donations[-1]))
    return effective_sizes(table, np.asarray(pairs.is_recipient), squares)


@kernel()
def _sum_squares(tiles: Tiles, donation: Donation) -> jax.Array:
    fraction = donation.affinity
    assert fraction is not None
    return tiles.sum(
        lambda *pair: fraction(*pair) ** 2, donation.own, donation.of_donors, donation.fraction
    )

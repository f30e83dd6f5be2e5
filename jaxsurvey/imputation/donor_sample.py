"""Choosing a few of each recipient's donors, with positive fractions that keep its mean."""

from __future__ import annotations

from collections.abc import Iterator

import jax
import jax.numpy as jnp
import numpy as np

from ..design import Floats, Ints, count_hits, rows_by_domain
from ..rows import Donation, Table
from ..runtime import Array, bucket, kernel, padded

LEAST_FRACTION = 1e-13  # A row with a fraction of 0 would be left out of a file.
_PAIRS_AT_ONCE = 2**20


def pair_fraction(donation: Donation, rows: Array, donors: Array) -> jax.Array:
    """The rows × k fractions of the given donors, which are rows × k or 1 × k."""
    donors = jnp.broadcast_to(donors, (len(rows), donors.shape[1]))
    fraction = jnp.asarray(donation.fraction)[donors]
    if donation.affinity is None:
        return fraction
    own = jax.tree.map(lambda leaf: jnp.asarray(leaf)[rows], donation.own)
    theirs = jax.tree.map(lambda leaf: jnp.asarray(leaf)[donors], donation.of_donors)
    return fraction * jax.vmap(jax.vmap(donation.affinity, (None, 0)))(own, theirs)


_pair_fraction = kernel()(pair_fraction)


class _LastPool:
    """The last pool of a table, at the design weights."""

    def __init__(self, table: Table, name: str) -> None:
        self.pool, self.donation = table.pools[-1], table.rows.donations[-1]
        self.key = np.asarray(self.pool.values.get(name, self.donation.offset))

    def values(self, rows: Ints, donors: Ints) -> Floats:
        if self.donation.shift is None:
            return np.broadcast_to(self.key[donors], (len(rows), donors.shape[-1]))
        totals = np.asarray(self.donation.shift)[rows, None] + self.key[donors]
        flat = padded(totals.ravel(), bucket(totals.size))
        return np.asarray(self.donation.value(flat))[: totals.size].reshape(totals.shape)

    def fractions(self, rows: Ints, donors: Ints) -> Iterator[tuple[slice, Floats]]:
        """Rows × donors fractions, by blocks of rows."""
        wide = padded(donors, bucket(len(donors)), donors[0])[None]
        height = max(1, min(_PAIRS_AT_ONCE // wide.size, bucket(len(rows))))
        donation = jax.device_put(self.donation) if self.donation.affinity else self.donation
        for start in range(0, len(rows), height):
            part = rows[start : start + height]
            if donation.affinity:
                block = np.asarray(_pair_fraction(donation, padded(part, height, part[0]), wide))
            else:
                block = np.broadcast_to(np.asarray(donation.fraction)[wide], (height, wide.size))
            yield slice(start, start + height), block[: len(part), : len(donors)]


def sample_donors(
    table: Table, name: str, mean: Floats, most: int, random: np.random.Generator
) -> tuple[Ints, Floats, Floats]:
    """Recipients × `most` donors, their values, and fractions that give each recipient's `mean`.

    A slot that is not used has the fraction 0. A pool of at most `most` donors is used whole.
    """
    last = _LastPool(table, name)
    pool = last.pool
    recipient = np.flatnonzero(pool.group >= 0)
    group = pool.group[recipient]
    donor, share = np.empty((len(group), most), dtype=np.intp), np.zeros((len(group), most))
    for members, theirs in zip(
        rows_by_domain(group, pool.n_groups, group >= 0),
        rows_by_domain(pool.donor_group, pool.n_groups, pool.donor_group >= 0),
        strict=True,
    ):
        rows, ascending = (
            recipient[members],
            theirs[np.argsort(last.key[theirs], kind="stable")],
        )
        if len(rows) and len(theirs) > most:
            drawn = _systematic(last, rows, ascending, most, random)
            donor[members] = _straddle(last, rows, ascending, drawn, mean[members], random)
            distance = last.values(rows, donor[members]) - mean[members, None]
            share[members] = _balance(count_hits(donor[members]) / donor.shape[1], distance)
        elif len(rows):
            donor[members] = padded(ascending, most, ascending[0])
            for part, fraction in last.fractions(rows, ascending):
                share[members[part], : len(theirs)] = fraction
    values, used = last.values(recipient, donor), share != 0
    # Only rounding is left, unless negative weights have put a mean beyond all its donors' values.
    share += regression_slopes(values, share) * (mean - (share * values).sum(axis=1))[:, None]
    return (
        donor,
        values,
        np.where(used & (abs(share) < LEAST_FRACTION), LEAST_FRACTION, share),
    )


def regression_slopes(values: Floats, share: Floats) -> Floats:
    """The least change of each row's fractions that raises their mean by 1 and keeps their sum."""
    # The floor lets a row of next to no weight take over when a replicate deletes the others.
    metric = np.where(share != 0, abs(share) + 1e-3, 0)
    metric /= metric.sum(axis=1, keepdims=True)
    centred = values - (metric * values).sum(axis=1, keepdims=True)
    centred -= (metric * centred).sum(axis=1, keepdims=True)
    variance = (metric * centred**2).sum(axis=1, keepdims=True)
    varies = np.sqrt(variance) > 1e-13 * abs(values).max(axis=1, keepdims=True)
    return np.divide(metric * centred, variance, out=np.zeros(values.shape), where=varies)


def _systematic(
    last: _LastPool, rows: Ints, ascending: Ints, most: int, random: np.random.Generator
) -> Ints:
    """One donor from each of `most` equal slices of a recipient's distribution.

    The starts are dealt out evenly among the recipients. The upper slices mirror the lower
    ones, which leaves the calibration little to do.
    """
    start = ((random.permutation(len(rows)) + random.random()) / len(rows))[:, None]
    slices = np.arange(most)
    points = (slices + np.where(2 * slices < most, start, 1 - start)) / most
    if last.donation.affinity is None:
        return ascending[_invert(np.asarray(last.donation.fraction)[ascending], points)]
    found = np.empty(points.shape, dtype=np.intp)
    for part, block in last.fractions(rows, ascending):
        found[part] = [_invert(*each) for each in zip(block, points[part], strict=True)]
    return ascending[found]


def _invert(sizes: Floats, points: Floats) -> Ints:
    """The positions at which the shares of the positive `sizes` add up to `points`."""
    cumulative = np.cumsum(np.maximum(sizes, 0))
    return np.searchsorted(cumulative, points * cumulative[-1])


def _straddle(
    last: _LastPool,
    rows: Ints,
    ascending: Ints,
    drawn: Ints,
    mean: Floats,
    random: np.random.Generator,
) -> Ints:
    """Where a sample lies on one side of its mean, swap its nearest end for a value beyond it."""
    values = last.values(rows, drawn)
    low, high = values.min(axis=1), values.max(axis=1)
    short = np.flatnonzero((low >= mean) | (high <= mean))
    for part, block in last.fractions(rows[short], ascending):
        chosen = short[part]
        candidates = last.values(rows[chosen], ascending)
        for i, fraction, value in zip(chosen, block, candidates, strict=True):
            above, below = value > high[i], value < low[i]
            pull = np.maximum(fraction, 0) * abs(value - mean[i])
            sizes = pull * (
                above & (value > mean[i]) if high[i] <= mean[i] else below & (value < mean[i])
            )
            # Where one value has nearly all the weight, any second one lets replicates move.
            sizes = sizes if sizes.any() else pull * (above | below)
            if sizes.any():
                pick = _invert(sizes / sizes.max(), 1 - random.random(1))[0]
                drawn[i, np.argmax(values[i]) if above[pick] else np.argmin(values[i])] = ascending[
                    pick
                ]
    return np.sort(drawn, axis=1)


def _balance(hits: Floats, distance: Floats) -> Floats:
    """Scale the shares above the mean against those below it, so that they balance there."""
    up, down = ((hits * np.maximum(s * distance, 0)).sum(axis=1, keepdims=True) for s in (1, -1))
    share = hits * np.select([distance > 0, distance < 0], [down, up], (up + down) / 2)
    # With nothing on one side, the mean is one of the values, up to rounding.
    away = np.where(hits > 0, abs(distance), np.inf)
    nearest = hits * (away == away.min(axis=1, keepdims=True))
    share = np.where((up > 0) & (down > 0), share, nearest)
    share = np.where(
        hits > 0, np.maximum(share / share.sum(axis=1, keepdims=True), LEAST_FRACTION), 0
    )
    return share / share.sum(axis=1, keepdims=True)

"""Sums of a Gaussian kernel in one predictor, in a time that grows with the rows, not the pairs.

The line is cut into boxes. Between two boxes the kernel is a polynomial in the two points' places,
up to rounding. So a box's donors reduce to a few moments, which nearby boxes pass on to their
recipients. Distances are in bandwidths.
"""

from __future__ import annotations

import functools

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float, Int
from numpy.polynomial import chebyshev

from ...design import Bools, Floats, Ints, runs, starts
from ...runtime import Array, bucket, index, padded, segment_sum, take

_WIDTH = 0.5  # of a box
_TERMS = 16
_OFFSETS = np.arange(-24, 25)  # Beyond these boxes the kernel is below 1e-31.
# A recipient needs so many donors within so many boxes, or a replicate might leave it far ones.
_DONORS, _NEAR = 12, 6
_RUN = 16  # points of one box, which share a matrix product
_FEWEST_LEFT = 128
_FEWEST_PAIRS = 2**22
_PAIRS_FOR_A_BOX = 2**10  # that cost as much as it does

# Below this share of its full-sample value, a sum could be missing donors that matter.
LEAST_SHARE = 1e-20


class _Points(eqx.Module):
    position: Int[Array, "runs run"]  # in the arrays that they came from
    basis: Float[Array, "runs run terms"]  # Chebyshev polynomials of the place within the box
    box: Int[Array, " runs"]


class GaussTransform(eqx.Module):
    recipients: _Points
    donors: _Points
    slot: Int[Array, " rows"]  # among the recipients' points; past them for a row that is not one
    neighbours: Int[Array, "offsets boxes"]

    @property
    def covers(self) -> Array:
        """The rows that it gives sums for."""
        return self.slot < self.recipients.position.size

    def __call__(self, values: Float[Array, "donors k"], power: int = 1) -> jax.Array:
        """For each row, Σⱼ valuesⱼ · exp(−power · distanceⱼ²/2) over the donors of its cell."""
        donors, recipients = self.donors, self.recipients
        by_run = jnp.einsum("rpt,rpk->rkt", donors.basis, take(values, donors.position))
        moments = segment_sum(by_run, donors.box, self.neighbours.shape[1])

        def add(total: jax.Array, at: tuple[Array, Array]) -> tuple[jax.Array, None]:
            return total + take(moments, at[0]) @ at[1], None

        offsets = self.neighbours, _coefficients(power)
        series, _ = jax.lax.scan(add, jnp.zeros(moments.shape), offsets)
        sums = jnp.einsum("rpt,rkt->rpk", recipients.basis, take(series, recipients.box))
        return take(sums.reshape(-1, values.shape[1]), self.slot)


@functools.cache
def _coefficients(power: int) -> Floats:
    """Of the kernel's interpolant, as offsets × a donor's terms × a recipient's."""
    nodes = chebyshev.chebpts1(_TERMS)
    distance = _WIDTH * (_OFFSETS[:, None, None] + (nodes[:, None] - nodes) / 2)
    to_series = np.linalg.inv(chebyshev.chebvander(nodes, _TERMS - 1))
    return np.asarray(to_series @ np.exp(-power * distance**2 / 2) @ to_series.T)


def plan_transform(
    points: Floats, cell: Ints, is_recipient: Bools, donors: Ints
) -> GaussTransform | None:
    """For the recipients among many donors. None where it is cheaper to visit their pairs."""
    place = (points - points.min()) / _WIDTH
    span = place.max() + 2 * len(_OFFSETS)
    if not span * (cell.max() + 1) < 2**50:
        return None
    key, within = place.astype(np.intp) + cell * int(span), 2 * (place % 1) - 1
    keys, box = np.unique(key, return_inverse=True)
    before = np.append(0, np.cumsum(np.bincount(box[donors], minlength=len(keys))))
    near = np.diff(before[np.searchsorted(keys, [keys - _NEAR, keys + _NEAR + 1])], axis=0)[0]
    recipients = np.flatnonzero(is_recipient)
    near = near[box[recipients]]
    left = bucket(max((near < _DONORS).sum(), _FEWEST_LEFT))  # Similar data then shares a kernel.
    if left >= len(recipients):
        return None
    recipients = recipients[np.argpartition(near, left)[left:]]
    pairs = np.bincount(cell[donors])[cell[recipients]].sum()
    if pairs < max(_FEWEST_PAIRS, _PAIRS_FOR_A_BOX * len(keys)):
        return None

    room, wanted = bucket(len(keys)), keys + _OFFSETS[:, None]
    found = np.minimum(np.searchsorted(keys, wanted), len(keys) - 1)
    neighbours = index(np.where(keys[found] == wanted, found, -1).T, room, room).T
    takers = _in_runs(recipients, box[recipients], within[recipients], len(points), room)
    givers = _in_runs(
        np.arange(len(donors)), box[donors], within[donors], bucket(len(donors)), room
    )
    slot = np.full(len(points) + 1, takers.position.size, dtype=np.int32)
    slot[takers.position.ravel()] = np.arange(takers.position.size)
    return GaussTransform(takers, givers, slot[:-1], np.ascontiguousarray(neighbours))


def _in_runs(position: Ints, box: Ints, within: Floats, size: int, boxes: int) -> _Points:
    """Each box's points, in runs of one length. `size` marks the padding."""
    order, counts = np.argsort(box, kind="stable"), np.bincount(box)
    lengths = -(-counts // _RUN)
    room = bucket(int(lengths.sum()))
    slot = _RUN * starts(lengths)[box[order]] + runs(counts)[1]
    placed, places = np.full(room * _RUN, size, dtype=np.int32), np.zeros(room * _RUN)
    placed[slot], places[slot] = position[order], within[order]
    basis = padded(chebyshev.chebvander(places, _TERMS - 1), len(places))
    return _Points(
        placed.reshape(room, _RUN),
        basis.reshape(room, _RUN, _TERMS),
        index(runs(lengths)[0], boxes, room),
    )

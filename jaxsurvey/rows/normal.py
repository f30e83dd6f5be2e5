"""A pool whose donor values are the Gauss-Hermite nodes of a normal law.

Nodes integrate a smooth function well and an indicator badly, so a row function that needs an
indicator can ask for the law itself.
"""

from __future__ import annotations

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy import special

from ..runtime import Array, divide
from .row import Handle, Row

NODES, _HEIGHTS = np.polynomial.hermite_e.hermegauss(24)
CHANCES = _HEIGHTS / _HEIGHTS.sum()


class Normal(NamedTuple):
    """As `Donation.own`, it marks such a pool. `Donation.of_donors` then holds the nodes."""

    mean: Array
    sd: Array

    def standardized(self, points: Array) -> jax.Array:
        return divide(points - self.mean, self.sd, jnp.where(points >= self.mean, 40.0, -40.0))

    def share_below(self, points: Array) -> jax.Array:
        return special.ndtr(self.standardized(points))


class Node(NamedTuple):
    """One donor value of a recipient."""

    law: Normal
    place: Array  # in standard deviations from the mean

    def indicator(self, points: Array) -> jax.Array:
        """1{y ≤ t}, rescaled to have the law's own mean and variance over the nodes."""
        share = self.law.share_below(points)
        exact, limit = jax.lax.stop_gradient((share, self.law.standardized(points)))
        below = (limit[..., None] >= NODES) @ CHANCES
        above = (limit[..., None] < NODES) @ CHANCES
        scale = jnp.sqrt(divide(exact * (1 - exact), below * above))
        return share + scale * jnp.where(self.place <= limit, above, -below)


def with_node(row: Row, handle: Handle, node: Node) -> Row:
    return row._replace(extra=row.extra | {_key(handle): node})


def node_of(row: Row, handle: Handle) -> Node | None:
    """The node that the row's value of a column stands on, if a normal law donated it."""
    return row.extra.get(_key(handle))


def _key(handle: Handle) -> str:
    return f"node of {handle}"

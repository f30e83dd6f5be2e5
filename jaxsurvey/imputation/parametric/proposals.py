"""Normal proposals, adapted to each unit's weighted draws."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping

import numpy as np
from scipy import special

from ...design import Bools, Floats, Ints
from ...models import Drawn, normal_quantile
from .joint_model import Joint

_WIDENING = 1.2  # A proposal with lighter tails than its target has unbounded weights.
_REACHING = 1.25
_MOST_SHRINKING = 4.0  # One draw with all the weight says little about the spread.


@dataclasses.dataclass(frozen=True)
class Normal:
    """One item's proposal for each unit of a batch: of the log for gamma, and rounded for counts.

    Its mean follows the unit's earlier gaps, so that correlated gaps are drawn together.
    """

    family: str
    is_used: Bools
    intercept: Floats
    slopes: dict[str, Floats]
    sd: Floats

    def quantile(self, u: Floats, units: Ints, values: Mapping[str, Floats]) -> Drawn:
        mean, sd = self.intercept[units, None], self.sd[units, None]
        for name, slope in self.slopes.items():
            mean = mean + slope[units, None] * values[name][units]
        drawn = normal_quantile(u, mean, sd)
        if self.family == "gamma":
            return Drawn(np.exp(drawn.value), drawn.log_density - drawn.value)
        if self.family == "poisson":
            count = np.maximum(np.round(drawn.value), 0)
            below = np.where(count > 0, special.ndtr((count - 0.5 - mean) / sd), 0)
            return Drawn(count, np.log(special.ndtr((count + 0.5 - mean) / sd) - below))
        return drawn


def effective_draws(shares: Floats) -> Floats:
    """1/Σ share², for each unit."""
    return 1 / np.einsum("um,um->u", shares, shares)


def adapt(
    joint: Joint, rows: Ints, values: Mapping[str, Floats], shares: Floats
) -> dict[str, Normal]:
    """Proposals for the gaps that a later value informs, and for those of a `Density`."""
    informed, found = joint.informed(), {}
    earlier: list[str] = []
    for part in joint.parts:
        if part.item not in values or part.fitted_model is None:
            continue
        is_used = part.gap[rows] & (informed[part.item][rows] | (part.proposal is not None))
        if part.levels is None and is_used.any():
            family, units = part.fitted_model.conditional.family.name, np.flatnonzero(is_used)
            own = values[part.item][units]
            fitted = np.zeros((len(earlier) + 2, len(rows)))
            fitted[:, units] = _regress(
                np.log(own) if family == "gamma" else own,
                [values[name][units] for name in earlier],
                shares[units],
            )
            sd = np.maximum(fitted[-1], 0.5) if family == "poisson" else fitted[-1]
            slopes = dict(zip(earlier, fitted[1:-1], strict=True))
            found[part.item] = Normal(family, is_used & (sd > 0), fitted[0], slopes, sd)
        earlier.append(part.item)
    return found


def _regress(y: Floats, earlier: list[Floats], shares: Floats) -> Floats:
    """Each unit's weighted intercept, slopes and proposal SD, as the rows of one array."""

    def mean(*arrays: Floats) -> Floats:
        return np.einsum(",".join(["um"] * (len(arrays) + 1)) + "->u", shares, *arrays)

    slopes = np.zeros((len(earlier), len(y)))
    if earlier:
        # Differences from the first draw make a reported value exactly 0.
        x = np.array(earlier) - np.array(earlier)[:, :, :1]
        x -= np.array([mean(each) for each in x])[:, :, None]
        # The fewer draws count, the more the slopes shrink.
        ridge = x.var(axis=2) / effective_draws(shares)
        normal = np.einsum("um,jum,kum->ujk", shares, x, x)
        normal += np.where(ridge > 0, ridge, 1).T[:, :, None] * np.eye(len(x))
        right = np.einsum("um,jum,um->uj", shares, x, y - mean(y)[:, None])
        slopes = np.linalg.solve(normal, right[..., None])[..., 0].T
        y = y - sum(slope[:, None] * each for slope, each in zip(slopes, earlier, strict=True))
    intercept = mean(y)
    residual = y - intercept[:, None]
    # Where the weight piles up on an outermost draw, the target lies further out.
    ends = np.stack([y.argmin(axis=1), y.argmax(axis=1)], axis=1)
    is_beyond = np.take_along_axis(shares, ends, axis=1).max(axis=1) > 0.1 + 2 / y.shape[1]
    least = y.std(axis=1) * np.where(is_beyond, _REACHING, 1 / _MOST_SHRINKING)
    sd = np.maximum(_WIDENING * np.sqrt(mean(residual, residual)), least)
    return np.vstack([intercept, slopes, sd])

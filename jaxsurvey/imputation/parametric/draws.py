"""The values that stand for each unit's gaps: their levels, crossed with Latin hypercube draws."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ...design import Bools, Column, Floats, Ints, crossed, firsts, rows_by_domain
from ...models import Columns, Drawn
from .joint_model import Joint, Part
from .proposals import Normal

_ALWAYS_ENUMERATED = 64  # combinations of levels
_NESTED_DRAWS = 20  # of a unit's own gaps, for each draw of the value that its group shares
_VALUES_AT_ONCE = 2**16


@dataclasses.dataclass(frozen=True)
class Batch:
    """Units with the same number of rows: for each shared value, each combination and each draw."""

    rows: Ints
    is_enumerated: Bools  # whether a unit's discrete gaps take every level, or are drawn too
    shared: int
    combinations: int
    draws: int
    is_random: bool
    among: int  # the units of all batches

    @property
    def width(self) -> int:
        return self.shared * self.combinations * self.draws


class Layout(NamedTuple):
    units: list[Batch]
    groups: Batch | None  # a row of each group, for the values that it shares


class Draws(NamedTuple):
    """Units × width arrays."""

    values: dict[str, Floats]  # on the models' scales, for the items that some unit lacks
    log_proposal: Floats  # log h, with the log of the number of draws


def plan_layout(joint: Joint, draws: int) -> Layout:
    rows = np.flatnonzero(joint.table.active)
    own = [part for part in joint.parts if not part.is_shared]
    if joint.group is None:
        return Layout(_batches(own, rows, draws, draws), None)
    leaders = rows[firsts(joint.group[rows], int(joint.group.max()) + 1)]
    (groups,) = _batches([part for part in joint.parts if part.is_shared], leaders, draws, draws)
    units = _batches(own, rows, min(draws, _NESTED_DRAWS) if groups.is_random else draws, draws)
    return Layout(
        [
            dataclasses.replace(x, shared=groups.width, is_random=x.is_random or groups.is_random)
            for x in units
        ],
        groups,
    )


def _batches(parts: Sequence[Part], rows: Ints, draws: int, most: int) -> list[Batch]:
    combinations, is_random = np.ones(len(rows)), np.zeros(len(rows), dtype=bool)
    for part in parts:
        if part.levels is None:
            is_random |= part.gap[rows]
        else:
            combinations[part.gap[rows]] *= len(part.levels)
    is_enumerated = combinations <= max(most, _ALWAYS_ENUMERATED)
    combinations[~is_enumerated], is_random[~is_enumerated] = 1, True
    kind, count = crossed([is_random, combinations], len(rows))
    return [
        Batch(
            rows[units],
            is_enumerated[units],
            1,
            int(combinations[units[0]]),
            draws if is_random[units[0]] else 1,
            bool(is_random[units[0]]),
            len(rows),
        )
        for units in rows_by_domain(kind, count, kind >= 0)
    ]


def latin_hypercube(random: np.random.Generator, shape: tuple[int, ...]) -> Floats:
    """Along the last axis, a uniform point in each of its equal strata, in random order.

    >>> np.sort(np.floor(4 * latin_hypercube(np.random.default_rng(0), (4,))))
    array([0., 1., 2., 3.])
    """
    strata = random.permuted(np.broadcast_to(np.arange(shape[-1]), shape), axis=-1)
    return np.clip((strata + random.random(shape)) / shape[-1], 1e-300, 1 - 2**-53)


def draw(
    joint: Joint,
    layout: Layout,
    params: Sequence[Floats],
    proposals: Sequence[Mapping[str, Normal]],
    random: np.random.Generator,
) -> list[Draws]:
    """Draws for each batch of units, and last for the groups. `proposals` go in that order."""
    own = [(part, p) for part, p in zip(joint.parts, params, strict=True) if not part.is_shared]
    shared = [(part, p) for part, p in zip(joint.parts, params, strict=True) if part.is_shared]
    found, groups = [], []
    if layout.groups:
        blank = Draws({}, np.zeros((len(layout.groups.rows), layout.groups.width)))
        groups = [_draw_batch(joint, layout.groups, shared, proposals[-1], blank, random)]
    for batch, adapted in zip(layout.units, proposals, strict=False):
        start = Draws({}, np.zeros((len(batch.rows), batch.width)))
        if joint.group is not None:
            group, inner = joint.group[batch.rows], batch.width // batch.shared
            values = {k: x[group].repeat(inner, axis=1) for k, x in groups[0].values.items()}
            share = groups[0].log_proposal / group_sizes(joint)[:, None]
            start = Draws(values, share[group].repeat(inner, axis=1))
        found.append(_draw_batch(joint, batch, own, adapted, start, random))
    return found + groups


def group_sizes(joint: Joint) -> Floats:
    """The sampled units of each group, however many rows an earlier imputation gave them."""
    assert joint.group is not None
    table, group = joint.table, joint.group
    pairs = np.unique(np.stack([group, table.unit])[:, table.active], axis=1)
    return np.bincount(pairs[0]).astype(np.float64)


def drawn_columns(joint: Joint, rows: Ints, values: Mapping[str, Floats], width: int) -> Columns:
    """The table with `width` rows for each of `rows`, holding these values."""
    scales = {part.item: part.conditional.scale for part in joint.parts}

    def column(name: str) -> Column:
        whole = joint.table.column(name)
        if name in values:
            return whole.with_values(scales[name].inverse(values[name]).ravel())
        return whole.with_values(whole.raw[rows].repeat(width))

    return column


def _draw_batch(
    joint: Joint,
    batch: Batch,
    parts: Sequence[tuple[Part, Floats]],
    proposals: Mapping[str, Normal],
    start: Draws,
    random: np.random.Generator,
) -> Draws:
    """Add the gaps of `parts` to `start`, in the order of the models."""
    values, log_proposal = start
    log_proposal += np.log(batch.draws)
    combination = np.arange(batch.width) // batch.draws % batch.combinations
    stride = np.ones((len(batch.rows), 1), dtype=np.intp)
    for part, params in parts:
        lacks, scale = part.gap[batch.rows], part.conditional.scale
        if not lacks.any():
            continue
        own = np.empty((len(batch.rows), batch.width))
        own[~lacks] = scale.forward(joint.table.column(part.item).values[batch.rows[~lacks], None])
        if (levels := part.levels) is not None:
            enumerated = lacks & batch.is_enumerated
            own[enumerated] = levels[combination // stride[enumerated] % len(levels)]
            stride[enumerated] *= len(levels)
            lacks = lacks & ~enumerated
        normal = proposals.get(part.item)
        adapted = lacks & (normal.is_used if normal else False)
        step = max(1, _VALUES_AT_ONCE // batch.width)
        for proposal, chosen in ((None, lacks & ~adapted), (normal, adapted)):
            units = np.flatnonzero(chosen)
            for some in (units[first : first + step] for first in range(0, len(units), step)):
                # The combinations of a unit share their points, which sharpens their contrasts.
                u = latin_hypercube(random, (len(some), batch.shared, 1, batch.draws))
                u = u.repeat(batch.combinations, axis=2).reshape(len(some), -1)
                if proposal:
                    drawn = proposal.quantile(u, some, values)
                else:
                    earlier = {
                        name: values[name][some] for name in part.predictors if name in values
                    }
                    drawn = _from_model(joint, part, params, batch.rows[some], earlier, u)
                own[some] = drawn.value
                log_proposal[some] += drawn.log_density
                if part.proposal is not None:  # A `Density` is stated on the item's own scale.
                    log_proposal[some] += scale.log_slope(drawn.value)
        values[part.item] = own
    return Draws(values, log_proposal)


def _from_model(
    joint: Joint, part: Part, params: Floats, rows: Ints, earlier: dict[str, Floats], u: Floats
) -> Drawn:
    assert part.fitted_model is not None
    params = params if part.proposal is None else part.proposal
    width = u.shape[1] if earlier else 1
    columns = drawn_columns(joint, rows, earlier, width)
    eta = part.fitted_model.linear(params, columns, part.cell[rows].repeat(width))
    eta = eta.reshape(len(rows), width, *eta.shape[1:])
    return part.fitted_model.quantile(u, eta, params[part.cell[rows], -1:])

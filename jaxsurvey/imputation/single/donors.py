"""The respondents as donors: their chances, and draws from them."""

from __future__ import annotations

import dataclasses

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Float, Int

from ..._errors import SurveyError, counted
from ...design import Floats, Ints, crossed, firsts, ranks, starts, sum_by
from ...rows import Chain
from ...runtime import Array, bucket, divide, index, segment_sum, take
from .respondents import ItemUnits


class Chances(eqx.Module):
    """Each donor's chance within its cell, as a function of the rows' weights."""

    donor: Int[Array, " rows"]
    scale: Float[Array, " rows"] | None  # 1/w⁰, which makes the chances equal at the design weights
    cell: Int[Array, " donors"]
    count: int = eqx.field(static=True)

    def __call__(self, weight: Array) -> jax.Array:
        weight = weight if self.scale is None else weight * self.scale
        mass = segment_sum(weight, self.donor, len(self.cell))
        return divide(mass, self.cell_total(mass))

    def cell_total(self, values: Array) -> jax.Array:
        """For each donor, the sum over its cell."""
        return take(segment_sum(values, self.cell, self.count), self.cell)


@dataclasses.dataclass(frozen=True)
class Donors:
    """One for each responding unit, however many rows it has, sorted by cell."""

    row: Ints
    cell: Ints
    chance: Floats  # at the design weights
    chances: Chances

    @property
    def room(self) -> int:
        """The length of a kernel's arrays of donors."""
        return len(self.chances.cell)

    def draw(self, cell: Ints, uniform: Floats) -> Ints:
        """For each uniform number, a donor of that cell, by the inverse CDF."""
        able = np.flatnonzero(self.chance > 0)
        sizes = np.bincount(self.cell[able], minlength=self.chances.count)
        # Each cell's chances sum to 1, so cell c covers the stretch from c to c + 1.
        found = np.searchsorted(np.cumsum(self.chance[able]), cell + uniform, side="right")
        first = starts(sizes)[cell]
        return able[np.clip(found, first, first + sizes[cell] - 1)]

    def resampled(self, random: np.random.Generator) -> Donors:
        """A bootstrap sample of each cell's donors, whose members have equal chances."""
        cell = self.cell[self.chance > 0]
        times = np.bincount(self.draw(cell, random.random(len(cell))), minlength=len(self.row))
        return dataclasses.replace(self, chance=times / np.bincount(cell)[self.cell])


def plan_donors(units: ItemUnits, *, weighted: bool = True) -> Donors:
    table, cells = units.table, units.cells
    rows = np.flatnonzero(units.respondents)
    number, count = crossed([cells.code[rows], table.unit[rows]], len(rows))
    donor = np.full(len(table), -1)
    donor[rows] = number
    row = rows[firsts(number, count)]
    cell, scale, weight = cells.code[row], None, table.weight * table.shown
    if not weighted:
        whole = np.asarray(table.rows.whole)
        scale = np.divide(1, whole, out=np.zeros(len(table)), where=table.active)
        weight = weight * scale
    mass = sum_by(number, weight[rows], count)
    if negative := int((mass < 0).sum()):
        raise SurveyError(
            f"Donors of {units.named_items} are drawn in proportion to their weights, but there "
            f"is a negative weight for {counted(negative, 'respondent')}. Calibrate with `bounds`, "
            "or impute first."
        )
    room = bucket(count)
    chances = Chances(index(donor, room), scale, index(cell, cells.count, room), cells.count)
    return Donors(row, cell, mass / sum_by(cell, mass, cells.count)[cell], chances)


def unit_of_rows(chain: Chain) -> tuple[Ints, int]:
    """Each row's sampled unit, and the number of units. A unit's rows share their random number."""
    ids, table = chain.sample.units, chain.table
    if ids is None:
        return table.unit, len(table.data)
    codes, distinct = ranks(ids)
    return codes[table.unit], len(distinct)


def uniforms(chain: Chain, random: np.random.Generator) -> Floats:
    """For each row, its unit's uniform number."""
    unit, count = unit_of_rows(chain)
    return random.random(count)[unit]

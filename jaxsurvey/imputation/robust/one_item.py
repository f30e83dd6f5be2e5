"""The recipients and donors of one item, for the methods that donate every donor to each gap."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping, Sequence

import numpy as np

from ..._errors import SurveyError
from ...design import Bools, Floats, Ints, starts, sum_by
from ...models import Formula
from ...rows import Chain, Pool, Role, Table, expand, expand_classes
from ...runtime import bucket, padded
from ..cells import Cells, require_values


@dataclasses.dataclass(frozen=True)
class Item:
    """A column to fill, on a table whose predictors can be read row by row."""

    chain: Chain
    name: str
    is_recipient: Bools
    is_donor: Bools

    @property
    def table(self) -> Table:
        return self.chain.table

    @property
    def gaps(self) -> dict[str, Bools]:
        return {self.name: self.is_recipient}

    def with_visible_donors(self) -> Item:
        """Without the rows that carry an earlier draw's variance.

        They weigh nothing, but their weights have a derivative. One that lies nearer to a
        recipient than all real donors would multiply it by the ratio of their affinities.
        """
        return dataclasses.replace(self, is_donor=self.is_donor & self.table.visible)

    def pool(self, cells: Cells, values: Mapping[str, Floats]) -> Pool:
        """The donors, in the table's order, as the pools of the recipients of their cells."""
        donors = np.flatnonzero(self.is_donor)
        room = bucket(len(donors))
        return Pool(
            Role.FILL,
            np.where(self.is_recipient, cells.code, -1),
            padded(cells.code[donors], room, -1),
            {self.name: np.ones(cells.count, dtype=bool)},
            {
                name: padded(column[donors], room, column[donors[0]])
                for name, column in values.items()
            },
            padded(self.table.unit[donors], room, -1),
        )


def item_of(formula: Formula) -> str:
    """The one column on a formula's left side."""
    assert formula.response is not None
    names = formula.response.columns
    if len(names) != 1 or names[0] in formula.predictors:
        raise SurveyError(
            f"The left side of {formula.text!r} must hold the one column to impute, and the "
            "right side must not hold it. Correct the formula."
        )
    return names[0]


def plan_item(chain: Chain, name: str, predictors: Sequence[str]) -> Item:
    """Find the gaps of a column and its respondents, and check the columns that predict it."""
    chain = expand_classes(chain, [name, *predictors])
    chain = expand(chain, lambda table: table.column(name).gaps)
    table = chain.table
    require_values(table, [name, *predictors])
    for predictor in predictors:
        way_on = "Impute it first, or leave it out."
        table.require_complete(predictor, table.active, f"a predictor of {name!r}", way_on)
    column = table.column(name)
    column.require_no_infinite(table.active)
    is_recipient = table.active & column.gaps
    is_donor = table.active & ~table.reported(name).gaps
    if not (is_donor & table.visible).any():
        raise SurveyError(
            f"{name!r} cannot be imputed: no unit reported it. If another survey has it, use "
            "`MassImputer`."
        )
    return Item(chain, name, is_recipient, is_donor)


def first_donors(pool: Pool) -> Ints:
    """The donor whose value each row holds until it is expanded, or -1. They take turns."""
    real = np.flatnonzero(pool.donor_group >= 0)
    order = real[np.argsort(pool.donor_group[real], kind="stable")]
    sizes = np.bincount(pool.donor_group[real], minlength=pool.n_groups)
    rows = np.flatnonzero(pool.group >= 0)
    group = pool.group[rows]
    donor = np.full(len(pool.group), -1)
    donor[rows] = order[starts(sizes)[group] + np.arange(len(rows)) % sizes[group]]
    return donor


def effective_sizes(table: Table, is_recipient: Bools, squares: Floats) -> Floats:
    """For each row of the data, 1/Σⱼ fractionⱼ², from that sum in each row of the table.

    It is 1 for a unit without a gap. A unit with several rows gets their mean.
    """
    share = np.asarray(table.rows.fraction) * is_recipient
    sizes = np.divide(1, squares, out=np.ones(len(table)), where=is_recipient)
    return 1 + sum_by(table.unit, share * (sizes - 1), len(table.data))

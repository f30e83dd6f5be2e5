"""Fully efficient fractional imputation."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping
from typing import final

import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Int

from ... import _arguments as arguments
from ..._arguments import Names
from ..._errors import SurveyError, counted, listing, warn
from ...design import Bools, Floats, Ints, firsts, sum_by, warn_of_no_answer
from ...rows import (
    AbstractImputation,
    AbstractStep,
    Chain,
    Change,
    Description,
    Donation,
    Fitted,
    Pool,
    Role,
    Rows,
    Table,
    expand,
    expand_classes,
    fit,
)
from ...runtime import Array, bucket, index, padded, segment_sum, take
from ...solve import Solver
from ..cells import Cells, imputation_note, imputed_counts, lacks, plan_cells, require_values
from ..coding import Coding, coding_of
from ..unasked import warn_of_unasked
from .classes import Classes, classify
from .joint_em import JointModel, conditional
from .matching import Atoms, Matching, find_atoms, match

_DEFAULT_BINS = 5
_MANY_WIDENED = 0.2  # of the recipients


@final
class FEFI(AbstractImputation):
    """Fully efficient fractional imputation: each recipient takes all donors that agree with it.

    Donors are the rows that are complete in `items` and `using`. The joint distribution of
    their classes is fitted by EM, and sets each donor's fraction. Nothing is drawn.

    Args:
        items: The columns to fill. They may have any pattern of gaps.
        using: Further columns that join the classes. They may have gaps, and are not filled.
        cells: Complete columns whose classes donors never cross.
        bins: The number of quantile classes for a continuous column, or `{column: number}`.
        categorical: Numeric columns whose values are classes as they stand. So are those of a
            column whose every value has a label, unless it is a rating or `bins` names it.

    References:
        Fuller and Kim (2005), Survey Methodology 31, 139-149. Im (2015), dissertation, Iowa
        State University, chapter 4.

    Examples:
        >>> data = pd.DataFrame({"y": [1.0, 3.0, None, 10.0, 20.0], "g": list("aaabb")})
        >>> print(jsv.Survey(data).impute(jsv.FEFI("y", cells="g")).total("y").value)
        [36.]
    """

    def __init__(
        self,
        items: Names,
        *,
        using: Names | None = None,
        cells: Names | None = None,
        bins: int | Mapping[str, int] = _DEFAULT_BINS,
        categorical: Names | None = None,
    ) -> None:
        self.items = arguments.distinct_names(items, "items", required=True)
        self.using = arguments.distinct_names(using, "using")
        self.cells = arguments.distinct_names(cells, "cells")
        self.categorical = arguments.names(categorical, "categorical")
        columns = self.items + self.using
        arguments.distinct_names(columns + self.cells, "items`, `using` or `cells")
        given = bins if isinstance(bins, Mapping) else {}
        common = _DEFAULT_BINS if isinstance(bins, Mapping) else bins
        self.common_bins = arguments.whole_number(common, "bins", 1)
        self.bins = {str(k): arguments.whole_number(v, "bins", 1) for k, v in given.items()}
        for argument, named in (("bins", self.bins), ("categorical", self.categorical)):
            for name in set(named) - {*columns, *self.cells}:
                raise SurveyError(
                    f"`{argument}` names {name!r}, which is not among `items` or `using`. "
                    "Add it there, or correct its spelling."
                )
        for name in self.bins.keys() & {*self.cells, *self.categorical}:
            warn(
                f"`bins` has no effect on {name!r}: the values of a column in `cells` or "
                "`categorical` are classes as they stand. To cut it, name it in `using` alone."
            )

    def bins_for(self, table: Table, name: str) -> int | None:
        """The number of classes to cut a column into, or None if its values are the classes."""
        if name in self.bins and not table.column(name).is_numeric:
            warn(
                f"`bins` has no effect on {name!r}, whose labels are classes as they stand. "
                "Convert it to numbers, or merge its levels."
            )
        is_coded = name not in self.bins and coding_of(table, name) is Coding.CLASSES
        return (
            None if is_coded or name in self.categorical else self.bins.get(name, self.common_bins)
        )

    def plan(self, chain: Chain, random: np.random.Generator) -> Chain:
        return plan_deck(self, chain).donate_all("FEFI")


@final
class _DonateAll(AbstractStep):
    model: JointModel
    member_atom: Int[Array, " members"]
    member_donor: Int[Array, " members"]
    group: Int[Array, " atoms"]
    is_recipient: Bool[Array, " rows"]

    def __call__(self, rows: Rows, solver: Solver) -> Rows:
        joint = self.model(rows.fit_weight, solver)
        shares = take(joint.donor_share, self.member_donor)
        mass = segment_sum(shares, self.member_atom, len(self.group))
        fraction = conditional(mass, take(joint.pool_mass, self.group), solver)
        weight = jnp.where(self.is_recipient, rows.weight, 0)
        donation = Donation(weight, fraction, solver.frozen(fraction))
        return rows.donate(donation).replace(reported=joint.probability)


@dataclasses.dataclass(frozen=True)
class Deck:
    """The classes and donor pools that `FEFI` and `FHDI` both start from."""

    chain: Chain
    gaps: dict[str, Bools]
    is_recipient: Bools
    cells: Cells
    classes: list[Classes]
    matching: Matching
    atoms: Atoms

    def pool(self, role: Role, group: Ints) -> Pool:
        """The atoms, as the donors of the rows that have a `group`."""
        table, row = self.chain.table, self.matching.donors[self.atoms.donor]
        room = bucket(len(row))
        return Pool(
            role,
            group,
            padded(self.atoms.group, room, -1),
            {item: self.matching.seen[:, k] < 0 for k, item in enumerate(self.gaps)},
            {item: padded(table.column(item).values[row], room) for item in self.gaps},
            padded(table.unit[row], room, -1),
        )

    def donate_all(self, method: str) -> Chain:
        table, matching, atoms = self.chain.table, self.matching, self.atoms
        model = JointModel.of(matching)
        room, members = bucket(len(atoms.group)), bucket(len(atoms.member_atom))
        step = _DonateAll(
            model,
            index(atoms.member_atom, room, members),
            index(atoms.member_donor, len(model.donors), members),
            index(atoms.group, model.n_groups, room),
            self.is_recipient,
        )
        fitted = fit(step, table.rows)
        if not fitted.failure:
            self.require_weight(np.asarray(fitted.rows.donations[-1].fraction))
        group = np.where(self.is_recipient, matching.group, -1)
        first = firsts(atoms.group, matching.n_groups)[group[self.is_recipient]]
        donor = np.full(len(table), -1)
        donor[self.is_recipient] = matching.donors[atoms.donor[first]]
        change = self.change(np.arange(len(table)), donor)
        pool = self.pool(Role.FILL, group)
        return self.finish(fitted, dataclasses.replace(change, pool=pool), method)

    def require_weight(self, fraction: Floats) -> None:
        """Refuse a pool whose atoms' fractions, at the design weights, do not sum to 1."""
        group, count = self.atoms.group, self.matching.n_groups
        sums = sum_by(group, fraction[: len(group)], count)
        if not np.allclose(sums[self.matching.group[self.is_recipient]], 1):
            raise SurveyError(
                f"{listing(map(repr, self.gaps))} cannot be imputed: the donors of some recipients "
                "have a negative weight in all. Calibrate with `bounds`, or impute first."
            )

    def change(self, parent: Ints, donor: Ints) -> Change:
        """Fill the gaps of each new row from its `donor`, a row of the old table or -1."""
        table, is_given = self.chain.table, donor >= 0
        filled = {
            item: table.column(item).take(np.where(gap[parent] & is_given, donor, parent))
            for item, gap in self.gaps.items()
            if gap.any()
        }
        return Change(None, filled, is_given, np.where(is_given, table.unit[donor], -1))

    def finish(self, step: AbstractStep | Fitted, change: Change, method: str) -> Chain:
        """Add the step, with its note and its report."""
        table, matching = self.chain.table, self.matching
        recipients = self.is_recipient & table.visible
        widened = table.count_units(recipients & np.append(matching.widened, False)[matching.group])
        note = imputation_note(table, self.gaps, method)
        note += f" {counted(widened, 'recipient')} took donors from nearby classes." * bool(widened)
        if widened > _MANY_WIDENED * table.count_units(recipients):
            warn(
                f"{widened:,} of the {table.count_units(recipients):,} recipients had fewer than "
                "two matching donors and took them from nearby classes. With classes this sparse, "
                "estimates can be biased, and linearized standard errors run low. Use `Impute`, "
                "which is made for many items, or fewer `bins` or columns."
            )
        self._warn_of_lone_psus(recipients)
        advice = "Use fewer `bins` or columns, so that each class keeps donors of positive weight."
        about = Description("The fractional hot deck", advice, note, imputes=True)
        terms = [
            ", ".join(
                [self.cells.name(cell)] * bool(self.cells.examples)
                + [each.labels[code] for each, code in zip(self.classes, codes, strict=True)]
            )
            for cell, codes in zip(matching.support_cell, matching.support, strict=True)
        ]
        return self.chain.then(step, about, change).reporting(
            "imputation",
            "Joint probabilities of the classes",
            terms,
            imputed=imputed_counts(table, self.gaps),
            donors=table.count_units(np.isin(np.arange(len(table)), matching.donors)),
            widened=widened,
            cuts={each.name: each.cuts for each in self.classes if each.cuts is not None},
        )

    def _warn_of_lone_psus(self, recipients: Bools) -> None:
        table, matching = self.chain.table, self.matching
        psu = self.chain.sample.psus.cluster[table.unit[matching.donors]]
        ends = []
        for sign in (1, -1):
            of_cells = np.full(len(matching.support), -np.inf)
            np.maximum.at(of_cells, matching.donor_cell, sign * psu.astype(np.float64))
            ends.append(np.full(matching.n_groups + 1, -np.inf))
            np.maximum.at(ends[-1], matching.link_group, of_cells[matching.link_cell])
        spread = ends[0] > -ends[1]  # The highest PSU of a pool is not its lowest.
        count = table.count_units(recipients & ~spread[matching.group])
        if count:
            warn(
                f"For {counted(count, 'recipient')} of {listing(map(repr, self.gaps))}, all donors "
                "lie in one PSU, so neither linearization nor replicates can see their variance. "
                "Use wider `cells` or fewer `bins` if this is a large share."
            )


def plan_deck(method: FEFI, chain: Chain) -> Deck:
    columns = method.items + method.using
    chain = expand_classes(chain, columns + method.cells)
    chain = expand(chain, lambda table: lacks(table, method.items))
    table = chain.table
    require_values(table, columns + method.cells)
    cells = plan_cells(table, method.cells, table.active)
    classes = []
    for name in columns:
        column = table.column(name)
        column.require_no_infinite(table.active)
        if not table.active.all():
            column = column.with_values(np.where(table.active, column.raw, np.nan))
        classes.append(classify(column, table.weight, method.bins_for(table, name)))
        if classes[-1].cuts is not None:
            warn_of_no_answer(table.reported(name), table.visible)
    matching = match(table, cells, classes, method.items)
    atoms = find_atoms(matching, classes[: len(method.items)])
    gaps = {item: lacks(table, [item]) for item in method.items}
    warn_of_unasked(table, gaps, columns)
    return Deck(chain, gaps, lacks(table, method.items), cells, classes, matching, atoms)

"""Fully efficient fractional imputation."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping
from typing import final

import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool

from ... import _arguments as arguments
from ..._arguments import Names
from ..._errors import SurveyError, counted, listing, warn
from ...design.codes import Bools, Floats, Ints, firsts, sum_by
from ...design.column import Column
from ...rows.chain import Chain, Description
from ...rows.expand import expand, expand_classes
from ...rows.methods import AbstractImputation
from ...rows.pipeline import AbstractStep, Fitted, fit
from ...rows.rows import Donation, Rows
from ...rows.table import Change, Pool, Role
from ...runtime.arrays import Array, bucket, padded
from ...solve.solver import Solver
from ..cells import Cells, imputation_note, imputed_counts, lacks, plan_cells
from .classes import Classes, classify
from .joint_em import AtomFractions, JointModel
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
        categorical: Numeric columns whose values are classes as they stand.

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
        given = dict(bins) if isinstance(bins, Mapping) else dict.fromkeys(columns, bins)
        self.bins = {str(k): arguments.whole_number(v, "bins", 1) for k, v in given.items()}
        for argument, named in (("bins", self.bins), ("categorical", self.categorical)):
            for name in set(named) - {*columns, *self.cells}:
                raise SurveyError(
                    f"`{argument}` names {name!r}, which is not among `items` or `using`. "
                    "Add it there, or correct its spelling."
                )

    def plan(self, chain: Chain, random: np.random.Generator) -> Chain:
        return plan_deck(self, chain).donate_all("FEFI")


@final
class _DonateAll(AbstractStep):
    model: JointModel
    fractions: AtomFractions
    is_recipient: Bool[Array, " rows"]

    def __call__(self, rows: Rows, solver: Solver) -> Rows:
        joint = self.model(rows.fit_weight, solver)
        fraction, settled = self.fractions(joint, solver)
        donation = Donation(jnp.where(self.is_recipient, rows.weight, 0), fraction, settled)
        return rows.donate(donation).replace(reported=joint.probability)


@dataclasses.dataclass(frozen=True)
class Deck:
    """The classes, pools and fully efficient fractions that `FEFI` and `FHDI` both start from."""

    chain: Chain
    gaps: dict[str, Bools]
    cells: Cells
    classes: list[Classes]
    matching: Matching
    atoms: Atoms
    fitted: Fitted

    @property
    def is_recipient(self) -> Bools:
        return np.any(list(self.gaps.values()), axis=0)

    @property
    def fraction(self) -> Floats:
        """Each atom's, at the design weights."""
        return np.asarray(self.fitted.rows.donations[-1].fraction)[: len(self.atoms.group)]

    def pool(self, role: Role, group: Ints) -> Pool:
        """The atoms as donor values to the rows that have a `group`."""
        table, atoms = self.chain.table, self.atoms
        room = bucket(len(atoms.group))
        return Pool(
            role,
            group,
            padded(atoms.group, room, -1),
            {item: self.matching.seen[:, k] < 0 for k, item in enumerate(self.gaps)},
            {item: padded(table.column(item).values[atoms.row], room) for item in self.gaps},
            padded(table.unit[atoms.row], room, -1),
        )

    def donate_all(self, method: str) -> Chain:
        table, recipients = self.chain.table, self.is_recipient
        group = np.where(recipients, self.matching.group, -1)
        rows = np.append(self.atoms.row, 0)[firsts(self.atoms.group, self.matching.n_groups)]
        donor = np.full(len(table), -1)
        donor[recipients] = rows[group[recipients]]
        change = dataclasses.replace(
            self.change(np.arange(len(table)), donor), pool=self.pool(Role.FILL, group)
        )
        return self.finish(self.fitted, change, method)

    def change(self, parent: Ints, donor: Ints) -> Change:
        """Fill the gaps of each new row from its `donor`, a row of the old table or -1."""
        table = self.chain.table
        filled: dict[str, Column] = {}
        for item, gap in self.gaps.items():
            if gap.any():
                filled[item] = table.column(item).take(
                    np.where(gap[parent] & (donor >= 0), donor, parent)
                )
        return Change(None, filled, donor >= 0, np.where(donor >= 0, table.unit[donor], -1))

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
                "linearized standard errors run low: use fewer `bins` or columns, or `replicate()`."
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
        table, matching, atoms = self.chain.table, self.matching, self.atoms
        psu = self.chain.sample.psus.cluster[table.unit[matching.donors]][atoms.member_donor]
        group = atoms.group[atoms.member_atom]
        some_psu = np.zeros(matching.n_groups, dtype=np.intp)
        some_psu[group] = psu
        spread = np.bincount(group[psu != some_psu[group]], minlength=matching.n_groups + 1) > 0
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
    cells = plan_cells(table, method.cells, table.active)
    classes = []
    for name in columns:
        column = table.column(name)
        column.require_no_infinite(table.active)
        if not table.active.all():
            column = column.with_values(np.where(table.active, column.raw, np.nan))
        bins = None if name in method.categorical else method.bins.get(name, _DEFAULT_BINS)
        classes.append(classify(column, table.weight, bins))
    matching = match(table, cells, classes, method.items)
    atoms = find_atoms(matching, [table.column(item).raw for item in method.items])
    model = JointModel.of(matching)
    fractions = AtomFractions.of(model, atoms, np.arange(len(atoms.group)))
    fitted = fit(_DonateAll(model, fractions, lacks(table, method.items)), table.rows)
    gaps = {item: lacks(table, [item]) for item in method.items}
    deck = Deck(chain, gaps, cells, classes, matching, atoms, fitted)
    sums = sum_by(atoms.group, deck.fraction, matching.n_groups)[atoms.group]
    if not fitted.failure and not np.allclose(sums, 1):
        raise SurveyError(
            f"{listing(map(repr, gaps))} cannot be imputed: the donors of some recipients have "
            "a negative weight in all. Calibrate with `bounds`, or impute first."
        )
    return deck

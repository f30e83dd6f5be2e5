"""Who gives and who takes in single and multiple imputation, cell by cell."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Int

from ..._errors import ConvergenceError, SurveyError, listing
from ...design import Bools
from ...rows import (
    AbstractStep,
    Chain,
    Change,
    Description,
    Fitted,
    Role,
    Rows,
    Table,
    expand,
    expand_classes,
    expand_discrete,
    fit,
)
from ...runtime import Array, index, segment_sum, take
from ...solve import Mode, Solver, Status
from ..cells import Cells, imputation_note, imputed_counts, lacks, plan_cells, require_values
from ..unasked import warn_of_unasked


class Fallback(eqx.Module):
    """Gives a cell its full-sample weights, and so its model, where a replicate empties it."""

    cell: Int[Array, " rows"]  # for the respondents
    visible: Bool[Array, " rows"]
    count: int = eqx.field(static=True)

    def __call__(
        self, rows: Rows, solver: Solver, is_identified: Callable[[], Array | bool] = lambda: True
    ) -> Rows:
        """The rows to fit with."""
        settled = solver.frozen(rows.weight)
        if solver.is_fitting or solver.mode is Mode.TANGENT:
            return rows
        occupied = segment_sum(jnp.abs(rows.weight) * self.visible, self.cell, self.count) > 0
        lost = ~(occupied & jax.lax.stop_gradient(is_identified()))
        solver.report(jnp.where(lost, Status.FELL_BACK, Status.OK))
        return rows.replace(weight=jnp.where(take(lost, self.cell), settled, rows.weight))


class Wording(NamedTuple):
    """How a method appears in notes, errors and `survey.imputation`."""

    method: str
    title: str
    terms: list[str]
    advice: str = ""


@dataclasses.dataclass(frozen=True)
class ItemUnits:
    """The respondents and the recipients among the rows of `chain.table`, and their cells.

    A cell without recipients takes no part, unless none has any.
    """

    chain: Chain
    gaps: dict[str, Bools]
    recipients: Bools
    respondents: Bools  # They reported the items, the predictors and the cell.
    cells: Cells

    @property
    def table(self) -> Table:
        return self.chain.table

    @property
    def named_items(self) -> str:
        return listing(map(repr, self.gaps))

    def fallback(self) -> Fallback:
        cell = index(np.where(self.respondents, self.cells.code, -1), self.cells.count)
        return Fallback(cell, self.table.visible, self.cells.count)

    def run(self, step: AbstractStep, wording: Wording, *, rescue: bool = False) -> Fitted:
        """Fit a step, and name the cells in which it fails."""
        fitted = fit(step, self.table.rows, rescue=rescue)
        if fitted.failure:
            failed = np.flatnonzero(np.max(fitted.statuses, axis=0) == fitted.failure)
            raise ConvergenceError(
                f"The imputation of {self.named_items} failed{self.cells.where(failed)}: "
                f"{fitted.failure.reason}. {wording.advice}"
            )
        return fitted

    def finish(
        self,
        fitted: Fitted,
        change: Change,
        wording: Wording,
        *,
        deterministic: bool = False,
        **diagnostics: Any,
    ) -> Chain:
        """Add the step, with its note and its report."""
        table = self.table
        about = Description(
            f"The imputation of {self.named_items}",
            wording.advice,
            imputation_note(table, self.gaps, wording.method),
            f"a cell has too few respondents left to impute {self.named_items}, so it keeps its "
            "full-sample model there, which makes the standard error too small. Merge cells, or "
            'use replicates that keep every PSU, such as replicate("brr", fay=0.5).',
            imputes=True,
            shocks=deterministic,
            exportable=not self.recipients.any(),
            distorts=tuple(self.gaps) if deterministic else (),
        )
        return self.chain.then(fitted, about, change).reporting(
            "imputation",
            wording.title,
            wording.terms,
            imputed=imputed_counts(table, self.gaps),
            donors=table.count_units(self.respondents & table.visible),
            **diagnostics,
        )


def find_units(
    chain: Chain,
    items: Sequence[str],
    cells: Sequence[str],
    predictors: Sequence[str] = (),
    *,
    fitted_on: Sequence[str] = (),
    donates: Role | None = None,
) -> ItemUnits:
    """Check the columns, and find the recipients, the respondents and their cells.

    Args:
        fitted_on: Further columns that the fit reads, and a recipient may lack.
        donates: The role of the pool that the method will add, if any.
    """
    for name in set(items) & {*predictors, *cells}:
        raise SurveyError(f"{name!r} cannot be imputed from itself. Use other columns for that.")
    chain = _expanded(chain, items, cells, predictors, donates)
    table = chain.table
    require_values(table, [*items, *predictors, *fitted_on, *cells])
    gaps = {item: lacks(table, [item]) for item in items}
    recipients, respondents = lacks(table, items), table.active
    reported = list(dict.fromkeys([*items, *predictors, *fitted_on, *cells]))
    for name in reported:
        respondents = respondents & ~table.reported(name).gaps
    for name in reported:
        table.column(name).require_no_infinite(table.active if name in items else respondents)
    for name in predictors:
        way_on = "Those units cannot be imputed from it: impute it first, or leave it out."
        role = f"a predictor, in the units that lack {listing(map(repr, items))}"
        table.require_complete(name, recipients, role, way_on)

    found = plan_cells(table, cells, recipients | respondents)
    needs = recipients if recipients.any() else respondents & table.visible
    if not needs.any():
        raise SurveyError(
            f"No unit reported {listing(map(repr, reported))}, so there is nothing to fit. "
            "Imputed values do not count. Use fewer columns."
        )
    giver = f"unit that reported {listing(map(repr, reported))}" if reported[1:] else "respondent"
    found.require_donors(needs, respondents & table.visible, items, giver)
    needed = np.bincount(found.code[needs], minlength=found.count) > 0
    if not needed.all():
        respondents &= needed[found.code]
        found = plan_cells(table, cells, recipients | respondents)
    warn_of_unasked(table, gaps, predictors)
    return ItemUnits(chain, gaps, recipients, respondents, found)


def _expanded(
    chain: Chain,
    items: Sequence[str],
    cells: Sequence[str],
    predictors: Sequence[str],
    donates: Role | None,
) -> Chain:
    """Expand earlier pools, as far as the recipients need."""
    labelled = [name for name in predictors if not chain.table.column(name).is_numeric]
    chain = expand_discrete(expand_classes(chain, [*cells, *labelled]), predictors)

    def takes_predictor(table: Table) -> Bools:
        donated = np.any([pool.recipients(predictors) for pool in table.pools], axis=0)
        return donated & lacks(table, items)

    chain = expand(chain, takes_predictor)
    if donates is None:
        return chain
    # A row is in one pool at most, and only a visible one gets correction rows.
    roles = list(Role) if donates is Role.FILL else [Role.FILL]
    return expand(
        chain, lambda table: lacks(table, items) & (table.shown | (donates is Role.FILL)), roles
    )

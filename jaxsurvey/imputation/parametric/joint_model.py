"""Sequential conditional models as one joint density: its checks, its parts and their starts."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Sequence
from typing import NamedTuple, final

import numpy as np

from ..._errors import ConvergenceError, SurveyError
from ...design import Bools, Column, Floats, Ints
from ...models import Parameters, Traced
from ...rows import (
    AbstractStep,
    Chain,
    Description,
    Rows,
    Table,
    View,
    expand_classes,
    fit,
    plan_view,
)
from ...solve import Solver
from ..unasked import warn_of_unasked
from .conditional import AbstractConditional, OwnDensity, Space
from .fitted_model import FittedModel, plan_model
from .models import Density, Model
from .sequence import check_order, columns_read, find_gaps, find_groups, grouping_columns
from .starting_values import with_columns, with_latent, with_reported

_MANY_PARAMETERS = 50

SEPARATION = (
    "This is usually separation: a predictor or a sparse level foretells the item exactly. Leave "
    "it out, or merge levels."
)


class Given(NamedTuple):
    """A first model that is fitted to another survey and held, for an item that every row lacks."""

    model: Model
    table: Table  # the other survey's
    rows: Callable[[Rows, Solver], Rows]  # an `eqx.Module` that gives the other survey's rows


@dataclasses.dataclass(frozen=True)
class Part:
    """One factor of the joint density. Its arrays go by the rows of the table."""

    conditional: AbstractConditional
    start: Floats
    terms: list[str]
    gap: Bools
    predictors: tuple[str, ...]
    fitted_model: FittedModel | None  # what its gaps are drawn from; a `Density` may need none
    cell: Ints  # in `fitted_model`
    matrix: Floats | None = None  # a regression's predictors, with starting values at the gaps
    proposal: Floats | None = None  # for a `Density`, the parameters of `fitted_model`
    is_shared: bool = False
    stands_alone: bool = True  # whether its complete rows are enough to fit it

    @property
    def item(self) -> str:
        return self.conditional.item

    @property
    def levels(self) -> Floats | None:
        levels = self.fitted_model.conditional.levels if self.fitted_model else None
        return None if levels is None else np.asarray(levels)


@dataclasses.dataclass(frozen=True)
class Joint:
    chain: Chain  # with the step that fits a `Given` model
    table: Table  # the chain's, with starting values in every gap
    parts: list[Part]
    held: int  # the number of leading parts that are not fitted here
    group: Ints | None  # each row's, if a latent value is shared; -1 if it takes no part

    @property
    def gaps(self) -> dict[str, Bools]:
        return {part.item: part.gap for part in self.parts if part.gap.any()}

    def informed(self) -> dict[str, Bools]:
        """For each item, the rows where a later reported value depends on it."""
        found: dict[str, Bools] = {}
        for place, part in reversed(list(enumerate(self.parts))):
            found[part.item] = np.full(len(self.table), part.is_shared)
            for later in self.parts[place + 1 :]:
                if part.item in later.predictors:
                    found[part.item] |= ~later.gap | found[later.item]
        return found


@final
class _FitAlone(AbstractStep):
    """Leaves one model's parameters in `Rows.reported`."""

    conditional: AbstractConditional
    view: View
    source: Callable[[Rows, Solver], Rows] | None = None

    def __call__(self, rows: Rows, solver: Solver) -> Rows:
        sums = self.view.bind(rows if self.source is None else self.source(rows, solver))
        return rows.replace(reported=self.conditional.fit(sums, solver).ravel())


def plan_joint(
    chain: Chain,
    models: Sequence[Model | Density],
    responses: Callable[[dict[str, Bools]], dict[str, Model]],
    given: Given | None,
    random: np.random.Generator,
) -> Joint:
    """`responses(gaps)` gives the model of each item's response indicator."""
    factors = [given.model, *models] if given else list(models)
    gaps = {model.item: find_gaps(chain.table, model) for model in models}
    indicators = responses({m.item: gaps[m.item] for m in models if not m.latent})
    factors += indicators.values()
    unseen = {m.item for m in factors if m.item not in chain.table or (given and m is given.model)}
    blanks = [Column(name, np.zeros(len(chain.table))) for name in unseen]
    if given:
        blanks.append(given.table.column(given.model.item).with_values(np.zeros(len(chain.table))))
    traced = {
        m.item: Parameters.of(m.init).trace_scalar(
            m.logpdf, "logpdf", with_columns(chain.table, *blanks)
        )
        for m in factors
        if isinstance(m, Density)
    }
    needs = {model.item: columns_read(model, traced) for model in factors}
    shared_by = grouping_columns(factors)
    chain = expand_classes(
        chain, [*needs, *shared_by, *(x for names in needs.values() for x in names)]
    )
    table = chain.table
    gaps = {model.item: find_gaps(table, model) for model in models}
    gaps |= {model.item: np.zeros(len(table), dtype=bool) for model in indicators.values()}
    gaps |= {given.model.item: table.active} if given else {}
    check_order(table, factors, needs, gaps)
    group = find_groups(chain, factors, needs, shared_by)

    reported = [model for model in models if not model.latent]
    cells = {name for model in reported if isinstance(model, Model) for name in model.cells}
    read = [x for m in reported for x in (m.item, *needs[m.item]) if x in table and x not in cells]
    warn_of_unasked(table, {model.item: gaps[model.item] for model in reported}, read)
    for model in reported:
        if isinstance(model, Model) and gaps[model.item].any():
            model.warn_of_codes(table)

    drawn = [item for item, gap in gaps.items() if gap.any()]
    held = []
    if given:
        item = given.model.item
        fitted_model = plan_model(given.model, given.table, others=[table], key=item)
        step = _FitAlone(fitted_model.conditional, fitted_model.fitting_view(), given.rows)
        about = Description(f"The fit of {given.model.formula.text!r}", SEPARATION, imputes=True)
        chain = chain.then(step, about)
        still = {name: values for name, values in table.rows.values.items() if name != item}
        table = dataclasses.replace(table, rows=table.rows.replace(values=still))
        blank = fitted_model.column.with_values(np.full(len(table), np.nan))
        table = with_reported(table, blank, fitted_model.column.values[fitted_model.complete])
        start = np.asarray(chain.table.rows.reported).reshape(fitted_model.conditional.start.shape)
        held = [_regression(fitted_model, table, gaps[item], start)]
    for model in models:
        if not model.latent and model.item in drawn:
            column = table.column(model.item)
            table = with_reported(table, column, column.values[table.active & ~column.gaps])
    table = with_latent(table, models, group, random)
    for item, model in indicators.items():
        table = with_columns(table, Column(model.item, 1.0 * ~gaps[item]))

    parts = list(held)
    for model in factors[len(held) :]:
        lacking = np.any([gaps[x] for x in (model.item, *needs[model.item]) if x in gaps], axis=0)
        own = table.active if model.latent else table.active & ~gaps[model.item]
        rows = _Rows(table, table.active & ~lacking, own, gaps[model.item], drawn)
        if isinstance(model, Density):
            part = _plan_density(model, traced[model.item], rows)
        else:
            part = _plan_regression(model, rows)
        parts.append(
            dataclasses.replace(part, predictors=needs[model.item], is_shared=bool(model.shared_by))
        )
    return Joint(chain, table, parts, len(held), group)


class _Rows(NamedTuple):
    """The rows that one model takes its levels and its start from."""

    table: Table
    complete: Bools
    with_starting_values: Bools  # the rows that reported the item, for when those are too few
    gap: Bools
    drawn: list[str]


def _plan_regression(model: Model, rows: _Rows) -> Part:
    def attempt(chosen: Bools) -> Part:
        fitted_model = plan_model(model, rows.table, rows=chosen, drawn=rows.drawn, key=model.item)
        return _regression(
            fitted_model, rows.table, rows.gap, np.asarray(fitted_model.conditional.start)
        )

    try:
        part = attempt(rows.complete)
    except SurveyError:
        if (rows.complete == rows.with_starting_values).all():
            raise
        part = dataclasses.replace(attempt(rows.with_starting_values), stands_alone=False)
    assert part.fitted_model is not None
    family = part.fitted_model.conditional.family
    if family.has_levels and part.conditional.space.shape[1] > _MANY_PARAMETERS:
        _require_few_levels(model, rows)
    # Least squares is exact already. Enumerated levels need no good start, unless zero slopes would
    # leave a latent predictor on a saddle.
    if family.name == "gaussian" or (family.is_discrete and part.stands_alone):
        return part
    found = _fit_alone(part.conditional, part.fitted_model.fitting_view(), rows.table)
    return part if found is None else dataclasses.replace(part, start=found)


def _require_few_levels(model: Model, rows: _Rows) -> None:
    """The joint fit would take minutes to fail, where the reported rows alone take a moment."""
    alone = plan_model(model, rows.table, rows=rows.with_starting_values)
    codes, labels = alone.column.take(np.flatnonzero(alone.complete)).classes
    if (
        2 * len(alone.terms) > len(codes)
        or _fit_alone(alone.conditional, alone.fitting_view(), rows.table) is None
    ):
        raise ConvergenceError(
            f"The model of {model.item!r} cannot be fitted: its {len(labels)} levels need "
            f"{len(alone.terms):,} parameters from {len(codes):,} respondents, and the rarest has "
            f"{np.bincount(codes).min():,}. Merge levels, or leave out a predictor that foretells "
            "one exactly. `Impute` and `FHDI` take any number of levels."
        )


def _regression(fitted_model: FittedModel, table: Table, gap: Bools, start: Floats) -> Part:
    cell = fitted_model.cell_of(table, table.active)
    terms = [f"{fitted_model.model.item}: {term}" for term in fitted_model.terms]
    matrix = fitted_model.plan.matrix_of(table.column, cell)
    predictors = fitted_model.model.formula.predictors
    return Part(fitted_model.conditional, start, terms, gap, predictors, fitted_model, cell, matrix)


def _plan_density(model: Density, logpdf: Traced, rows: _Rows) -> Part:
    item, table, parameters = model.item, rows.table, Parameters.of(model.init)
    if item not in logpdf.reads:
        raise SurveyError(
            f"`logpdf` never looks up row[{item!r}], so it is no density of {item!r}."
        )
    start = parameters.start[None]
    conditional = OwnDensity(item, model.proposal.scale, Space.whole(start.size), start, logpdf)
    found = None
    if (rows.complete & table.visible).any():
        found = _fit_alone(conditional, plan_view(table, rows.complete, logpdf.reads), table)
        if found is None and (rows.complete == rows.with_starting_values).all():
            raise ConvergenceError(
                f"The `Density` of {item!r} cannot be fitted to its complete rows. Try another "
                "`init`, and check that `logpdf` is finite there in every row. If a parameter "
                "makes no difference to it, the model is not identified."
            )
    part = Part(
        conditional,
        start if found is None else found,
        [f"{item}: {name}" for name in parameters.names],
        rows.gap,
        (),
        None,
        np.zeros(len(table), dtype=np.intp),
        stands_alone=found is not None,
    )
    if not rows.gap.any():
        return part
    proposal = _plan_regression(model.proposal, rows)
    return dataclasses.replace(
        part, fitted_model=proposal.fitted_model, cell=proposal.cell, proposal=proposal.start
    )


def _fit_alone(conditional: AbstractConditional, view: View, table: Table) -> Floats | None:
    fitted = fit(_FitAlone(conditional, view), table.rows)
    params = np.asarray(fitted.rows.reported).reshape(conditional.start.shape)
    return None if fitted.failure else params

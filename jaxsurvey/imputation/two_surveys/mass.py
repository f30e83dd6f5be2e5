"""Mass imputation: a column that only another survey has, filled in for every unit."""

from __future__ import annotations

import copy
from collections.abc import Sequence
from functools import partial
from typing import final

import numpy as np

from ... import _arguments as arguments
from ..._arguments import Names
from ..._errors import SurveyError, listing, suggestion
from ...design import Column
from ...models import Gaussian
from ...rows import (
    AbstractImputation,
    AbstractStep,
    Chain,
    Description,
    Pool,
    Role,
    Rows,
    Table,
    View,
    chain_of,
    expand,
    expand_classes,
    with_source,
)
from ...runtime import bucket, padded
from ...solve import Solver
from ..cells import imputation_note, imputed_counts, require_values
from ..few_donors import keep_few
from ..parametric.fitted_model import plan_model
from ..parametric.joint_model import Given
from ..parametric.models import Model, as_models
from ..parametric.pfi import check_sizes, plan_pfi
from ..robust.residual_pool import Residuals, add_residual_step, effective_residuals, plan_residuals
from ..robust.working_model import (
    FIT_ADVICE,
    LeastSquares,
    fitted_loglik,
    plan_least_squares,
    working_model,
)
from .second_phase import mark_seen_values
from .source import Source, is_nested, link_source


@final
class MassImputer(AbstractImputation):
    """Imputes a column in every unit, from a model that is fitted on the survey `source`.

    A gaussian item gets the rows ŷᵢ + êⱼ, for each unit j of the source, with fractions in
    proportion to its final weight. Its total is then the two-phase regression estimator. A
    discrete item gets a row for each level, and other families are drawn.

    A `source` that descends from the same `Survey` is a second phase, and shares its design. Any
    other is an independent sample: the two variances add, and `df` is the smaller one's.

    Args:
        model: A formula or a `Model`. With one, the item is taken to be independent of this
            survey's other items, given the predictors. For statistical matching give a list,
            such as `["y1 ~ x + z", "y2 ~ y1 + x"]`: the first is fitted on `source`, and the
            others on this survey by `PFI`.
        source: The survey that has the item, with its own weighting steps.
        instrument: For matching, the columns that predict the item but have no effect of their
            own on the later models' items.
        draws: The number of values for each unit, where they are drawn.
        keep: The most rows for one unit. Where residuals are donated, each unit keeps its mean;
            draws are thinned as by `PFI`.

    References:
        Yang and Kim (2016), Statistical Science 31, 415-432, section 5.

    Examples:
        >>> source = jsv.Survey(pd.DataFrame({"y": [1.0, 3.0, 5.0, 7.0], "x": [0, 0, 1, 1]}))
        >>> survey = jsv.Survey(pd.DataFrame({"x": [0, 1, 1, 1]}))
        >>> print(survey.impute(jsv.MassImputer("y ~ x", source=source)).mean("y").value)
        [5.]
    """

    def __init__(
        self,
        model: Model | str | Sequence[Model | str],
        *,
        source: object,
        instrument: Names | None = None,
        draws: int = 100,
        keep: int | None = None,
    ) -> None:
        first, *later = (working_model(each, "MassImputer") for each in as_models(model, "model"))
        self.model, self.later = first, tuple(later)
        self.source = chain_of(source, "source")
        self.instrument = arguments.distinct_names(instrument, "instrument")
        self.draws, self.keep = check_sizes(draws, keep)
        _check_instrument(first, self.later, self.instrument)

    def plan(self, chain: Chain, random: np.random.Generator) -> Chain:
        return with_source(chain, self.source, lambda a, b: self._plan(a, b, copy.deepcopy(random)))

    def _plan(self, chain: Chain, source: Chain, random: np.random.Generator) -> Chain:
        model = self.model
        _check_columns(model, chain.table, source.table)
        source = expand_classes(source, model.columns)
        require_values(source.table, model.columns)
        require_values(chain.table, model.columns[1:])
        for name in model.columns:
            way_on = "Impute it there first, or leave those rows out of `source` with `subset`."
            source.table.require_complete(name, source.table.active, "in `source`", way_on)
        model.warn_of_codes(source.table)
        nested = is_nested(chain, source)
        method = f"MassImputer from {'a second phase' if nested else 'an independent survey'}"
        family = model.family_for(source.table)
        if self.later or not isinstance(family, Gaussian):
            read = [name for each in (model, *self.later) for name in each.columns]
            chain, fitted_on = link_source(expand_classes(chain, read), source)
            given = Given(model, source.table, fitted_on)
            chain = plan_pfi(
                chain,
                self.later,
                random,
                draws=self.draws,
                keep=self.keep,
                given=given,
                method=method,
            )
        else:
            # A row can take from one pool only, and every row is about to take from this one.
            chain, fitted_on = link_source(expand(chain, lambda table: table.active), source)
            chain = self._donate_residuals(chain, source, fitted_on, method)
            chain = keep_few(chain, model.item, self.keep, random)
        return mark_seen_values(chain, source.table, model.item) if nested else chain

    def _donate_residuals(
        self, chain: Chain, source: Chain, fitted_on: Source, method: str
    ) -> Chain:
        model, name, table, theirs = self.model, self.model.item, chain.table, source.table
        fitted_model = plan_model(model, theirs, rows=theirs.active, others=[table], sigma=False)
        regression, terms = plan_least_squares(fitted_model)
        donors = np.flatnonzero(theirs.active)
        room = bucket(len(donors))
        # `_donor` is a position in this survey's data, where an independent source has none.
        units = theirs.unit[donors] if is_nested(chain, source) else np.full(len(donors), -1)
        pool = Pool(
            Role.FILL,
            fitted_model.cell_of(table, table.active),
            padded(fitted_model.cells.code[donors], room, -1),
            {name: np.ones(fitted_model.cells.count, dtype=bool)},
            {},
            padded(units, room, -1),
        )
        has_numbers = name in table and table.column(name).is_numeric
        column = table.column(name) if has_numbers else Column(name, np.full(len(table), np.nan))
        residuals, change = plan_residuals(column, pool, donors, model.scale.jax_inverse)
        step = _Mass(fitted_on, regression, fitted_model.view(table, table.active), residuals)
        gaps = {name: table.active}
        about = Description(
            f"The model {model.formula.text!r}, or a step of `source`,",
            FIT_ADVICE,
            imputation_note(table, gaps, method),
        )
        return add_residual_step(chain, step, about, change, self.keep).reporting(
            "imputation",
            f"Imputation model: {model.formula.text}, fitted on the source",
            terms,
            imputed=imputed_counts(table, gaps),
            donors=theirs.count_units(theirs.visible),
            ess=effective_residuals,
            loglik=partial(fitted_loglik, model, theirs, theirs.active),
        )


@final
class _Mass(AbstractStep):
    source: Source
    regression: LeastSquares
    recipients: View
    residuals: Residuals

    def __call__(self, rows: Rows, solver: Solver) -> Rows:
        theirs = self.source(rows, solver)
        params, residual, terms = self.regression(theirs, solver)
        prediction = self.regression.predict(params, self.recipients, rows)
        rows = self.residuals.donate(rows, solver, prediction, residual, theirs.weight)
        return rows.replace(reported=terms)


def _check_instrument(first: Model, later: Sequence[Model], instrument: Sequence[str]) -> None:
    if instrument and not later:
        raise SurveyError(
            "An `instrument` identifies a second model, and there is none. Give two, as in "
            '["y1 ~ x + z", "y2 ~ y1 + x"], or leave it out.'
        )
    if later and not instrument:
        raise SurveyError(
            f"No unit has both {first.item!r} and {later[0].item!r}, so matching needs an "
            "`instrument`: a predictor in the first model that the second leaves out. Name it."
        )
    for name in instrument:
        if name not in first.columns[1:]:
            raise SurveyError(
                f"The instrument {name!r} must be a predictor in the first model, "
                f"{first.formula.text!r}. Add it there.{suggestion(name, first.columns[1:])}"
            )
        for model in (model for model in later if name in model.columns):
            raise SurveyError(
                f"The instrument {name!r} must not be in the later model {model.formula.text!r}, "
                "which it could then not identify. Leave it out there."
            )


def _check_columns(model: Model, table: Table, theirs: Table) -> None:
    """Both surveys must have the predictors, and hold the same kind of values in them."""
    shared = model.columns[1:]
    for which, holder, names in (
        ("`source`", theirs, model.columns),
        ("This survey", table, shared),
    ):
        if absent := [name for name in names if name not in holder]:
            raise SurveyError(
                f"{which} has no column {listing(map(repr, absent))}, which the model "
                f"{model.formula.text!r} needs. The predictors must have the same names in both "
                f"surveys.{suggestion(absent[0], holder.names)}"
            )
    for name in shared:
        if table.column(name).is_numeric != theirs.column(name).is_numeric:
            raise SurveyError(
                f"{name!r} holds numbers in one survey and labels in the other. Code it in the "
                "same way in both."
            )

"""Semiparametric fractional imputation: reported values, weighted by a fitted density."""

from __future__ import annotations

import dataclasses
from functools import partial
from typing import final

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from ...models import AbstractFamily
from ...rows import AbstractImputation, AbstractStep, Chain, Rows, Tiles, View, plan_tiles
from ...runtime import Array
from ...solve import Solver
from ..few_donors import check_keep
from ..parametric.conditional import Regression
from ..parametric.fitted_model import plan_model
from ..parametric.models import Model
from ..unasked import warn_of_unasked
from .affinity import Pairs, donate_by_affinity, log_totals
from .one_item import plan_item
from .working_model import FIT_ADVICE, fitted_loglik, working_model


@final
class SemiparametricFI(AbstractImputation):
    """Each gap takes every respondent's value, with more weight on those that a model favours.

    The fraction of donor j for recipient i is proportional to wⱼ f(yⱼ | xᵢ)/Σₖ wₖ f(yⱼ | xₖ),
    where k runs over the respondents and f is fitted to them. Only reported values are used, so
    a wrong shape for f does less harm than in `PFI`. Response must not depend on the item once
    the predictors are known.

    Args:
        model: A formula or a `Model`. Donors do not cross its `cells`.
        keep: The most rows for one recipient. Each recipient keeps its mean.

    References:
        Yang and Kim (2016), Statistical Science 31, 415-432, equation (6.3), with the donors'
        weights added and without the EM steps.

    Examples:
        >>> data = pd.DataFrame({"y": [1.0, 2.0, 4.0, 5.0, None], "x": [0, 1, 1, 2, 1]})
        >>> print(jsv.Survey(data).impute(jsv.SemiparametricFI("y ~ x")).total("y").value)
        [15.]
    """

    def __init__(self, model: Model | str, *, keep: int | None = None) -> None:
        self.model = working_model(model, "SemiparametricFI")
        self.keep = check_keep(keep)

    def plan(self, chain: Chain, random: np.random.Generator) -> Chain:
        model = self.model
        item = plan_item(chain, model.item, model.columns[1:])
        table = item.table
        warn_of_unasked(table, item.gaps, model.formula.predictors)
        fitted_model = plan_model(model, table, rows=item.is_donor)
        takes_part = item.is_donor | item.is_recipient
        cells = dataclasses.replace(
            fitted_model.cells, code=fitted_model.cell_of(table, takes_part)
        )
        item = item.with_visible_donors()
        pairs, groups = Pairs.of(item, cells, self.keep), item.pool(cells, {}).donor_group
        values, levels = fitted_model.column.values[pairs.donor], fitted_model.conditional.levels
        step = _Semiparametric(
            fitted_model.conditional,
            fitted_model.fitting_view(),
            fitted_model.view(table, takes_part),
            pairs,
            plan_tiles(groups, groups, cells.count),
            model.scale.forward(values)
            if levels is None
            else np.searchsorted(levels, values) * 1.0,
        )
        return donate_by_affinity(
            item,
            cells,
            pairs,
            step,
            method="SemiparametricFI",
            advice=FIT_ADVICE,
            title=f"Imputation model: {model.formula.text}",
            terms=fitted_model.terms,
            keep=self.keep,
            random=random,
            loglik=partial(fitted_loglik, model, table, fitted_model.complete),
        )


@dataclasses.dataclass(frozen=True)
class _LogDensity:
    """log f(y | x), with the side of a value first."""

    family: AbstractFamily

    def __call__(self, value: jax.Array, given: tuple[jax.Array, jax.Array]) -> jax.Array:
        return self.family.log_density(value, *given)


@dataclasses.dataclass(frozen=True)
class _LogRatio:
    """log f(yⱼ | xᵢ), less the log of the respondents' density at yⱼ."""

    family: AbstractFamily

    def __call__(self, given: tuple[jax.Array, ...], donor: tuple[jax.Array, ...]) -> jax.Array:
        return self.family.log_density(donor[0], *given) - donor[1]


@final
class _Semiparametric(AbstractStep):
    model: Regression
    respondents: View
    everyone: View
    pairs: Pairs
    among_donors: Tiles
    values: Float[Array, " donors"]  # as the family takes them

    def __call__(self, rows: Rows, solver: Solver) -> Rows:
        model, pairs, sums = self.model, self.pairs, self.everyone.bind(rows)
        params = model.fit(self.respondents.bind(rows), solver)
        given = (
            sums.each(lambda row: model.linear(params[row.domain], row)),
            sums.each(lambda row: params[row.domain, -1]),
        )
        values, (now, settled) = jnp.asarray(self.values), pairs.donor_weights(rows, solver)
        density = _LogDensity(model.family)
        log_marginal = log_totals(
            self.among_donors, density, values, pairs.at_donors(given), (now, settled), solver
        )
        # Its change goes into the weight, so that no score can rise far above the frozen maximum.
        frozen = solver.frozen(log_marginal)
        weights = now * jnp.exp(frozen - log_marginal), settled
        rows = pairs.donate(rows, solver, _LogRatio(model.family), given, (values, frozen), weights)
        return rows.replace(reported=model.space.report(params))

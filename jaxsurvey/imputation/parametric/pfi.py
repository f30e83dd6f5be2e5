"""Parametric fractional imputation."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import final

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Int

from ... import _arguments as arguments
from ..._errors import SurveyError, counted, listing, warn
from ..._limits import require_within
from ...design import Bools, Column, Floats, sum_by
from ...models import Binomial, Formula, modelled_level, parse
from ...rows import AbstractImputation, AbstractStep, Chain, Description, Rows, fit
from ...runtime import Array, index, take
from ...solve import Solver
from ..cells import imputation_note, imputed_counts
from ..few_donors import check_keep
from .blocks import expand_draws
from .draws import Batch, plan_layout
from .iterations import ADVICE, Iteration, draw_and_fit
from .joint_model import Given, Joint, plan_joint
from .likelihood import Likelihood
from .models import Density, Model, as_models
from .proposals import effective_draws
from .size import require_room
from .thinning import Thinning, plan_thinning

_FEW_DRAWS = 5
_KEEP_ADVICE = "The kept draws cannot be tilted to the totals of all draws. Raise `keep`."


@final
class PFI(AbstractImputation):
    """Parametric fractional imputation: draws for each gap, weighted by a fitted joint model.

    A unit's draws y* come from a proposal h and get the fractions w* ∝ f(y*; θ)/h(y*), where θ
    maximizes Σ w log Σ f(y*; θ)/h(y*). Discrete gaps take every level instead, which is exact.
    The draws are constants: in derivatives and replicates, θ and the fractions alone move.

    It assumes that the models are right and, without `response`, that values are missing at
    random given what was reported.

    Args:
        models: A formula, a `Model`, a `Density`, or a list of them. Each may read complete
            columns and the items before it.
        draws: The number for each unit with a continuous or counted gap.
        keep: The most rows for a unit. The item means, the models' fits and their standard
            errors stay as they are with all draws.
        response: For nonignorable response, a one-sided logistic formula for "the item was
            reported", which may hold the item. With several items, `{item: formula}`.

    References:
        Yang and Kim (2016), Statistical Science 31, 415-432.

    Examples:
        >>> data = pd.DataFrame({"smokes": [True, False, False, False, None]})
        >>> rows = jsv.Survey(data).impute(jsv.PFI("smokes ~ 1")).to_frame()
        >>> print(rows["_fraction"].round(6).tolist())
        [1.0, 1.0, 1.0, 1.0, 0.75, 0.25]
    """

    def __init__(
        self,
        models: str | Model | Density | Sequence[str | Model | Density],
        *,
        draws: int = 100,
        keep: int | None = None,
        response: str | Mapping[str, str] | None = None,
    ) -> None:
        self.models = as_models(models)
        self.draws, self.keep = check_sizes(draws, keep)
        self.response: dict[str | None, Formula] = {}
        if isinstance(response, Mapping):
            self.response = {k: parse(v, "response", one_sided=True) for k, v in response.items()}
        elif response is not None:
            self.response = {None: parse(response, "response", one_sided=True)}
        items = [model.item for model in self.models if not model.latent]
        for item in self.response.keys() - {None, *items}:
            raise SurveyError(
                f"`response` names {item!r}, but the reported items of the models are "
                f"{listing(map(repr, items))}. Name one of those."
            )

    def plan(self, chain: Chain, random: np.random.Generator) -> Chain:
        return plan_pfi(
            chain, self.models, random, draws=self.draws, keep=self.keep, response=self.response
        )


def check_sizes(draws: object, keep: object) -> tuple[int, int | None]:
    count = arguments.whole_number(draws, "draws", 1)
    require_within("draws", count)
    return count, check_keep(keep)


@final
class _Spread(AbstractStep):
    """Divides each unit among its draws, at the parameters that `FitJoint` left."""

    likelihood: Likelihood
    thinning: Thinning | None
    parent: Int[Array, " rows"]
    slot: Int[Array, " rows"]
    replaced: tuple[str, ...] = eqx.field(static=True)  # the items, which no longer move

    def __call__(self, rows: Rows, solver: Solver) -> Rows:
        assert rows.reported is not None
        likelihood = self.likelihood.bind(rows)
        params = likelihood.unravel(rows.reported)
        shares = likelihood.shares(params).units
        if self.thinning is not None:
            shares = self.thinning(likelihood, params, shares, solver)
        share = take(jnp.concatenate([*(x.ravel() for x in shares), jnp.ones(1)]), self.slot)
        terms = [x.space.report(p) for x, p in zip(likelihood.conditionals, params, strict=True)]
        values = {name: x for name, x in rows.values.items() if name not in self.replaced}
        rows = rows.replace(values=values).split(self.parent, share)
        return rows.replace(reported=jnp.concatenate(terms))


def plan_pfi(
    chain: Chain,
    models: Sequence[Model | Density],
    random: np.random.Generator,
    *,
    draws: int,
    keep: int | None,
    response: Mapping[str | None, Formula] | None = None,
    given: Given | None = None,
    method: str = "PFI",
) -> Chain:
    """Add the fit of the models and then their draws, after the fit of any `given` model."""
    joint = plan_joint(
        chain, models, lambda gaps: _response_models(response or {}, models, gaps), given, random
    )
    layout = plan_layout(joint, draws)
    require_room(joint, layout.units, keep)
    is_random = any(batch.is_random for batch in layout.units)
    if is_random and draws < _FEW_DRAWS:
        warn(
            f"With {counted(draws, 'draw')} the fractions can hardly follow the fit, so the "
            "standard errors are too small. For few rows, take many `draws` and `keep=`."
        )
    last = draw_and_fit(joint, layout, draws, random)
    table, gaps = joint.table, joint.gaps
    thinning, expansions = plan_thinning(
        joint, layout.units, last.likelihood, last.shares, keep, random
    )
    change, slot = expand_draws(joint, layout.units, last.likelihood, expansions)
    assert change.parent is not None

    method += f" with {counted(draws, 'draw')}" * is_random + f", thinned to {keep}" * bool(
        thinning
    )
    note = imputation_note(table, gaps, method) if gaps else f"{method} found no gaps to fill."
    about = Description("The fit of the imputation models", ADVICE, note, imputes=True)
    chain = joint.chain.then(last.fitted, about)
    step = _Spread(last.likelihood, thinning, index(change.parent, len(table)), slot, tuple(gaps))
    spread = fit(step, chain.table.rows)
    ess = _effective_draws(joint, layout.units, last, draws)
    loglik = last.loglik + _log_jacobian(joint)
    return chain.then(spread, Description("Thinning the draws", _KEEP_ADVICE), change).reporting(
        "imputation",
        "Parameters of the imputation models",
        [term for part in joint.parts for term in part.terms],
        [*_modelled_levels(joint), f"Weighted log-likelihood: {loglik:.8g}."],
        loglik=loglik,
        ess=ess,
        imputed=imputed_counts(table, gaps),
    )


def _modelled_levels(joint: Joint) -> list[str]:
    """For each logistic model of two labels, the one whose probability it gives."""
    planned = [part.fitted_model for part in joint.parts if part.fitted_model]
    items = [x.column for x in planned if isinstance(x.conditional.family, Binomial)]
    labelled = [Column(item.name, *item.classes) for item in items if not item.is_numeric]
    return [modelled_level(item, {}) for item in labelled]


def _response_models(
    response: Mapping[str | None, Formula],
    models: Sequence[Model | Density],
    gaps: dict[str, Bools],
) -> dict[str, Model]:
    """For each item in `response`, the logistic model of whether it was reported."""
    lacking = [item for item, gap in gaps.items() if gap.any()]
    found = {}
    for named, formula in response.items():
        if named is None and len(lacking) > 1:
            raise SurveyError(
                f"{listing(map(repr, lacking))} have gaps, so `response` must say whose model it "
                f"is, as in {{{lacking[0]!r}: {formula.text!r}}}."
            )
        if not lacking or named not in (None, *lacking):
            whose = "No item has" if named is None else f"{named!r} has no"
            raise SurveyError(f"{whose} gaps, so there is no response to model. Leave it out.")
        item = named or lacking[0]
        right = formula.text.partition("~")[2] if "~" in formula.text else formula.text
        found[item] = Model(f"`response({item})` ~ {right.strip()}", family="binomial")
        (model,) = (model for model in models if model.item == item)
        if isinstance(model, Model) and set(model.columns) <= set(formula.predictors):
            warn(
                f"`response` omits no predictor of the model of {item!r}, so only the assumed "
                "shape of its distribution identifies it. Leave out a predictor of the item that "
                "has no bearing on response: an instrument."
            )
    return found


def _effective_draws(joint: Joint, batches: Sequence[Batch], last: Iteration, draws: int) -> Floats:
    """For each row of the data. It warns where they are few."""
    table = joint.table
    ess, is_low = np.ones(len(table)), np.zeros(len(table), dtype=bool)
    for batch, shares in zip(batches, last.shares, strict=False):
        ess[batch.rows] = effective_draws(shares)
        is_low[batch.rows] = batch.is_random & (ess[batch.rows] < draws / 10)
    if joint.group is not None and len(last.shares[-1].T) >= draws:
        is_low |= effective_draws(last.shares[-1])[joint.group] < draws / 10
    is_low &= table.visible
    if is_low.any():
        warn(
            f"For {counted(table.count_units(is_low), 'unit')}, the effective number of draws "
            f"(`imputation.ess`) is under a tenth of the {draws:,} drawn, down to "
            f"{ess[is_low].min():.1f}, so their imputed values are noisy. Raise `draws`, or look "
            "for outliers and for a model that fits those units badly."
        )
    count, share = len(table.data), abs(np.asarray(table.rows.fraction)) * table.visible
    total = sum_by(table.unit, share, count)
    return 1 + sum_by(table.unit, share * (ess - 1), count) / np.where(total, total, 1)


def _log_jacobian(joint: Joint) -> float:
    """What puts the log-likelihood of transformed items on their own scale."""
    table, total = joint.table, 0.0
    for part in joint.parts:
        if part.matrix is not None:
            scale, rows = part.conditional.scale, table.active & ~part.gap
            reported = scale.forward(table.column(part.item).values[rows])
            total += float(table.weight[rows] @ scale.log_slope(reported))
    return total

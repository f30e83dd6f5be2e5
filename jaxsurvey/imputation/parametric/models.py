"""The conditional models that a user states: a regression, or a density of their own."""

from __future__ import annotations

import dataclasses
import re
from collections.abc import Callable, Mapping, Sequence
from typing import Any, final

import jax
import jax.numpy as jnp
import numpy as np

from ... import _arguments as arguments
from ..._arguments import Names
from ..._errors import SurveyError
from ...design import Floats
from ...models import FAMILIES, AbstractFamily, Formula, find_family, parse
from ...rows import Table
from ..coding import Coding, coding_of, is_indicator, warn_of_codes


@dataclasses.dataclass(frozen=True)
class Scale:
    """The scale that a model is stated on. Its functions take NumPy or JAX values."""

    name: str  # NumPy's for the function; empty for the item's own scale

    def forward(self, y: Any) -> Any:
        return getattr(_library(y), self.name)(y) if self.name else y

    def inverse(self, z: Any) -> Any:
        return getattr(_library(z), _INVERSES[self.name])(z) if self.name else z

    @property
    def jax_inverse(self) -> Callable[[jax.Array], jax.Array] | None:
        """For a static field, where a bound method would compile again for each `Scale`."""
        return getattr(jnp, _INVERSES[self.name]) if self.name else None

    def log_slope(self, z: Floats) -> Floats:
        """log dz/dy, the Jacobian. A root's is infinite at 0, and is left out there."""
        if self.name == "sqrt":
            return -np.log(np.where(z == 0, 1, 2 * abs(z)))
        return -z if self.name else np.zeros_like(z)


_INVERSES = {"log": "exp", "log1p": "expm1", "sqrt": "square"}


def _library(values: Any) -> Any:
    return jnp if isinstance(values, jax.Array) else np


@final
class Model:
    """One item's distribution, given the columns on the right of its formula.

    Args:
        formula: Its left side is a column, or `np.log`, `np.log1p` or `np.sqrt` of one. Values
            are drawn on that scale and stored on the column's own.
        family: One of `glm`'s, with its default link (log for gamma). By default gaussian for
            numbers, and binomial or multinomial for Boolean, text and categorical columns, and
            for codes that all have labels; ordinal if those labels are a rating.
        cells: Complete columns. Every parameter is separate in each of their classes.
        latent: True for a new column that nobody reported. Columns, for one value that is
            shared by each of their groups.
        fixed: `{term or "sigma": value}`, for parameters that are known. `sigma` is the residual
            standard deviation, and for gamma the coefficient of variation.

    Examples:
        >>> jsv.Model("np.log(sales) ~ np.log(stock)", cells="stratum").item
        'sales'
    """

    def __init__(
        self,
        formula: str,
        *,
        family: str | None = None,
        cells: Names | None = None,
        latent: bool | Names = False,
        fixed: Mapping[str, float] | None = None,
    ) -> None:
        self.formula = parse(formula)
        self.item, self.scale = _left_side(self.formula)
        self.family = None if family is None else arguments.choice(family, "family", FAMILIES)
        self.cells = arguments.distinct_names(cells, "cells")
        self.latent, self.shared_by = _latent(latent)
        if not isinstance(fixed, Mapping | None):
            raise SurveyError(
                f'`fixed` maps terms to values, as in {{"x": 1, "sigma": 0.5}}, not {fixed!r:.60}.'
            )
        self.fixed = {str(k): arguments.number(v, "fixed") for k, v in (fixed or {}).items()}
        if self.fixed.get("sigma", 1) <= 0:
            raise SurveyError(f"A `fixed` sigma must be positive, not {self.fixed['sigma']:g}.")
        if self.item in (*self.formula.predictors, *self.cells):
            raise SurveyError(
                f"In {formula!r}, {self.item!r} is the item, so it cannot be a predictor or one "
                "of the `cells` too. Leave it out there."
            )
        if self.scale.name and self.family not in (None, "gaussian"):
            raise SurveyError(
                f"A transformed left side, as in {formula!r}, needs the gaussian family. Leave "
                f"out the transformation, or family={family!r}."
            )
        if self.family == "ordinal" and not self.formula.has_intercept:
            raise SurveyError(f"The formula {formula!r} needs its intercept. Leave out the 0.")
        if self.latent and self.family in ("multinomial", "ordinal"):
            raise SurveyError(
                f"The latent {self.item!r} has no reported levels, so it cannot be {family}. For "
                'two latent classes use family="binomial".'
            )

    def __repr__(self) -> str:
        given = {"family": self.family, "cells": list(self.cells), "fixed": self.fixed}
        options = given | {"latent": list(self.shared_by) or self.latent}
        shown = "".join(f", {key}={value!r}" for key, value in options.items() if value)
        return f"Model({self.formula.text!r}{shown})"

    @property
    def columns(self) -> tuple[str, ...]:
        """The item, its predictors and the `cells`."""
        return tuple(dict.fromkeys(self.formula.columns + self.cells))

    def family_for(self, table: Table) -> AbstractFamily:
        """The family that was asked for, or else the one that suits the item's column."""
        name, column = self.family, table.column(self.item)
        coding = coding_of(table, self.item)
        if name is None and column.levels is not None and not self.scale.name:
            name = "multinomial" if len(column.classes[1]) > 2 else "binomial"
        elif name is None and (coding is Coding.AMOUNT or self.scale.name or "sigma" in self.fixed):
            name = "gaussian"
        elif name is None and coding is Coding.RATING and self.formula.has_intercept:
            name = "ordinal"
        elif name is None:
            name = "binomial" if is_indicator(table, self.item) else "multinomial"
        return find_family(name, "log" if name == "gamma" else None)

    def warn_of_codes(self, table: Table) -> None:
        """Of unordered codes that a family of amounts would fill. A rating may be meant so."""
        family = self.family_for(table)
        if not family.is_discrete and coding_of(table, self.item) is Coding.CLASSES:
            way_on = "Give it a plain left side and no `family`, or use `Impute`."
            warn_of_codes(table, self.item, f"a {family.name} model", way_on)


@final
class Density:
    """Your own distribution for one item, for `PFI`.

    Args:
        item: The column that it describes.
        logpdf: `logpdf(params, row)` gives one row's log density. It must integrate to 1 over
            `row[item]`, and may read complete columns and the items of earlier models.
        init: Any pytree of starting values.
        proposal: A `Model` of the item that supplies the first draws, and their scale. By
            default it has an intercept only. For a positive item, take "np.log(y) ~ 1".
        latent: As for `Model`.

    Examples:
        >>> def exponential(rate, row):
        ...     return jnp.log(rate) - rate * row["wait"]
        >>> jsv.Density("wait", exponential, 1.0, proposal="np.log(wait) ~ 1").proposal
        Model('np.log(wait) ~ 1')
    """

    def __init__(
        self,
        item: str,
        logpdf: Callable[[Any, Any], Any],
        init: Any,
        *,
        proposal: Model | str | None = None,
        latent: bool | Names = False,
    ) -> None:
        self.item = arguments.name(item, "item")
        if not callable(logpdf):
            raise SurveyError(f"`logpdf` must be a function of (params, row), not {logpdf!r:.60}.")
        self.logpdf, self.init = logpdf, init
        self.proposal = as_model(f"`{self.item}` ~ 1" if proposal is None else proposal, "proposal")
        self.latent, self.shared_by = _latent(latent)
        if self.proposal.item != self.item or self.proposal.scale.name == "sqrt":
            raise SurveyError(
                f"`proposal` must have {self.item!r}, or its `np.log` or `np.log1p`, on its left "
                f"side, which {self.proposal.formula.text!r} has not."
            )

    def __repr__(self) -> str:
        return f"Density({self.item!r}, proposal={self.proposal!r})"


def as_model(value: object, argument: str = "model") -> Model:
    """A `Model`, from one or from a bare formula."""
    if isinstance(value, Model):
        return value
    if not isinstance(value, str):
        raise SurveyError(
            f'`{argument}` takes a formula such as "y ~ x" or a jaxsurvey.Model, not {value!r:.60}.'
        )
    return Model(value)


def as_models(value: object, argument: str = "models") -> tuple[Model | Density, ...]:
    """Sequential conditionals, from one or from a list. Each has an item of its own."""
    listed = value if isinstance(value, Sequence) and not isinstance(value, str) else [value]
    models = tuple(x if isinstance(x, Density) else as_model(x, argument) for x in listed)
    if not models:
        raise SurveyError(f'`{argument}` is empty. Give at least one formula, such as "y ~ x".')
    items = [model.item for model in models]
    for item in (item for place, item in enumerate(items) if item in items[:place]):
        raise SurveyError(f"`{argument}` has two models of {item!r}. Keep one for each item.")
    return models


def _left_side(formula: Formula) -> tuple[str, Scale]:
    left = formula.response
    assert left is not None
    if left.is_column:
        return left.expr, Scale("")
    match = re.fullmatch(r"(?:np\.)?(log|log1p|sqrt)\((`?)(.+)\2\)", left.expr)
    if not match or (match[3],) != left.columns:
        raise SurveyError(
            f"The left side of {formula.text!r} must be a column, or `np.log`, `np.log1p` or "
            "`np.sqrt` of one. For classes, set `family`; for another scale, write a `Density`."
        )
    return match[3], Scale(match[1])


def _latent(value: object) -> tuple[bool, tuple[str, ...]]:
    if value is None or isinstance(value, bool | np.bool_):
        return bool(value), ()
    return True, arguments.distinct_names(value, "latent", required=True)

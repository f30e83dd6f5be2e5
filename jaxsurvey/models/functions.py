"""The functions that a formula may call, under NumPy's, formulaic's and R's names."""

from __future__ import annotations

import builtins
import dataclasses
import functools
import importlib
from collections.abc import Callable, Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np
import pandas as pd

from .._errors import SurveyError, suggestion
from ..design import Column, as_level, encode
from .amounts import as_numeric
from .splines import SPLINES

_PLAIN = "abs cos exp exp2 expm1 floor log10 log1p log2 sign sin sqrt tan tanh trunc"
_ADVICE = {
    "c": "For classes write C(x), and for a set of values I(x %in% c(1, 2))",
    "cbind": (
        'For successes and failures write "I(s / (s + f)) ~ x" with family="binomial", in a '
        "survey whose weights are multiplied by s + f. Several responses each need a call"
    ),
    "Surv": 'For a hazard write survey.cox("~ x", time="time", event="died")',
    "strata": "Name the design's strata in `Survey`; `by` fits each class apart",
    "cluster": "Name the clusters in `Survey`",
    "weights": "Name the weights in `Survey`",
    "interaction": "Write a:b, or a * b with the main effects",
    "is_na": "A model reads no gaps: make the indicator with `assign`, and fill the column",
    **dict.fromkeys(("s", "te", "lo", "rcs", "pspline"), "For a spline write ns(x, df=4)"),
}


@dataclasses.dataclass(frozen=True)
class Classes:
    """What `C(x)` gives: a column that is read as classes, with the wishes for its coding."""

    column: Column
    contrasts: Any = None  # formulaic's, a matrix or a dict; None for a dummy for each level
    reference: Any = None
    order: Sequence[Any] | None = None
    spans_intercept: bool = True


@dataclasses.dataclass(frozen=True)
class Treatment:
    reference: Any = None


def _classes(
    x: Any, contrasts: Any = None, *, levels: Any = None, spans_intercept: bool = True
) -> Classes:
    if isinstance(x, Column):
        x = Classes(Column(x.name, x.values) if x.levels is not None and x.is_numeric else x)
    elif not isinstance(x, Classes):
        x = Classes(encode("", pd.Series(x)))
    contrasts = contrasts() if isinstance(contrasts, type) else contrasts
    if isinstance(contrasts, Treatment):
        return dataclasses.replace(_classes(x, levels=levels), reference=contrasts.reference)
    if isinstance(contrasts, str | int | float):
        raise ValueError(f"for a reference level write C(x, Treatment({contrasts!r}))")
    order = x.order if levels is None else list(levels)
    return Classes(x.column, contrasts, x.reference, order, spans_intercept)


def _factor(x: Any, levels: Any = None, labels: Any = None, ordered: bool = False) -> Classes:
    """R's `factor`. An ordered one gets dummies too, as an ordered categorical does."""
    if labels is None:
        return _classes(x, levels=levels)
    if levels is None:
        raise ValueError("`labels` needs `levels` beside it")
    column = _classes(x).column
    levels = [as_level(column, level) for level in levels]
    renamed = column.to_series().astype(object).map(dict(zip(levels, labels, strict=True)))
    return _classes(renamed, levels=dict.fromkeys(labels))


def _cut(x: Any, breaks: Any, labels: Any = None, **options: Any) -> Any:
    if np.ndim(breaks) and (column := encode("", pd.Series(x))).is_numeric:
        breaks = column.cutoffs(np.asarray(breaks)) if np.asarray(breaks).dtype == float else breaks
    return pd.cut(x, breaks, labels=labels, **options)


def _scaling(x: Any, center: Any = True, scale: Any = True, ddof: float = 1) -> tuple[Any, Any]:
    """What to subtract and what to divide by."""
    x = np.asarray(as_numeric(x))
    centre = x.mean(axis=0) if center is True else 1.0 * center
    size = np.sqrt(((x - centre) ** 2).sum(axis=0) / (len(x) - ddof))
    return centre, size if scale is True else scale or 1.0


def _summary(method: str) -> Callable[..., Any]:
    def summarize(x: Any, *arguments: Any, probs: Any = None, na_rm: bool = True) -> Any:
        if method == "quantile":
            return np.asarray(x.quantile(*arguments or [probs]))[()]
        if arguments:
            advice = f"; for each row's own write p{method}(a, b)" * (method in ("min", "max"))
            raise ValueError(f"{method} takes one column{advice}")
        return getattr(pd.Series(x), method)()

    return summarize


def _listed(*items: Any) -> list[Any]:
    return [each for item in items for each in (item if np.ndim(item) else [item])]


def _arithmetic(library: Any, number: Callable[[Any], Any]) -> dict[str, Any]:
    """The functions of one row, in NumPy or in JAX."""

    def plain(name: str) -> Callable[[Any], Any]:
        return lambda x: getattr(library, name)(number(x))

    def log(x: Any, base: float | None = None) -> Any:
        return library.log(number(x)) / (1 if base is None else library.log(base))

    return {name: plain(name) for name in _PLAIN.split()} | {
        "np": library,
        "I": lambda x: x,
        "offset": lambda x: 1.0 * x,
        "log": log,
        "ln": log,
        "exp10": lambda x: 10.0**x,
        "ceiling": plain("ceil"),
        "round": lambda x, digits=0: library.round(number(x), digits),
        "pow": pow,
        "where": library.where,
        "ifelse": library.where,
        "pmin": lambda *parts: functools.reduce(library.minimum, parts),
        "pmax": lambda *parts: functools.reduce(library.maximum, parts),
        "as_numeric": number,
        "as_integer": plain("trunc"),
        "c": _listed,
        "_and": library.logical_and,
        "_or": library.logical_or,
        "_not": library.logical_not,
    }


class _Contrasts:
    """formulaic's `contr`, which is imported on first use."""

    def __getattr__(self, name: str) -> Any:
        if name == "treatment":
            return lambda base=None: Treatment(base)
        return getattr(importlib.import_module("formulaic.transforms").ContrastsRegistry, name)


def _of_formulaic(name: str) -> Callable[..., Any]:
    def call(*arguments: Any, **options: Any) -> Any:
        transforms = importlib.import_module("formulaic.transforms").TRANSFORMS
        return transforms[name](*arguments, **options)

    return call


CONTRASTS = {"Treatment": Treatment} | {
    name: _of_formulaic(name) for name in ("Poly", "Sum", "Helmert", "Diff")
}
CLASSES: dict[str, Any] = {
    "C": _classes,
    "relevel": lambda x, ref: _classes(x, Treatment(ref)),
    **dict.fromkeys(("factor", "as_factor", "as_character", "ordered", "as_ordered"), _factor),
}
SCALINGS: dict[str, Any] = {
    "center": _scaling,
    "scale": _scaling,
    "standardize": lambda x, center=True, rescale=True, ddof=0: _scaling(x, center, rescale, ddof),
}
_SUMMARIES = {"sd": _summary("std"), "len": len, "length": len} | {
    name: _summary(name) for name in ("mean", "median", "var", "min", "max", "sum", "quantile")
}
# These are summaries as methods and as NumPy's functions too.
SUMMARIES = _SUMMARIES.keys() | {"std", "average", "percentile", "ptp"}
SUMMARIES |= {f"nan{name}" for name in SUMMARIES}

IN_JAX = _arithmetic(jnp, lambda x: jnp.asarray(x, dtype=float)) | {
    "_in": lambda x, options: jnp.isin(x, jnp.array(_listed(options), dtype=float))
}
ON_HOST = (
    _arithmetic(np, as_numeric)
    | CONTRASTS
    | CLASSES
    | SCALINGS
    | SPLINES
    | _SUMMARIES
    | {name: _of_formulaic(name) for name in ("lag", "hashed")}
    | {"pd": pd, "contr": _Contrasts(), "cut": _cut}
    | {"_in": lambda x, options: pd.Series(x).isin(_listed(options))}
)


def is_arithmetic(name: str) -> bool:
    """Whether a function works on each row alone, in JAX as in NumPy."""
    module, _, function = name.rpartition(".")
    if module != "np":
        return name in IN_JAX
    is_ufunc = isinstance(getattr(np, function, None), np.ufunc) and function != "matmul"
    others = ("where", "clip", "round", "around", "sinc", "nan_to_num", "float64")
    return hasattr(jnp, function) and (is_ufunc or function in others)


def is_known(name: str) -> bool:
    return name in ON_HOST or hasattr(builtins, name)


def unknown(name: str) -> SurveyError:
    """The error for a function that formulas do not have, with what to write instead."""
    if name in _ADVICE:
        advice = f" {_ADVICE[name]}."
    elif callable(getattr(np, name, None)):
        advice = f" Write np.{name}."
    else:
        advice = suggestion(name, [known for known in ON_HOST if known != "c" and "_" not in known])
    shown = name.replace("as_", "as.").replace("is_", "is.")
    return SurveyError(
        f"{shown}() is not a term of a formula.{advice or ' Make the column with `assign`.'}"
    )

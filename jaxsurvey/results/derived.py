"""Functions of estimates: a user's own, and the differences or ratios between levels."""

from __future__ import annotations

import dataclasses
import itertools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd

from .._errors import SurveyError, hint, listing, warn
from ..design import Bools, Floats, Ints
from ..models import as_array, explained, leaf_names
from ..runtime import run_once
from ..variance import Outcome
from .layout import ONE_PSU, Layout

_MOST_SLOPES = 20_000_000  # comparisons × estimates


def transformed(
    outcome: Outcome, old: Layout, f: Callable[[jax.Array], Any]
) -> tuple[Outcome, Layout, Bools]:
    """The new estimates, and which of the old ones each depends on."""

    def flat(value: jax.Array) -> jax.Array:
        return as_array(f(value), "f").ravel()

    with explained("f"):
        returned = f(jnp.asarray(outcome.value))
        names = leaf_names(returned, "f")
        result, uses = outcome.mapped(flat)
    if not np.isfinite(result.value).all() and np.isfinite(outcome.value).all():
        raise SurveyError("`f` gives NaN or an infinite value at the estimates. Correct it.")
    uses |= ~uses.any(axis=1, keepdims=True)
    layout = old.combined(uses, _slopes(flat, outcome, old))
    layout = dataclasses.replace(layout, title=f"Transformation of: {old.title}", shows_tests=False)
    if not (isinstance(returned, jax.Array) and np.array_equal(uses, np.eye(len(outcome.value)))):
        layout = dataclasses.replace(
            layout, by={}, compared={}, domain=0 * layout.domain, terms=names, factors=names
        )
    return result, layout, uses


def compared(outcome: Outcome, old: Layout, reference: Any, ratio: bool) -> tuple[Outcome, Layout]:
    """Each term's differences, or ratios, between the levels of the last `by` column."""
    columns = [name for name in old.by if name not in old.compared]
    if not columns:
        raise SurveyError(
            "`differences` compares the levels of the last `by` column, and this result has none "
            "left. Estimate with `by=`, or use `transform` for a function of the terms."
        )
    name = columns[-1]
    later, earlier = _pairs(old, name, reference)

    def compare(value: jax.Array) -> jax.Array:
        return value[later] / value[earlier] if ratio else value[later] - value[earlier]

    if ratio and (zero := np.unique(earlier[outcome.value[earlier] == 0])).size:
        warn(
            f"There is no ratio to {listing(map(old.name, zero))}, which is 0. Choose another "
            "`reference`, or take differences."
        )
    result, _ = outcome.mapped(compare)
    value = np.where(np.isfinite(result.value), result.value, np.nan)
    uses = np.zeros((len(later), len(old.terms)), dtype=bool)
    uses[np.arange(len(later)), [later, earlier]] = True
    layout = old.combined(uses, _slopes(compare, outcome, old))
    df = np.full(len(later), old.design_df())
    if layout.copies:
        df = layout.copies.df(result.covariance(diagonal=True), df)

    pairs = old.domain[later], old.domain[earlier]
    domain, _ = pd.factorize(pairs[0] * (old.domain.max() + 1) + pairs[1])
    first = np.unique(domain, return_index=True)[1]
    by = {key: x.iloc[pairs[0][first]].reset_index(drop=True) for key, x in old.by.items()}
    levels = list(zip(by[name], old.by[name].iloc[pairs[1][first]], strict=True))
    sign = " / " if ratio else " - "
    texts = [sign.join(map(str, pair)) for pair in levels]
    parts = [(one, sign, other) for one, other in levels]
    return dataclasses.replace(result, value=value), dataclasses.replace(
        layout,
        title=f"{'Ratios' if ratio else 'Differences'} between the levels of {name}: {old.title}",
        by=by | {name: pd.Series(texts, name=name)},
        domain=domain,
        df=df,
        shows_tests=True,
        no_df=old.no_df if old.copies else ONE_PSU,
        compared={**old.compared, name: dict(zip(texts, parts, strict=True))},
    )


def _slopes(function: Callable[[jax.Array], jax.Array], outcome: Outcome, old: Layout) -> Floats:
    """The Jacobian, which only the copies need."""
    if old.copies is None:
        return np.empty((0, 0))
    slopes = run_once(jax.jacfwd(function), np.nan_to_num(outcome.value, nan=1))
    return np.where(np.isfinite(slopes), slopes, 0)


def _pairs(layout: Layout, name: str, reference: Any) -> tuple[Ints, Ints]:
    """The rows on each side of the comparisons: by the other columns, the pair, then the term."""
    base = None if reference is None else _level(layout, name, reference)
    levels = layout.by[name].tolist()
    others = [x.tolist() for key, x in layout.by.items() if key != name]
    groups: dict[tuple[Any, ...], dict[Any, dict[tuple[str, int], int]]] = {}
    for row, (domain, term) in enumerate(zip(layout.domain, layout.terms, strict=True)):
        group = groups.setdefault(tuple(x[domain] for x in others), {})
        rows = group.setdefault(levels[domain], {})
        rows[next((term, k) for k in itertools.count() if (term, k) not in rows)] = row
    found: list[tuple[int, int]] = []
    for group in groups.values():
        pairs = itertools.combinations(group, 2) if base is None else ((base, x) for x in group)
        for a, b in pairs:
            if a != b and a in group:
                found += [(row, group[a][key]) for key, row in group[b].items() if key in group[a]]
            if len(found) * len(layout.terms) > _MOST_SLOPES:
                raise SurveyError(
                    f"The levels of {name!r} give too many comparisons. Name a `reference`, or "
                    "use fewer domains or terms."
                )
    if not found:
        raise SurveyError(
            f"No term has an estimate at two levels of {name!r}, so there is nothing to compare. "
            "Put the column to compare last in `by`."
        )
    later, earlier = np.array(found, dtype=np.intp).T
    if len(alone := np.setdiff1d(np.arange(len(layout.terms)), found)):
        warn(
            f"{listing(map(layout.name, alone))} is left out: it has no counterpart at "
            + (f"another level of {name!r}." if base is None else f"{name}={base}.")
        )
    return later, earlier


def _level(layout: Layout, name: str, reference: Any) -> Any:
    """The level that `reference` names: by its value, or else by its text or its label."""
    levels = list(dict.fromkeys(layout.by[name].iloc[np.unique(layout.domain)].tolist()))
    labels = layout.value_labels.get(name, {})
    if not pd.api.types.is_list_like(reference) and not pd.isna(reference):
        found = [x for x in levels if x == reference] or [
            x for x in levels if str(reference) in (str(x), labels.get(x), layout.shown(name, x))
        ]
        if len(found) == 1:
            return found[0]
    known = [layout.shown(name, x) for x in levels]
    raise SurveyError(
        f"`reference` must be one level of {name!r}, and {reference!r:.60} is not."
        + hint(reference, known)
    )

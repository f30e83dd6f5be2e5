"""Wald's tests of a result's terms."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from .. import _arguments as arguments
from .._errors import SurveyError, hint, listing, warn
from ..design import Bools, Floats, Ints
from . import intervals, notes
from .hypothesis import Test, f_test, wald_statistic
from .labels import bare_column
from .layout import Layout

if TYPE_CHECKING:
    from .estimate import Estimate

_ROUNDING = 0.01  # how far from 1 the sum of a user's shares may be


def wald_test(
    result: Estimate, terms: str | Sequence[str] | None, contrast: Any, null: Any
) -> Test:
    rows = np.array(_rows(result._layout, terms))
    if contrast is None and (sets := _sets_of_shares(result, rows)):
        return _shares_test(result, sets, null)
    matrix = np.eye(len(result.value))[rows]
    if contrast is not None:
        weights = np.atleast_2d(arguments.finite_numbers(contrast, "contrast"))
        if weights.ndim > 2 or weights.shape[1] != len(matrix) or not weights.any():
            raise SurveyError(
                f"`contrast` needs a number for each of the {len(matrix)} terms, not all 0, "
                f"in each row. It has shape {np.shape(contrast)}."
            )
        matrix = weights @ matrix
    target = arguments.finite_numbers(null, "null")
    if target.shape not in ((1,), (len(matrix),)):
        raise SurveyError(f"`null` must be one number or {len(matrix)}, not {target.size}.")
    is_log = result._interval is intervals.log
    if is_log:
        if (target < 0).any():
            raise SurveyError(f"`null` must be a positive ratio, such as 1, not {null!r:.60}.")
        target = np.log(np.where(target == 0, 1, target))
    name = _hypothesis(len(matrix), terms, contrast, np.exp(target) if is_log else target)
    if contrast is None and result._layout.shows_tests and not target.any():
        matrix, target = matrix[_not_implied(result._layout, rows)], target[:1]
    about = notes.of_tests(result, np.flatnonzero(matrix.any(axis=0)))
    return f_test(name, *_f(result, matrix, target), notes=about)


def _hypothesis(count: int, terms: str | Sequence[str] | None, contrast: Any, null: Floats) -> str:
    """The title says what was tested, so that a test against 0 is not read as one of equality."""
    noun = "estimate" if contrast is None else "contrast"
    of = "" if terms is None else f" of {listing(arguments.names(terms, 'terms'))}"
    values = listing(f"{x:g}" for x in (null if np.ptp(null) else null[:1]))
    if count == 1:
        return f"Wald test that the {noun}{of} is {values}"
    return f"Wald test that the {count:,} {noun}s{of} are {values}"


def _not_implied(layout: Layout, rows: Ints) -> Bools:
    """Of comparisons, those that do not follow from earlier ones, as 3 - 2 from 2 - 1 and 3 - 1."""
    kept, keys = np.ones(len(rows), dtype=bool), layout.domain_keys()
    for name, pairs in layout.compared.items():
        place = list(layout.by).index(name)
        linked: dict[tuple[Any, ...], set[tuple[Any, ...]]] = {}
        for at in np.flatnonzero(kept):
            key, term = keys[rows[at]], layout.terms[rows[at]]
            ends = [(*key[:place], x, *key[place + 1 :], term) for x in pairs[key[place]][::2]]
            later, earlier = (linked.get(end, {end}) for end in ends)
            kept[at] = later is not earlier
            joined = later | earlier
            linked |= dict.fromkeys(joined, joined)
    return kept


def equality_test(result: Estimate) -> Test:
    """That all rows are equal, on the df of their `differences`. An error holds only the cause."""
    layout, count = result._layout, len(result.value)
    if count < 2:
        raise SurveyError("it has values in one domain alone")
    matrix = np.eye(count)[1:] - np.eye(count)[0]
    covariance, df = matrix @ result.cov @ matrix.T, np.full(count - 1, layout.design_df())
    if layout.copies:
        df = layout.copies.mapped(matrix).df(np.diag(covariance), df)
    if df.min() < 1:
        raise SurveyError("no degrees of freedom are left")
    try:
        statistic = wald_statistic(matrix @ result.value, covariance) / (count - 1)
    except SurveyError:
        raise SurveyError("the differences have a singular covariance") from None
    name = f"Wald test of equal domains: {layout.title}"
    return f_test(name, statistic, count - 1, df.min(), notes=notes.of_tests(result))


def _f(result: Estimate, matrix: Floats, target: Floats) -> tuple[float, int, float]:
    """The statistic, and its two degrees of freedom."""
    layout, found, used = result._layout, result._summary, matrix.any(axis=0)
    covariance = result.cov[np.ix_(used, used)]
    if result._interval is intervals.log:
        found = intervals.logarithm(found)
        covariance = covariance / np.outer(result.value[used], result.value[used])
    if len(lacking := np.flatnonzero(used & np.isnan(found.se))):
        names = listing(map(layout.name, lacking))
        raise SurveyError(f"{names} has no standard error. Test the other terms.")
    matrix, df = matrix[:, used], layout.df[used].min()
    statistic = wald_statistic(matrix @ found.value[used] - target, matrix @ covariance @ matrix.T)
    if df < 1:
        warn("The test has no p-value: no degrees of freedom are left.")
    return statistic / len(matrix), len(matrix), df


def _sets_of_shares(result: Estimate, rows: Ints) -> list[Ints]:
    """The rows in sets that each must sum to 1, if they all fall in such sets."""
    layout, sets = result._layout, dict[tuple[int, str], list[int]]()
    for row in rows:
        sets.setdefault((layout.part[row], layout.factors[row]), []).append(row)
    for own in sets.values():
        if len(own) < 2 or not abs(result.value[own].sum() - 1) < 1e-9:
            return []
        covariance = result.cov[np.ix_(own, own)]
        if not abs(covariance.sum()) <= 1e-9 * np.trace(covariance) + 1e-25:
            return []
    return [np.array(own) for own in sets.values()]


def _shares_test(result: Estimate, sets: list[Ints], null: Any) -> Test:
    """One test of all sets, or one of each domain if `null` has the shares of just one."""
    layout, name = result._layout, "Wald test of the shares"
    if isinstance(null, Mapping | pd.Series):
        targets, is_joint = [_by_level(layout, own, dict(null)) for own in sets], False
    else:
        given, rows = arguments.finite_numbers(null, "null"), np.sort(np.concatenate(sets))
        is_joint = given.shape == rows.shape
        if not is_joint and any(given.shape not in ((1,), own.shape) for own in sets):
            raise SurveyError(
                f"`null` needs a share for each of the {len(sets[0])} levels, not {given.size}."
            )
        targets = [
            given[np.searchsorted(rows, own)] if is_joint else np.resize(given, len(own))
            for own in sets
        ]
    free = [_constraints(result, own, x) for own, x in zip(sets, targets, strict=True)]
    domains = np.array([layout.domain[own[0]] for own in sets])
    if is_joint or len(sets) == 1 or len(set(domains)) < len(sets):
        matrix, target = map(np.concatenate, zip(*free, strict=True))
        return f_test(name, *_f(result, matrix, target), notes=notes.of_tests(result))
    by = {
        column: levels.iloc[domains].reset_index(drop=True)
        for column, levels in layout.by.items()
        if all(levels.iloc[layout.domain[own]].nunique() == 1 for own in sets)
    }
    found = np.full((3, len(sets)), np.nan)
    for at, (own, constraints) in enumerate(zip(sets, free, strict=True)):
        try:
            found[:, at] = _f(result, *constraints)
        except SurveyError as error:
            warn(f"There is no test in the domain of {layout.name(own[0])}. {error}")
    about = by, layout.value_labels, notes.of_tests(result)
    return f_test(name, found[0], found[1], found[2], *about)


def _by_level(layout: Layout, rows: Ints, null: dict[Any, Any]) -> Floats:
    column = layout.factors[rows[0]]
    levels = [layout.terms[row].removeprefix(f"{column}=") for row in rows]
    labels = {x: str(code) for code, x in layout.value_labels.get(column, {}).items()}
    given = {}
    for level, share in null.items():
        spellings = str(level), str(level).removesuffix(".0"), labels.get(level)
        given[next((x for x in spellings if x in levels), level)] = share
    if set(given) != set(levels):
        raise SurveyError(
            f"`null` needs a share for each level of {column!r}: {listing(levels, 12)}. It has "
            f"{listing(null, 12)}."
        )
    return arguments.finite_numbers([given[level] for level in levels], "null")


def _constraints(result: Estimate, rows: Ints, shares: Floats) -> tuple[Floats, Floats]:
    """All levels but one, which follows from the others."""
    total = shares.sum()
    if (shares < 0).any() or min(abs(total - 1), abs(total / 100 - 1)) > _ROUNDING + 1e-12:
        raise SurveyError(
            f"These are all the shares of {result._layout.factors[rows[0]]!r}, so `null` must hold "
            f"shares that sum to 1, or to 100. They sum to {total:.6g}."
        )
    # A level that nobody holds, and that the null gives to nobody, constrains nothing.
    kept = np.flatnonzero((result.value[rows] != 0) | (shares != 0))
    kept = kept[:-1] if len(kept) > 1 else kept
    return np.eye(len(result.value))[rows[kept]], shares[kept] / total


def _rows(layout: Layout, terms: str | Sequence[str] | None) -> list[int]:
    if terms is None:
        return list(range(len(layout.terms)))
    rows: list[int] = []
    for term in arguments.names(terms, "terms", required=True):
        pairs = zip(layout.terms, layout.factors, strict=True)
        found = [row for row, pair in enumerate(pairs) if term in pair]
        found = found or [row for row, x in enumerate(layout.factors) if bare_column(x) == term]
        if not found:
            known = list(dict.fromkeys([*layout.factors, *layout.terms]))
            raise SurveyError(f"This result has no term {term!r}.{hint(term, known)}")
        rows += found
    return list(dict.fromkeys(rows))

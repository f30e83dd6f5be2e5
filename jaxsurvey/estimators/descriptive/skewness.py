"""Cautions for estimates that are too skewed for estimate ± t · se.

With uᵢ = wᵢ(yᵢ − ȳ), a mean's skewness is about Σu³/(Σu²)^1.5. With equal weights that is γ/√n, so
a bound of 0.2 is Cochran's rule that n should pass 25γ². `benchmarks/check_cautions.py` has the
coverage on each side of these bounds.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Mapping, Sequence
from functools import cache, partial

import numpy as np

from ...design import Bools, Floats, Ints, ranks, sum_by
from ...results import Caution, Layout
from ...rows import Domains

_MOST_FOR_MEAN, _MOST_FOR_INEQUALITY = 0.2, 0.125
_SKEWED_ITEM = 1.0  # Below it, a mean's skewness is the chance of a few large weights.
_FEWEST_FOR_INEQUALITY, _FEWEST_FOR_CORRELATION = 150, 50  # units
_SKEWED = "The values are too skewed for so few units: merge domains, or use quantiles or logs."


def of_means(layout: Layout, domains: Domains) -> Layout:
    """For means and totals. The shares of a column's levels are not judged."""
    amounts = set(layout.terms) & set(layout.factors)

    @cache
    def is_skewed(name: str) -> Bools:
        return _is_skewed(domains, [name]) if name in amounts else np.zeros(domains.count, bool)

    def of_kind(is_share: bool, name: str) -> Bools:
        if not is_skewed(name).any():
            return is_skewed(name)
        values = domains.table.column(name).values[domains.visible]
        return is_skewed(name) & (((values == 0) | (values == 1)).all() == is_share)

    layout = _cautioned(layout, _SKEWED, partial(of_kind, False))
    # Ratios of such shares are on the log scale, and their differences are less skewed.
    reason = "Few units differ from the rest: for a share, use proportion(), or merge domains."
    return _cautioned(layout, reason, partial(of_kind, True), is_inherited=False)


def of_ratios(layout: Layout, domains: Domains, columns: Mapping[str, Sequence[str]]) -> Layout:
    """`columns` has each term's numerator and denominator."""
    return _cautioned(layout, _SKEWED, lambda term: _is_skewed(domains, columns[term]))


def _is_skewed(domains: Domains, names: Sequence[str]) -> Bools:
    rows = _Rows(domains, names)
    deviations = rows.deviations(*rows.values)
    skewed = rows.skewness_of_mean(deviations) > _MOST_FOR_MEAN
    return skewed & (rows.skewness(deviations) > _SKEWED_ITEM) if skewed.any() else skewed


def of_variances(layout: Layout, domains: Domains) -> Layout:
    def is_skewed(name: str) -> Bools:
        rows = _Rows(domains, [name])
        squares = rows.deviations(*rows.values) ** 2
        return rows.skewness_of_mean(rows.deviations(squares)) > _MOST_FOR_MEAN

    reason = "A few far values make much of the variance: merge domains, or use quantiles."
    return _cautioned(layout, reason, is_skewed)


def of_inequality(layout: Layout, domains: Domains) -> Layout:
    def is_skewed(name: str) -> Bools:
        rows = _Rows(domains, [name])
        skewed = rows.skewness_of_mean(rows.deviations(*rows.values)) > _MOST_FOR_INEQUALITY
        return skewed | (domains.n < _FEWEST_FOR_INEQUALITY)

    reason = "So few units tend to understate inequality: merge domains, or use quantiles."
    return _cautioned(layout, reason, is_skewed)


def of_correlations(layout: Layout, domains: Domains) -> Layout:
    reason = f"A correlation needs about {_FEWEST_FOR_CORRELATION} units: merge domains."
    return _cautioned(layout, reason, lambda _: domains.n < _FEWEST_FOR_CORRELATION)


def _cautioned(
    layout: Layout, reason: str, by_domain: Callable[[str], Bools], *, is_inherited: bool = True
) -> Layout:
    """`by_domain` is asked about each of the layout's factors."""

    @cache
    @np.errstate(all="ignore")
    def rows() -> Bools:
        found = {factor: by_domain(factor) for factor in set(layout.factors)}
        pairs = zip(layout.factors, layout.domain, strict=True)
        return np.array([found[factor][domain] for factor, domain in pairs])

    caution = Caution(reason, rows, is_inherited)
    return dataclasses.replace(layout, cautions=[*layout.cautions, caution])


class _Rows:
    """The domains' rows, without the recipients that stand for a whole pool of donors."""

    def __init__(self, domains: Domains, names: Sequence[str]) -> None:
        table, listed = domains.table, domains.visible
        for pool in table.pools:
            listed = listed & ~pool.recipients(names)
        rows = slice(None) if listed.all() else np.flatnonzero(listed)
        self.values = [table.column(name).values[rows] for name in names]
        self._weight, self._domain = table.weight[rows], domains.domain[rows]
        self._unit = None if table.origin is None else table.origin[rows]
        self._count, self._scale = domains.count, self._weight
        if (removed := domains.chain.sample.removed_share()) is not None:
            # A unit that was certain to be drawn adds no error, however large it is.
            self._scale = self._weight * np.sqrt(1 - removed[table.unit[rows]])

    def deviations(self, y: Floats, x: Floats | float = 1.0) -> Floats:
        """y less its domain's ratio times x."""
        ratio = self._total(self._weight * y) / self._total(self._weight * x)
        return y - ratio[self._domain] * x

    def skewness(self, deviations: Floats) -> Floats:
        squares = self._weight * deviations**2
        cubes = self._total(squares * deviations) * np.sqrt(self._total(self._weight))
        return abs(cubes) / self._total(squares) ** 1.5

    def skewness_of_mean(self, deviations: Floats) -> Floats:
        u, domain = self._scale * deviations, self._domain
        if self._unit is not None:  # A unit's imputed rows count as one.
            pair, pairs = ranks(self._unit * self._count + domain)
            u, domain = sum_by(pair, u, len(pairs)), pairs % self._count
        squares = u * u
        return abs(self._total(squares * u, domain)) / self._total(squares, domain) ** 1.5

    def _total(self, values: Floats, domain: Ints | None = None) -> Floats:
        if self._count == 1:
            return values.sum(keepdims=True)
        return sum_by(self._domain if domain is None else domain, values, self._count)

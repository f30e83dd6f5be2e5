"""A paper's first table: each column's mean or shares, overall and by domain, with a test."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from ... import _arguments as arguments
from ..._errors import SurveyError, counted, listing
from ...design import Column, Floats, Ints, is_number, no_answer_codes, number_in
from ...results import (
    COLUMNS,
    NUMBERS,
    Described,
    Estimate,
    FirstTable,
    Layout,
    Test,
    equality_test,
    notes as footnotes,
)
from ...rows import Chain, completed_chains, select
from ..pooling import pooled
from . import chisq, means
from .cells import cell_table

Key: TypeAlias = tuple[Any, ...]  # a domain's values of the `by` columns; empty for all rows


def describe(
    chain: Chain,
    columns: object,
    categorical: object,
    continuous: object,
    by: object,
    missing: object,
) -> FirstTable:
    names = arguments.distinct_names(columns, "columns", required=True)
    outer = arguments.distinct_names(by, "by")
    coded = arguments.names(categorical, "categorical")
    amounts = arguments.names(continuous, "continuous")
    for name in {*coded, *amounts} - set(names):
        raise SurveyError(f"{name!r} is given a kind, but is not in `columns`. Add it there.")
    for name in amounts:
        chain.table.column(name).require_numeric("`continuous`")
        if name in coded:
            raise SurveyError(f"{name!r} is in `categorical` and in `continuous`. Keep it in one.")
    for name in set(outer) & set(COLUMNS):
        raise SurveyError(f"`by` names {name!r}, which is a column of the result. Rename it.")
    copies = completed_chains(chain)
    layouts = [Layout.of(select(one, (), outer, missing), "", [""]) for one in copies]
    for one in copies:
        select(one, [name for name in names if _is_reported(one, [name])], (), missing)
        if missing == "raise":
            select(one, names)
    everywhere = set.intersection(*(set(layout.domain_keys()) for layout in layouts))
    keys = [(), *(key for key in layouts[0].domain_keys() if key and key in everywhere)]
    sizes = _sizes(copies, [], outer, keys)

    described, untested, sources, estimated = [], [], [], []
    for name in names:
        has_levels = name in coded or (name not in amounts and _has_levels(copies[0], name))
        results = [
            _estimate(chain, name, has_levels, within)
            for within in dict.fromkeys([(), outer])
            if all(_is_reported(one, [name, *within]) for one in copies)
        ]
        test = None
        if len(results) > 1 and name not in outer:
            try:
                test = _test(chain, name, outer) if has_levels else equality_test(results[1])
            except SurveyError as error:
                untested.append(f"No test for {name}: {str(error).removesuffix('.')}.")
        n = _sizes(copies, [name], outer, keys)
        terms = [term for result in results for term in result._layout.terms]
        levels = list(dict.fromkeys(x.removeprefix(f"{name}=") for x in terms))
        numbers = _numbers(results, keys, list(dict.fromkeys(terms)))
        counts = n, sizes - n, _not_asked(copies, name, outer, keys, sizes - n)
        described.append(Described(name, levels if has_levels else None, numbers, *counts, test))
        sources += [
            x for one in results for x in footnotes.sources(one._layout, one._outcome.method)
        ]
        estimated += [result._layout for result in results]

    notes = ["Means and percentages are weighted. n counts the sampled units with a value."]
    notes += _about_domains(copies, outer, described)
    notes += [*untested, *dict.fromkeys(sources), *footnotes.of_small_domains(*estimated)]
    domains = pd.DataFrame(keys[1:], columns=list(outer), dtype=object)
    first = layouts[0]
    return FirstTable(described, domains, sizes, first.value_labels, first.column_labels, notes)


def _has_levels(chain: Chain, name: str) -> bool:
    """Labels and Booleans have levels, and so do codes that all have one, but for a scale."""
    table, column = chain.table, chain.table.column(name)
    if table.moves(name):
        return False
    labels = table.data.value_labels.get(name)
    if column.levels is not None or not labels:
        return column.levels is not None
    held = set(np.unique(column.values[table.visible & ~column.gaps]))
    return held <= set(labels) and not held <= _scale(column)


def _scale(column: Column) -> set[float]:
    """The codes of a scale such as 0 to 10, with words at its ends and mostly numerals between."""
    labels, unanswered = column.value_labels, no_answer_codes(column)
    codes = sorted(x for x in labels if is_number(x) and x not in unanswered)
    is_numeral = [number_in(labels[x]) == x for x in codes]
    is_scale = 2 * sum(is_numeral) > len(codes) and not (is_numeral[0] or is_numeral[-1])
    return set(codes) if is_scale and not np.ptp(np.diff(codes)) else set()


def _is_reported(chain: Chain, names: Sequence[str]) -> bool:
    gaps = np.any([chain.table.column(name).gaps for name in names], axis=0)
    return bool((chain.table.visible & ~gaps).any())


def _sizes(
    copies: Sequence[Chain], reads: Sequence[str], by: Sequence[str], keys: Sequence[Key]
) -> Ints:
    """The units with a value in each domain. One whose domain was imputed counts by its fractions,
    or by its share of the copies, so that the domains add up."""
    sizes = dict.fromkeys(keys, 0.0)
    for one in copies:
        for within in dict.fromkeys([(), tuple(by)]):
            if not _is_reported(one, [*reads, *within]):
                continue
            domains = select(one, reads, within, "drop", degree=1)
            seen, table = domains.visible, domains.table
            counts = domains.n
            if table.origin is not None and one.sample.units is None:
                fraction = np.asarray(table.rows.fraction)[seen]
                counts = np.bincount(domains.domain[seen], fraction, domains.count)
            for key, count in zip(Layout.of(domains, "", [""]).domain_keys(), counts, strict=True):
                if key in sizes:
                    sizes[key] += count / len(copies)
    return np.rint(list(sizes.values())).astype(np.intp)


def _not_asked(
    copies: Sequence[Chain], name: str, by: Sequence[str], keys: Sequence[Key], gaps: Ints
) -> Ints:
    """Those of the gaps that are there by design: all but the ones that a value could fill."""
    if name not in copies[0].table.skipped:
        return 0 * gaps

    def lacking(one: Chain) -> Chain:
        table, column = one.table, one.table.column(name)
        is_missing = column.gaps & ~table.skipped[name]
        marks = {f"{name} is missing": Column(name, np.where(is_missing, 1, np.nan))}
        table = dataclasses.replace(table, filled={**table.filled, **marks})
        return dataclasses.replace(one, table=table)

    missing = _sizes(list(map(lacking, copies)), [f"{name} is missing"], by, keys)
    return np.maximum(gaps - missing, 0)


def _estimate(chain: Chain, name: str, has_levels: bool, by: Sequence[str]) -> Estimate:
    if has_levels:
        return pooled(chain, lambda one: means.proportion(one, name, "logit", by, "drop"))
    return pooled(chain, lambda one: means.mean(one, name, by, "drop", are_amounts=True))


def _numbers(results: Sequence[Estimate], keys: Sequence[Key], terms: Sequence[str]) -> Floats:
    numbers = np.full((len(keys), max(len(terms), 1), len(NUMBERS)), np.nan)
    place = {key: at for at, key in enumerate(keys)}
    for result in results:
        rows = result.to_frame()[list(NUMBERS)].to_numpy(dtype=float)
        for key, term, row in zip(
            result._layout.domain_keys(), result._layout.terms, rows, strict=True
        ):
            if key in place:
                numbers[place[key], terms.index(term)] = row
    return numbers


def _test(chain: Chain, name: str, by: Sequence[str]) -> Test:
    """Rao and Scott's, of the column against the domains."""
    across = ", ".join(by)
    if len(by) > 1:
        chain = chain.everywhere(lambda one: _crossed(one, by, across))
    test, reasons = chisq.independence(cell_table(chain, (name, across), (), "drop"), "rao-scott")
    if reasons:
        raise SurveyError(reasons[0])
    return test


def _crossed(chain: Chain, by: Sequence[str], name: str) -> Chain:
    """The chain with a column that holds each row's domain."""
    domains = select(chain, (), by, "drop")
    labels = pd.Index([f"{key}" for key in Layout.of(domains, "", [""]).domain_keys()])
    column = Column(name, np.where(domains.inside, domains.domain, np.nan), labels)
    table = dataclasses.replace(domains.table, filled={**domains.table.filled, name: column})
    return dataclasses.replace(domains.chain, table=table)


def _about_domains(
    copies: Sequence[Chain], by: Sequence[str], described: Sequence[Described]
) -> list[str]:
    if not by:
        return []
    kinds = {column.levels is None for column in described if column.test}
    tests = ["Wald's F test for means"] * (True in kinds)
    tests += ["Rao and Scott's F test for percentages"] * (False in kinds)
    notes = [f"p compares the domains: {listing(tests)}."] * bool(tests)
    lost = round(float(np.mean([_without_domain(one, by) for one in copies])))
    if lost:
        notes.append(f"Overall includes {counted(lost, 'unit')} without {' or '.join(by)}.")
    return notes


def _without_domain(chain: Chain, by: Sequence[str]) -> float:
    table = chain.table
    lacking = table.visible & np.any([table.column(name).gaps for name in by], axis=0)
    if chain.sample.units is not None:
        return len(np.unique(chain.sample.units[table.unit[lacking]]))
    return float(np.asarray(table.rows.fraction)[lacking].sum())

"""The results of several copies or draws, brought to the same rows so that they can be pooled."""

from __future__ import annotations

import dataclasses
import re
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._errors import SurveyError, listing, warn
from ..design import Ints
from ..results import Layout
from ..rows import Chain
from ..variance import Outcome


class Found(NamedTuple):
    outcome: Outcome
    layout: Layout


def aligned(found: Sequence[Found], chains: Sequence[Chain], noun: str) -> list[Found]:
    """An imputed `by` column can give each its own domains, of which the common ones stay."""
    domains = [_domains(each.layout) for each in found]
    everywhere = set.intersection(*map(set, domains))
    if not everywhere:
        raise SurveyError(f"No domain occurs in all the {noun}. Use `by` columns with few classes.")
    if lacking := sorted(set().union(*domains) - everywhere, key=str):
        names = (", ".join(map("{}={}".format, found[0].layout.by, key)) for key in lacking)
        warn(
            f"The domain {listing(f'({name})' for name in names)} is left out: it is empty in "
            f"some of the {noun}. Merge it with another."
        )
    kept = []
    for each, keys in zip(found, domains, strict=True):
        rows = np.flatnonzero([key in everywhere for key in keys])
        kept.append(Found(each.outcome.take(rows), each.layout.take(rows)) if lacking else each)
    first = kept[0].layout
    for at, (outcome, layout) in enumerate(kept):
        for one, other in ((first, layout), (layout, first)):
            if len(absent := np.flatnonzero(places(one, other) < 0)):
                raise mismatch(one, absent, chains, noun)
        order = places(first, layout)
        if (np.diff(order) < 0).any():
            kept[at] = Found(outcome.take(order), layout.take(order))
    return kept


def with_empty_domains(found: Sequence[Found]) -> list[Found]:
    """For totals: each copy with every domain, and 0 in those that it lacks."""
    layouts = [each.layout for each in found]
    if len({frozenset(_domains(layout)) for layout in layouts}) == 1:
        return list(found)
    labels = pd.concat([pd.DataFrame(dict(layout.by)) for layout in layouts]).drop_duplicates()
    labels = labels.sort_values(list(layouts[0].by), ignore_index=True)
    terms = np.flatnonzero(layouts[0].domain == 0)
    domain = np.repeat(np.arange(len(labels)), len(terms))
    whole = dataclasses.replace(
        layouts[0].take(np.tile(terms, len(labels))),
        by={name: labels[name] for name in layouts[0].by},
        domain=domain,
        part=domain,
    )
    rows = [places(whole, layout) for layout in layouts]
    df = np.nanmean([np.append(x.df, np.nan)[at] for x, at in zip(layouts, rows, strict=True)], 0)

    def padded(each: Found, rows: Ints) -> Found:
        has, rows = rows >= 0, np.maximum(rows, 0)
        own = each.layout.take(rows)
        layout = dataclasses.replace(
            whole,
            df=df,
            n=own.n * has,
            population=lambda: own.population() * has,
            design_df=own.design_df,
            cautions=[x.mapped(lambda flags: flags & has) for x in own.cautions],
        )
        value = np.where(has, each.outcome.value[rows], 0)
        return Found(each.outcome.rescaled(value, has.astype(np.float64), rows), layout)

    return list(map(padded, found, rows))


def places(rows: Layout, among: Layout) -> Ints:
    """Where each row stands in another layout, or -1."""
    own, other = (list(zip(_domains(x), x.terms, strict=True)) for x in (rows, among))
    if own == other:
        return np.arange(len(own))
    place = {key: row for row, key in enumerate(other)}
    return np.array([place.get(key, -1) for key in own], dtype=np.intp)


def mismatch(layout: Layout, rows: Ints, chains: Sequence[Chain], noun: str) -> SurveyError:
    rare = _rare_levels(layout.title, chains)
    return SurveyError(
        f"The {noun} cannot be pooled, because some lack {listing(map(layout.name, rows))}. "
        + f"Not all of them hold {listing(rare)}. " * bool(rare)
        + "Merge rare levels; for shares and counts, a pandas categorical keeps all its levels. "
        "An item that is imputed as an amount has no levels."
    )


def _rare_levels(title: str, chains: Sequence[Chain]) -> list[str]:
    """A reference level has no term, so the terms alone would name the wrong level."""
    rare: list[str] = []
    for name in chains[0].table.names:
        if re.search(rf"(?<!\w){re.escape(name)}(?!\w)", title):
            tables = (chain.table for chain in chains)
            held = [set(x.column(name).take(np.flatnonzero(x.visible)).classes[1]) for x in tables]
            if max(map(len, held)) <= 50:
                rare += sorted(f"{name}={x}" for x in set.union(*held) - set.intersection(*held))
    return rare


def _domains(layout: Layout) -> list[tuple[Any, ...]]:
    """Each row's values of the `by` columns."""
    labels = list(zip(*layout.by.values(), strict=True))
    return [labels[domain] if labels else () for domain in layout.domain]

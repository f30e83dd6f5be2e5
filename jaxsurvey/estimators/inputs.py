"""What several estimators ask of the columns that they read."""

import dataclasses
from collections.abc import Iterator, Sequence

import numpy as np

from .._errors import counted
from ..design import Floats, stray_codes, text_of, warn_of_no_answer
from ..results import Interval, intervals
from ..rows import Chain, Domains, select

WEIGHT_ADVICE = "The weights must not sum to 0, and the values must be of ordinary size."


def select_numbers(
    chain: Chain,
    names: Sequence[str],
    by: object,
    missing: object,
    purpose: str,
    degree: int | None = None,
    classes: Sequence[str] = (),
    key: str | None = None,
) -> Domains:
    """`select`, for columns that must hold numbers."""
    for name in names:
        chain.table.column(name).require_numeric(purpose)
    domains = select(chain, names, by, missing, classes=classes, degree=degree, key=key)
    return as_amounts(domains, names)


def as_amounts(domains: Domains, names: Sequence[str]) -> Domains:
    """Warn of labelled codes for no answer, and note those that are a guess."""
    warn_of_codes(domains, names)
    return dataclasses.replace(domains, notes=list(notes_on_codes(domains, names)))


def notes_on_codes(domains: Domains, names: Sequence[str]) -> Iterator[str]:
    table = domains.table
    for name in dict.fromkeys(names):
        if name not in table.data or not (codes := stray_codes(table.data.column(name))):
            continue
        values = table.column(name).values
        rows = np.isin(values, codes) & domains.visible
        if rows.any():
            held = " or ".join(map(text_of, np.unique(values[rows]).tolist()))
            yield (
                f"Caution: {name} is {held} in {counted(table.count_units(rows), 'unit')}, taken "
                "as an amount. If that is a code, declare it missing."
            )


def warn_of_codes(domains: Domains, names: Sequence[str]) -> None:
    """For columns that count as amounts, where a code such as 98 may stand for "don't know"."""
    for name in dict.fromkeys(names):
        if domains.table.data.value_labels.get(name):
            warn_of_no_answer(domains.table.reported(name), domains.visible)


def warn_if_distorted(chain: Chain, names: Sequence[str], statistic: str) -> None:
    """Deterministic imputation fills in means, so it is right for means and totals alone."""
    chain.warn_of_bias(names, f"this {statistic} is")


def share_interval(domains: Domains, names: Sequence[str]) -> Interval:
    """For a measure of these amounts that lies from 0 to 1 unless there are losses."""
    table = domains.table
    has_losses = any(((table.column(name).values < 0) & domains.visible).any() for name in names)
    return intervals.wald if has_losses else intervals.fraction


def origins(domains: Domains, names: Sequence[str]) -> Floats:
    """A value from each domain to measure from, so that squares keep their digits."""
    rows = domains.examples()
    return np.column_stack([domains.table.column(name).take(rows).values for name in names])

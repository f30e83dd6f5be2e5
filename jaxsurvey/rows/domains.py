"""Which rows an estimator sees, and the domains that they fall in."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from .. import _arguments as arguments
from .._errors import SurveyError, listing
from .._limits import require_within
from ..design import Bools, Column, Floats, Ints, crossed, firsts, ranks
from .chain import Chain
from .expansion import expand, expand_classes, expand_discrete
from .levels import with_shared
from .table import Table
from .view import View, plan_view

RESULT_COLUMNS = ("term", "estimate", "se", "ci_low", "ci_high", "df", "n")


@dataclasses.dataclass(frozen=True)
class Domains:
    """The rows of `chain.table` that count, and each one's domain."""

    chain: Chain
    inside: Bools
    domain: Ints  # meaningless outside
    labels: dict[str, pd.Series[Any]]  # for each `by` column, its value in each domain
    n: Ints
    df: Floats
    key: str | None = None
    is_whole: bool = False
    notes: Sequence[str] = ()  # on the columns that are read, for the foot of a result

    @property
    def count(self) -> int:
        return len(self.n)

    @property
    def table(self) -> Table:
        return self.chain.table

    @property
    def visible(self) -> Bools:
        return self.inside & self.table.visible

    def name(self, domain: int) -> str:
        """A domain, for a message."""
        return ", ".join(f"{name}={labels.iloc[domain]}" for name, labels in self.labels.items())

    def merged(self) -> Domains:
        """The same rows as one domain."""
        return _partition(self.chain, self.inside, self.visible, [])

    def examples(self) -> Ints:
        """A visible row of each domain."""
        rows = np.flatnonzero(self.visible)
        return rows[firsts(self.domain[rows], self.count)]

    def levels(self, name: str) -> tuple[Floats, list[str]]:
        """A column's levels, as the kernel sees them and as labels.

        As in R, these are the values that occur inside, or all that the column's type declares.
        """
        _require_classes(self.table, name, self.inside)
        column = self.table.column(name)
        if isinstance(column.levels, pd.CategoricalIndex) or (
            column.levels is not None and column.is_numeric
        ):
            present = column.with_values(np.arange(len(column.levels)))
        else:
            present = column.with_values(ranks(column.raw[self.visible])[1])
        require_within("levels", len(present), f"Check that {name!r} holds classes, not amounts.")
        return with_shared(present)

    def view(
        self,
        reads: Sequence[str],
        *,
        extra: Mapping[str, NDArray[Any]] | None = None,
        degree: int | None = None,
    ) -> View:
        """Plan the sums by domain; see `plan_view`. `row.columns[k]` is the column `reads[k]`."""
        return plan_view(
            self.table,
            self.inside,
            dict(enumerate(reads)),
            domain=self.domain,
            count=self.count,
            extra=extra,
            degree=degree,
            key=None if self.key is None else list(reads).index(self.key),
            whole=self.is_whole,
        )


def select(
    chain: Chain,
    reads: Sequence[str],
    by: object = None,
    missing: object = "raise",
    *,
    classes: Sequence[str] = (),
    degree: int | None = None,
    key: str | None = None,
    whole: bool = False,
) -> Domains:
    """Check the columns that an estimator reads, and find its domains.

    Text columns, and those in `classes`, are made readable row by row. `degree` is as in
    `plan_view`. `key` names the column for `Sums.by_key`, and `whole` asks for `Sums.columns`.
    """
    by = arguments.distinct_names(by, "by")
    drop = arguments.choice(missing, "missing", ("raise", "drop")) == "drop"
    for name in set(by) & set(RESULT_COLUMNS):
        raise SurveyError(f"`by` names {name!r}, which is a column of every result. Rename it.")
    needed = list(dict.fromkeys([*reads, *by]))
    if chain.table.pools:
        labelled = [name for name in reads if not chain.table.column(name).is_numeric]
        chain = expand_classes(chain, [*by, *classes, *labelled])
        for place in range(len(chain.table.pools) * whole):
            chain = expand(chain, lambda table, k=place: table.pools[k].recipients(reads))  # type: ignore[misc]
        chain = chain if degree else expand_discrete(chain, reads)
    table = chain.table
    columns = {name: table.column(name) for name in needed}
    inside = table.active
    if drop:
        for column in columns.values():
            inside = inside if column.is_finite else inside & ~column.gaps
    for name, column in columns.items():
        column.require_no_infinite(inside)
        way_on = 'Either impute it, or pass missing="drop" to treat the complete rows as a domain.'
        if "imputation" in chain.reports and name in chain.reports["imputation"].terms:
            way_on = 'If they were not asked, leave them out with `subset` or missing="drop".'
        table.require_complete(name, inside, "`by`" if name in by else "a needed column", way_on)
    for name in by:
        _require_classes(table, name, inside)
    visible = inside & table.visible
    if not visible.any():
        for column in columns.values():
            column.require_any(table.visible)
        raise SurveyError(
            f"No row is complete in {listing(map(repr, needed))}. Impute, or use fewer columns."
            if table.visible.any()
            else "No row is left to estimate from. Check the `subset` conditions and the weights."
        )
    domains = _partition(chain, inside, visible, [columns[name] for name in by])
    return dataclasses.replace(domains, key=key, is_whole=whole)


def _require_classes(table: Table, name: str, rows: Bools) -> None:
    if name in table.filled and _holds_amounts(table, name, rows & table.imputed):
        raise SurveyError(
            f"{name!r} was imputed as an amount, so its values are not classes. Impute it from "
            "donors, as `HotDeck` and `FHDI` do, or by draws from a binomial model. For the share "
            "of 1s in a 0/1 item, use `mean`."
        )


def _holds_amounts(table: Table, name: str, imputed: Bools) -> bool:
    """Values that move would leave their class in each replicate. New fractions never had one."""
    if table.moves(name):
        return bool(imputed.any())
    values, reported = table.column(name).values[imputed], table.reported(name)
    fractional = values[values % 1 > 0]
    if not len(fractional) or reported.gaps.all():
        return False
    return not np.isin(fractional, reported.values).all()


def _partition(chain: Chain, inside: Bools, visible: Bools, by: list[Column]) -> Domains:
    table = chain.table
    domain, count = crossed([column.raw for column in by], len(table))
    seen = slice(None) if visible.all() else np.flatnonzero(visible)
    occurs = np.bincount(domain[seen], minlength=count) > 0
    if not occurs.all():
        inside, count = inside & occurs[domain], int(occurs.sum())
        domain = np.maximum(np.cumsum(occurs) - 1, 0)[domain]
    require_within("domains", count, "Check that `by` names classes, not amounts or ids.")
    unit, places = table.unit[seen], domain[seen]
    example = np.empty(count, dtype=np.intp)
    example[places] = np.arange(len(table))[seen]
    df = chain.sample.degrees_of_freedom(unit, places, count)
    if table.origin is not None or chain.sample.units is not None:
        unit = unit if chain.sample.units is None else chain.sample.units[unit]
        places = ranks(unit * count + places)[1] % count
    for other in chain.samples[1:]:
        rows = np.flatnonzero(other.weights)
        df = np.minimum(df, other.degrees_of_freedom(rows, 0 * rows, 1))
    labels = {column.name: _labels(column.take(example)) for column in by}
    return Domains(chain, inside, domain, labels, np.bincount(places, minlength=count), df)


def _labels(column: Column) -> pd.Series[Any]:
    codes, labels = column.classes
    return pd.Series(labels.take(codes), name=column.name)

"""What each row of a result stands for."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ..design import Bools, Floats, Ints
from ..rows import Domains
from .cautions import Caution, borrowed_df
from .copies import Copies
from .labels import ValueLabels, labelled, labelled_term, worded_term, worded_title

ONE_PSU = "no degrees of freedom are left, as when a domain lies in one PSU of each stratum"


@dataclasses.dataclass(frozen=True)
class Layout:
    title: str
    by: Mapping[str, pd.Series[Any]]  # for each `by` column, its value in each domain
    domain: Ints
    terms: Sequence[str]
    factors: Sequence[str]  # the name that stands for a row and its siblings in `test`
    df: Floats
    n: Ints
    notes: Sequence[str]
    value_labels: ValueLabels
    column_labels: Mapping[str, str]
    part: Ints  # rows of one part rest on the same units, and different parts share none
    # These two cost a pass over the data, and few results are asked for them.
    population: Callable[[], Floats]  # each row's sum of weights
    design_df: Callable[[], float]  # of all the domains together, with complete data
    cautions: Sequence[Caution]
    copies: Copies | None = None  # if Rubin's rules gave the rows
    shows_tests: bool = False  # whether t and p are printed
    no_df: str = ONE_PSU  # why a row can have fewer than one degree of freedom
    # The `by` columns that hold comparisons, such as "2 - 1", each with its parts: (2, " - ", 1).
    compared: Mapping[str, Mapping[str, tuple[Any, str, Any]]] = dataclasses.field(
        default_factory=dict
    )

    @staticmethod
    def of(
        domains: Domains, title: str, terms: Sequence[str], factors: Sequence[str] | None = None
    ) -> Layout:
        """The same terms in each domain."""
        domain = np.repeat(np.arange(domains.count), len(terms))
        by = f" by {', '.join(domains.labels)}" if domains.labels else ""
        described = domains.table.data.attrs.get("column_labels", {})

        def population() -> Floats:
            seen = domains.visible
            sums = np.bincount(domains.domain[seen], domains.table.weight[seen], domains.count)
            return sums[domain].astype(np.float64)

        return Layout(
            title + by,
            domains.labels,
            domain,
            list(terms) * domains.count,
            list(factors or terms) * domains.count,
            domains.df[domain],
            domains.n[domain],
            [*domains.chain.notes, *domains.notes],
            domains.table.data.value_labels,
            {str(name): str(x) for name, x in described.items() if x},
            domain,
            population,
            lambda: float(domains.merged().df[0]),
            [borrowed_df(domains, len(terms))],
        )

    @staticmethod
    def over_copies(layouts: Sequence[Layout], values: Floats, variance: Floats) -> Layout:
        """That of Rubin's rules, from the copies' like layouts, their estimates, and T."""
        copies = Copies(values)
        return dataclasses.replace(
            layouts[0],
            df=copies.df(variance, np.mean([x.df for x in layouts], axis=0)),
            n=np.rint(np.mean([x.n for x in layouts], axis=0)).astype(np.intp),
            population=lambda: np.mean([x.population() for x in layouts], axis=0),
            design_df=lambda: float(np.mean([x.design_df() for x in layouts])),
            copies=copies,
        )

    def take(self, rows: Ints) -> Layout:
        return dataclasses.replace(
            self,
            domain=self.domain[rows],
            terms=[self.terms[row] for row in rows],
            factors=[self.factors[row] for row in rows],
            df=self.df[rows],
            n=self.n[rows],
            part=self.part[rows],
            population=lambda: self.population()[rows],
            cautions=[x.mapped(lambda flags: flags[rows]) for x in self.cautions],
            copies=self.copies and self.copies.take(rows),
        )

    def at_levels(self, name: str, levels: Sequence[Any] | pd.Index[Any]) -> Layout:
        """Each domain's rows once for each level, as for margins: all levels rest on the same
        units. `name` becomes the last `by` column, which `differences` compares."""
        k, count = len(levels), int(self.domain.max()) + 1
        rows, level = np.divmod(np.arange(len(self.domain) * k), k)
        order = np.lexsort((rows, level, self.domain[rows]))
        by = {key: x.repeat(k).reset_index(drop=True) for key, x in self.by.items()}
        by[name] = pd.Series(levels).iloc[np.tile(np.arange(k), count)].reset_index(drop=True)
        domain = (self.domain[rows] * k + level)[order]
        return dataclasses.replace(self.take(rows[order]), by=by, domain=domain)

    def combined(self, uses: Bools, slopes: Floats) -> Layout:
        """A row for each function of these rows. It is named as the first row that it uses, and
        has the smallest df among them and the units of all."""
        parts, first = np.unique(self.part, return_index=True)
        covers = np.zeros((len(uses), len(parts)), dtype=bool)
        new, old = np.nonzero(uses)
        covers[new, np.searchsorted(parts, self.part[old])] = True
        return dataclasses.replace(
            self.take(uses.argmax(axis=1)),
            df=np.where(uses, self.df, np.inf).min(axis=1),
            n=covers @ self.n[first],
            part=np.unique(covers, axis=0, return_inverse=True)[1].ravel(),
            population=lambda: covers @ self.population()[first],
            cautions=[x.mapped(uses.__matmul__) for x in self.cautions if x.is_inherited],
            copies=self.copies and self.copies.mapped(slopes),
        )

    def label_columns(self) -> dict[str, Any]:
        by = {name: labels.array.take(self.domain) for name, labels in self.by.items()}
        return by | {"term": list(self.terms)}

    def shown_columns(self) -> dict[str, list[str]]:
        """The same as text, with each value label."""
        by = {
            name: np.array([self.shown(name, x) for x in values], dtype=object)
            for name, values in self.by.items()
        }
        terms = {term: labelled_term(self.value_labels, term) for term in set(self.terms)}
        shown = {name: list(texts[self.domain]) for name, texts in by.items()}
        return shown | {"term": [terms[term] for term in self.terms]}

    def worded_columns(self) -> list[tuple[str, list[str]]]:
        """The same for a paper or a plot, each under its heading: labels without their codes."""
        columns = []
        for name, levels in self.by.items():
            texts = np.array([self.shown(name, x, codes=False) for x in levels], dtype=object)
            columns.append((self.column_labels.get(name, name), list(texts[self.domain])))
        terms = {x: worded_term(self.value_labels, self.column_labels, x) for x in set(self.terms)}
        if len(set(terms.values())) < len(terms):  # Two columns have one label.
            terms = {x: worded_term(self.value_labels, {}, x) for x in terms}
        return [*columns, ("Term", [terms[term] for term in self.terms])]

    @property
    def worded_title(self) -> str:
        return worded_title(self.column_labels, self.title)

    def shown(self, name: str, level: Any, *, codes: bool = True) -> str:
        """A value of a `by` column, with its label."""
        if name not in self.compared:
            return labelled(self.value_labels, name, level, codes=codes)
        later, sign, earlier = self.compared[name][level]
        return sign.join(
            labelled(self.value_labels, name, x, codes=codes) for x in (later, earlier)
        )

    def domain_keys(self) -> list[tuple[Any, ...]]:
        """Each row's values of the `by` columns."""
        labels = list(zip(*self.by.values(), strict=True))
        return [labels[domain] if labels else () for domain in self.domain]

    def name(self, row: int | np.intp, *, term: bool = True) -> str:
        """A row, or without `term` its domain, for a message."""
        by = [f"{name}={labels.iloc[self.domain[row]]}" for name, labels in self.by.items()]
        return f"({', '.join([*by, self.terms[int(row)]] if term else by)})"

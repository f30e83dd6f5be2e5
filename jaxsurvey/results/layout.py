"""What each row of a result stands for."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ..design.codes import Floats, Ints
from ..rows.domains import Domains
from .labels import ValueLabels, labelled, labelled_term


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
    value_labels: ValueLabels = dataclasses.field(default_factory=dict)

    @staticmethod
    def of(
        domains: Domains, title: str, terms: Sequence[str], factors: Sequence[str] | None = None
    ) -> Layout:
        """The same terms in each domain."""
        domain = np.repeat(np.arange(domains.count), len(terms))
        by = f" by {', '.join(domains.labels)}" if domains.labels else ""
        return Layout(
            title + by,
            domains.labels,
            domain,
            list(terms) * domains.count,
            list(factors or terms) * domains.count,
            domains.df[domain],
            domains.n[domain],
            domains.chain.notes,
            domains.table.data.value_labels,
        )

    def take(self, rows: Ints) -> Layout:
        return dataclasses.replace(
            self,
            domain=self.domain[rows],
            terms=[self.terms[row] for row in rows],
            factors=[self.factors[row] for row in rows],
            df=self.df[rows],
            n=self.n[rows],
        )

    def label_columns(self) -> dict[str, Any]:
        by = {name: labels.array.take(self.domain) for name, labels in self.by.items()}
        return by | {"term": list(self.terms)}

    def shown_columns(self) -> dict[str, list[str]]:
        """The same as text, with each value label."""
        by = {
            name: np.array([labelled(self.value_labels, name, x) for x in values], dtype=object)
            for name, values in self.by.items()
        }
        terms = {term: labelled_term(self.value_labels, term) for term in set(self.terms)}
        shown = {name: list(texts[self.domain]) for name, texts in by.items()}
        return shown | {"term": [terms[term] for term in self.terms]}

    def name(self, row: int | np.intp) -> str:
        """A row, for a message."""
        by = [f"{name}={labels.iloc[self.domain[row]]}" for name, labels in self.by.items()]
        return f"({', '.join([*by, self.terms[int(row)]])})"

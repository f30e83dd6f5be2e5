"""What each row of a result stands for."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ..design.codes import Floats, Ints
from ..engine.domains import Domains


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

    def name(self, row: int | np.intp) -> str:
        """A row, for a message."""
        by = [f"{name}={labels.iloc[self.domain[row]]}" for name, labels in self.by.items()]
        return f"({', '.join([*by, self.terms[int(row)]])})"

"""The cells of a two-way table, as shares or totals."""

from __future__ import annotations

import itertools
from typing import Any, NamedTuple, final

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from ..._limits import require_within
from ...design import Bools, Floats
from ...results import Layout, Place
from ...rows import Chain, Description, Domains, Row, completed_chains, select, shared_levels
from ...runtime import Array
from ...variance import AbstractTotals, Estimation, evaluate
from ..inputs import WEIGHT_ADVICE
from ..pooling import Found, pooled_outcome


@final
class _Cells(AbstractTotals):
    down: Float[Array, " a"]
    across: Float[Array, " b"]
    as_totals: bool = eqx.field(static=True)

    @property
    def defined_when_empty(self) -> bool:  # type: ignore[override]
        return self.as_totals

    def terms(self, row: Row) -> jax.Array:
        a, b = row.vector
        return jnp.outer(1.0 * (a == self.down), b == self.across).ravel()

    def finish(self, totals: jax.Array, domain: jax.Array) -> jax.Array:
        return totals if self.as_totals else totals / totals.sum()


class CellTable(NamedTuple):
    """The shares or totals of the cells, by domain, row and column."""

    names: tuple[str, str]
    found: Found
    domains: list[tuple[Any, ...]]
    rows: list[str]
    columns: list[str]

    def places(self) -> list[Place]:
        return list(itertools.product(self.domains, self.rows, self.columns))

    def blocks(self) -> list[tuple[Floats, Floats]]:
        """Each domain's table, and the covariance of its cells."""
        outcome, size = self.found.outcome, len(self.rows) * len(self.columns)
        covariance = outcome.covariance(diagonal=False)
        covariance[outcome.unknown] = np.nan
        owns = (slice(start, start + size) for start in range(0, len(outcome.value), size))
        return [(outcome.value[x].reshape(len(self.rows), -1), covariance[x, x]) for x in owns]

    def margins(self, *, rows: bool, columns: bool) -> dict[Place, tuple[float, float]]:
        """The sums of the rows or of the columns, or of both and of all, with their errors."""
        sums: dict[tuple[str | None, str | None], Bools] = {}
        down, across = np.indices((len(self.rows), len(self.columns))).reshape(2, -1)
        sums |= {(x, None): down == at for at, x in enumerate(self.rows) if rows}
        sums |= {(None, x): across == at for at, x in enumerate(self.columns) if columns}
        sums |= {(None, None): down >= 0} if rows and columns else {}
        return {
            (domain, *place): (
                float(table.ravel() @ own),
                float(np.sqrt(np.maximum(own @ covariance @ own, 0))),
            )
            for domain, (table, covariance) in zip(self.domains, self.blocks(), strict=True)
            for place, own in sums.items()
        }


def cell_table(
    chain: Chain, names: tuple[str, str], by: object, missing: object, *, totals: bool = False
) -> CellTable:
    """All copies and draws get the levels that any of them has."""
    with shared_levels():  # Each call gives the levels found so far.
        for one in completed_chains(chain):
            last = select(one, names, by, missing, classes=names)
            rows, columns = (last.levels(name)[1] for name in names)
    advice = f"Each cell of the table is one: merge levels of {names[0]!r} or {names[1]!r}."
    require_within("model_columns", len(rows) * len(columns), advice)
    terms = [f"{names[0]}={row}, {names[1]}={column}" for row in rows for column in columns]

    def cells(one: Chain) -> Found:
        domains = last if one is chain else select(one, names, by, missing, classes=names)
        down, across = _values(domains, names[0], rows), _values(domains, names[1], columns)
        about = Description("The table", WEIGHT_ADVICE)
        task = Estimation(domains, domains.view(names), _Cells(down, across, totals), about)
        layout = Layout.of(domains, "Shares", terms, [", ".join(names)] * len(terms))
        return Found(evaluate(task), layout)

    found = pooled_outcome(chain, cells)
    return CellTable(names, found, list(dict.fromkeys(found.layout.domain_keys())), rows, columns)


def _values(domains: Domains, name: str, labels: list[str]) -> Floats:
    """The levels as the kernel sees them. NaN, which nothing equals, stands for one not here."""
    values, own = domains.levels(name)
    known = dict(zip(own, values, strict=True))
    return np.array([known.get(label, np.nan) for label in labels])

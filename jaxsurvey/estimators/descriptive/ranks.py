"""The weight and the total at each rank of one column, or of several."""

from __future__ import annotations

from collections.abc import Sequence
from typing import final

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd

from ...rows import Chain, Domains, Sums, View, select
from ..inputs import as_amounts, warn_if_distorted


@final
class Ranks(eqx.Module):
    """One column is the key of the sums, which spares a row for each recipient and donor.

    Sums have one key, so several columns are ranked on the host and summed from the whole rows.
    """

    columns: int = eqx.field(static=True)
    width: int = eqx.field(static=True)  # the places for each domain, if there are several columns

    def totals(self, sums: Sums) -> tuple[jax.Array, jax.Array]:
        """Σw and Σwy at each value of y, in rising order. A row is a column within a domain."""
        if self.columns == 1:
            weight, amount = sums.by_key(lambda row: (1.0, row.columns[0]))
            return weight, amount
        weight, table = sums.columns()

        def by_rank(terms: jax.Array) -> jax.Array:
            empty = jnp.zeros(sums.count * self.columns * self.width)
            return empty.at[table.extra["place"]].add(terms).reshape(-1, self.width)

        values = jnp.column_stack([table.columns[k] for k in range(self.columns)])
        return by_rank(weight[:, None]), by_rank(weight[:, None] * values)


def plan_ranks(
    chain: Chain, names: Sequence[str], by: object, missing: object, statistic: str
) -> tuple[Domains, View, Ranks]:
    for name in names:
        chain.table.column(name).require_numeric(f"A {statistic}")
    key = names[0] if len(names) == 1 else None
    domains = as_amounts(select(chain, names, by, missing, key=key, whole=key is None), names)
    warn_if_distorted(chain, names, statistic)
    if key is not None:
        return domains, domains.view(names), Ranks(1, 0)
    inside, domain = domains.inside, domains.domain[domains.inside]
    values = pd.DataFrame({name: domains.table.column(name).values[inside] for name in names})
    rank = values.groupby(domain).rank(method="dense").to_numpy(dtype=np.intp) - 1
    width = 1 << int(rank.max()).bit_length()  # Data of a like size then shares the kernel.
    place = np.zeros((len(inside), len(names)), dtype=np.intp)
    place[inside] = (domain[:, None] * len(names) + np.arange(len(names))) * width + rank
    return domains, domains.view(names, extra={"place": place}), Ranks(len(names), width)

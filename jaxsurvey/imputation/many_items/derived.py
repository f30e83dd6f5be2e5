"""Items that others nearly determine, as body mass index and height determine weight.

Inside the joint law such items would hardly move in the chains, and their conditionals would say
almost nothing of their spread. So one of each group, the *derived* item, stays outside it, and
has a multinomial logit of its own given all the rest. Its *parents* are those that determine it.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ...design import Bools, Floats
from .model import Derivation, Model

_TIGHT = 0.07  # the share of its variance that an item's parents leave, at most
_GAIN = 0.1  # of the variance still left, that a further parent must explain
_MOST_PARENTS = 8
_TRIED = 3  # candidates for each parent
_ROWS, _ROWS_FOR_A_SCORE = 3000, 8
_LEAST_VARIANCE = 0.002  # of a derived item's scores, given its parents
_EXACT = 5e-4  # the least eigenvalue of the correlations of columns that determine each other


def find_derived(model: Model) -> dict[int, Derivation]:
    """The derived items, each with its parents. No parent is derived, and no gate."""
    stride = max(1, len(model.items[0].code) // _ROWS)
    z = model.z(np.array([item.code[::stride] for item in model.items]), np.float64)
    reported = np.array([item.weight[::stride] > 0 for item in model.items])
    open_to = [j for j in model.drawn if j not in model.follow_ups and model.items[j].main]
    free = np.ones(len(model.items), dtype=bool)
    left = {j: _explain(model, z, reported, j, free)[0] for j in open_to}
    found: dict[int, Derivation] = {}
    for j in sorted((j for j in left if left[j] <= _TIGHT), key=left.__getitem__):
        share, parents = _explain(model, z, reported, j, free)
        is_parent = any(j in other.parents for other in found.values())
        if share <= _TIGHT and not is_parent and set(parents) & set(model.drawn):
            found[j], free[j] = _derivation(model, z, reported, j, parents), False
    return found


def _explain(
    model: Model, z: Floats, reported: Bools, j: int, free: Bools
) -> tuple[float, list[int]]:
    """Forward regression on the rows that reported all: the variance left, and the parents."""
    target = z[model.spans[j]][: model.items[j].main]

    def regress(parents: list[int]) -> tuple[float, Floats, list[int]]:
        rows = reported[[j, *parents]].all(axis=0)
        x = np.concatenate([z[:1], *(z[model.spans[k]] for k in parents)]) * rows
        y, count = target * rows, int(rows.sum())
        if count < _ROWS_FOR_A_SCORE * len(x):
            return np.inf, y, parents
        residuals = y - y @ x.T @ np.linalg.inv(x @ x.T + 1e-8 * np.eye(len(x))) @ x
        variance = y[:, rows].var(axis=1).sum()
        left = (residuals**2).sum() / (count - len(x)) / variance if variance > 1e-9 else np.inf
        return left, residuals, parents

    left, residuals, parents = 1.0, target, list[int]()
    while len(parents) < _MOST_PARENTS:
        match = ((z[1:] @ residuals.T) ** 2).sum(axis=1)
        match = np.bincount(model.owner[1:], match, len(free)) * free
        match[[j, *parents]] = 0
        tried = [k for k in np.argsort(-match, kind="stable")[:_TRIED].tolist() if match[k]]
        best = min((regress([*parents, k]) for k in tried), key=lambda x: x[0], default=None)
        if best is None or best[0] > (1 - _GAIN) * left:
            break
        left, residuals, parents = best
    return left, parents


def _derivation(model: Model, z: Floats, reported: Bools, j: int, parents: list[int]) -> Derivation:
    """The logit that the item would have if its scores, alone and given theirs, were normal."""
    item, rows = model.items[j], reported[[j, *parents]].all(axis=0)
    used, scores = np.isin(model.owner, [-1, *parents]), item.scores[: item.main]
    x, y = z[used][:, rows], z[model.spans[j]][: item.main, rows]
    coefficients = y @ x.T @ np.linalg.inv(x @ x.T + 0.01 * np.eye(len(x)))
    residuals = y - coefficients @ x
    given = np.linalg.inv(residuals @ residuals.T / rows.sum() + _LEAST_VARIANCE * np.eye(len(y)))
    alone = np.linalg.inv(scores * item.share @ scores.T)
    slopes = np.zeros((len(item.scores), len(z)))
    slopes[: item.main, used] = given @ coefficients
    squares = (scores * ((given - alone) @ scores)).sum(axis=0)
    return Derivation(
        parents, np.log(item.share) - squares / 2 + slopes[: item.main, 0] @ scores, slopes
    )


def exact_relations(model: Model) -> Iterator[list[str]]:
    """The derived numbers that are sums, or products of powers, of parents: each, and those."""
    for j, parents in model.parents.items():
        if not model.items[j].column.is_numeric:
            continue
        columns = [model.items[k].column for k in (j, *parents)]
        columns = [column for column in columns if column.is_numeric]
        values = np.array([column.values for column in columns])
        values = values[:, ~np.isnan(values).any(axis=0)]
        scales = [values, np.log(values)] if (values > 0).all() else [values]
        for scaled in scales if len(values) > 1 and np.ptp(values, axis=1).all() else ():
            spreads, axes = np.linalg.eigh(np.corrcoef(scaled))
            if spreads[0] < _EXACT and abs(axes[0, 0]) > 0.05:
                yield [x.name for x, y in zip(columns, axes[:, 0], strict=True) if abs(y) > 0.05]
                break

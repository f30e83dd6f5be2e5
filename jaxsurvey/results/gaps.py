"""The patterns of gaps in a table."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..design import Bools, Data, Ints, crossed, firsts


class Patterns(NamedTuple):
    names: list[str]  # the columns with gaps, those with the most first
    lacks: Bools  # patterns × those columns, the commonest pattern first
    sizes: Ints
    empty: list[str]  # the columns without any value, which are left out


def patterns(data: Data, names: Sequence[str]) -> Patterns:
    gaps = {name: data.series(name).isna().to_numpy() for name in names}
    empty = [name for name in names if gaps[name].all()]
    found = [name for name in names if 0 < gaps[name].sum() < len(data)]
    found.sort(key=lambda name: -gaps[name].sum())
    pattern, count = crossed([gaps[name] for name in found], len(data))
    sizes = np.bincount(pattern)
    order = np.argsort(-sizes, kind="stable")
    example = firsts(pattern, count)[order]
    lacks = np.array([gaps[name][example] for name in found], dtype=bool)
    return Patterns(found, lacks.reshape(len(found), count).T, sizes[order], empty)

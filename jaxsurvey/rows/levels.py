"""The same levels in every copy of a survey, although some copies lack a rare one."""

from __future__ import annotations

import contextlib
import contextvars
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from ..design import Column, Floats


class SharedLevels:
    """Each column's levels in the copies so far."""

    def __init__(self) -> None:
        self.known: dict[str, pd.Index[Any]] = {}
        self.grew = False  # whether a copy added to the levels that an earlier one was given

    def add(self, name: str, labels: pd.Index[Any]) -> pd.Index[Any]:
        known = self.known.setdefault(name, labels)
        new = labels[~labels.astype(str).isin(known.astype(str))]
        if len(new):
            self.grew, known = True, known.append(new)
            if not isinstance(labels, pd.CategoricalIndex):
                with contextlib.suppress(TypeError):  # Numbers in one copy, text in another.
                    known = known.sort_values()
            self.known[name] = known
        return known


_SHARED: contextvars.ContextVar[SharedLevels | None] = contextvars.ContextVar(
    "shared_levels", default=None
)


@contextlib.contextmanager
def shared_levels() -> Iterator[SharedLevels]:
    token = _SHARED.set(shared := SharedLevels())
    try:
        yield shared
    finally:
        _SHARED.reset(token)


def with_shared(present: Column) -> tuple[Floats, list[str]]:
    """A column's levels as values and as labels, with any that the other copies have."""
    shared, own = _SHARED.get(), present.classes[1]
    texts = [str(label) for label in own]
    if shared is None:
        return present.values, texts
    value = dict(zip(texts, present.values, strict=True))
    texts = [str(label) for label in shared.add(present.name, own)]
    return np.array([value.get(text, np.inf) for text in texts]), texts  # No row holds infinity.

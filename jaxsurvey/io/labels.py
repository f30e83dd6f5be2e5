"""A frame's labels, in a form that pandas copies quickly."""

from __future__ import annotations

import copy
from collections.abc import Mapping
from typing import Any


class _ByColumn(dict[str, Any]):
    """pandas deep-copies `attrs` for each column that it touches, label by label."""

    def __deepcopy__(self, memo: object) -> _ByColumn:
        return _ByColumn({name: copy.copy(labels) for name, labels in self.items()})

    def __reduce__(self) -> tuple[Any, ...]:
        return dict, (dict(self),)  # A pickled frame opens without this library.


def as_attrs(attrs: Mapping[Any, Any]) -> dict[Any, Any]:
    """Those of a frame's `attrs` that hold anything."""
    return {
        key: _ByColumn(value) if key in ("value_labels", "column_labels") else value
        for key, value in attrs.items()
        if value
    }

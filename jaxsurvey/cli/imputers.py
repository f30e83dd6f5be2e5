"""What `--method` makes of `--impute`, `--using` and `--cells`."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from .. import FEFI, FHDI, PFI, HotDeck, Impute, MeanImputer, Model, RegressionImputer
from ..design import Column
from ..rows import AbstractImputation, Table


def imputers(
    method: str, items: Sequence[str] | None, flags: dict[str, Any], table: Table
) -> list[AbstractImputation]:
    """The steps, in order. `flags` holds the method's flags that were set."""
    if method == "auto" or items is None:
        return [Impute(items, **{**flags, "asked": dict(flags.get("asked", ()))})]
    using, cells = flags.get("using", []), flags.get("cells", [])
    if method in ("fhdi", "fefi"):
        return [(FHDI if method == "fhdi" else FEFI)(items, **flags)]
    if method == "hotdeck":
        return [HotDeck(items, cells=cells + using)]
    if method == "mean":
        return [MeanImputer(item, cells=cells + using) for item in items]
    if method == "pfi":  # Each item's model takes in the items before it.
        formulas = [_formula(item, [*using, *items[:k]]) for k, item in enumerate(items)]
        families = [_family(table.column(item)) for item in items]
        pairs = zip(formulas, families, strict=True)
        return [PFI([Model(text, family=family, cells=cells) for text, family in pairs])]
    return [
        RegressionImputer(
            _formula(item, using), family=_family(table.column(item)) or "gaussian", cells=cells
        )
        for item in items
    ]


def _formula(item: str, predictors: Sequence[str]) -> str:
    left, *right = (name if name.isidentifier() else f"`{name}`" for name in (item, *predictors))
    return f"{left} ~ {' + '.join(right) or 1}"


def _family(item: Column) -> str | None:
    """A normal model would fill a yes-or-no item with values outside 0 and 1."""
    return "binomial" if np.isin(item.values[~item.gaps], (0, 1)).all() else None

"""What `--method` makes of `--impute`, `--using` and `--cells`."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from .. import FEFI, FHDI, PFI, HotDeck, MeanImputer, Model, RegressionImputer, SurveyError
from ..design.column import Column
from ..design.data import Data
from ..rows.methods import AbstractImputation


def imputers(
    method: str, items: Sequence[str], flags: dict[str, Any], data: Data
) -> list[AbstractImputation]:
    """The steps, in order. `flags` holds those of using, cells, bins and donors that were set."""
    own = {"fhdi": {"bins", "donors"}, "fefi": {"bins"}}.get(method, set())
    for flag in flags.keys() - {"using", "cells"} - own:
        raise SurveyError(f"--method {method} does not use --{flag}. Leave it out.")
    using, cells = flags.get("using", []), flags.get("cells", [])
    if method in ("fhdi", "fefi"):
        return [(FHDI if method == "fhdi" else FEFI)(items, **flags)]
    if method == "hotdeck":
        return [HotDeck(items, cells=cells + using)]
    if method == "mean":
        return [MeanImputer(item, cells=cells + using) for item in items]
    if method == "pfi":  # Each item's model takes in the items before it.
        formulas = [_formula(item, [*using, *items[:k]]) for k, item in enumerate(items)]
        families = [_family(data.column(item)) for item in items]
        pairs = zip(formulas, families, strict=True)
        return [PFI([Model(text, family=family, cells=cells) for text, family in pairs])]
    return [
        RegressionImputer(
            _formula(item, using), family=_family(data.column(item)) or "gaussian", cells=cells
        )
        for item in items
    ]


def _formula(item: str, predictors: Sequence[str]) -> str:
    left, *right = (name if name.isidentifier() else f"`{name}`" for name in (item, *predictors))
    return f"{left} ~ {' + '.join(right) or 1}"


def _family(item: Column) -> str | None:
    """A normal model would fill a yes-or-no item with values outside 0 and 1."""
    return "binomial" if np.isin(item.values[~item.gaps], (0, 1)).all() else None

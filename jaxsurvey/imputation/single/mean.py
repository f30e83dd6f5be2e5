"""Mean imputation."""

from __future__ import annotations

from typing import final

import numpy as np

from ... import _arguments as arguments
from ..._arguments import Names
from ...rows import AbstractImputation, Chain
from .cell_model import ModelPlan
from .ratio import Ratio
from .respondents import Wording, find_units


@final
class MeanImputer(AbstractImputation):
    """Fill each gap with Σwy/Σw, summed over the respondents of its cell.

    It suits means and totals. Distributions come out too narrow, and domains that cut across
    the cells too much alike.

    Args:
        item: The column to fill.
        cells: Columns whose classes each get their own mean.

    References:
        Kim and Rao (2009), Biometrika 96, 917-932.

    Examples:
        >>> data = pd.DataFrame({"y": [1.0, 3.0, None, 10.0, None], "g": list("aaabb")})
        >>> print(jsv.Survey(data).impute(jsv.MeanImputer("y", cells="g")).total("y").value)
        [26.]
    """

    def __init__(self, item: str, *, cells: Names | None = None) -> None:
        self.item = arguments.name(item, "item")
        self.cells = arguments.distinct_names(cells, "cells")

    def plan(self, chain: Chain, random: np.random.Generator) -> Chain:
        chain.table.column(self.item).require_numeric("Mean imputation")
        units = find_units(chain, [self.item], self.cells)
        terms = [units.cells.term(cell, self.item) for cell in range(units.cells.count)]
        wording = Wording("the respondents' mean", "Means of the respondents", terms)
        return ModelPlan.of(units, Ratio(None), wording).predict()

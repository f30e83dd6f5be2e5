"""Kish's measure of how unequal weights are."""

from ..design import Floats, sum_by
from ..rows import Table


def effective_size(weights: Floats) -> float:
    """(Σw)²/Σw².

    >>> effective_size(np.array([1.0, 3.0, 0.0]))
    1.6
    """
    return float(weights.sum() ** 2 / (weights @ weights))


def unit_weights(table: Table) -> Floats:
    """The weight of each row of the data, however many rows steps have made of it."""
    return (
        table.weight
        if table.origin is None
        else sum_by(table.origin, table.weight, len(table.data))
    )

"""What `assign` asks of each way to make a column."""

from __future__ import annotations

import abc
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..design import Bools, Column, Columns
from ..rows import Key
from .motion import Term, Terms


class Inputs(NamedTuple):
    """The rows that a rule is applied to."""

    columns: Columns
    used: Bools  # The other rows take no part, so their values are no error.
    # For each of the rule's boundaries: 1 or -1 in a row that is put above or below it, else 0.
    sides: tuple[NDArray[np.int8], ...] = ()

    @property
    def length(self) -> int:
        return len(self.used)


class AbstractRule(abc.ABC):
    """A function of one row."""

    @property
    @abc.abstractmethod
    def reads(self) -> tuple[str, ...]: ...

    @abc.abstractmethod
    def column(self, name: str, inputs: Inputs) -> Column: ...

    @abc.abstractmethod
    def as_amounts(self, inputs: Inputs) -> tuple[str, ...]:
        """The columns in which it would take a code for no answer as an amount."""

    @property
    def makes_gaps(self) -> bool:
        """Whether a gap from complete values is meant."""
        return False

    def keys(self) -> Mapping[str, Key]:
        """For a column of which it sees only a function, that function; see `expand_classes`."""
        return {}

    def boundaries(self, terms: Terms, inputs: Inputs) -> list[Term]:
        """The differences at whose zeros it jumps, where imputed values move."""
        return []

    def motion(self, name: str, terms: Terms, inputs: Inputs) -> Term | None:
        """Its value between those jumps, if that moves."""
        return None

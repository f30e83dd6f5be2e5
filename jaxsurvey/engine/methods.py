"""What `Survey.reweight` and `Survey.impute` take."""

import abc

import numpy as np

from .chain import Chain


class AbstractWeighting(abc.ABC):
    """A method for `Survey.reweight`."""

    @abc.abstractmethod
    def plan(self, chain: Chain) -> Chain:
        """Check the input, settle every size, and add the method's steps."""


class AbstractImputation(abc.ABC):
    """A method for `Survey.impute`."""

    @abc.abstractmethod
    def plan(self, chain: Chain, random: np.random.Generator) -> Chain:
        """Check the input, settle classes, donors and draws, and add the method's steps."""

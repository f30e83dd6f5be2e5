"""What `Survey.reweight` and `Survey.impute` take."""

import abc

import numpy as np

from .._errors import SurveyError
from .chain import Chain


def chain_of(survey: object, argument: str) -> Chain:
    """The chain of a `Survey` that a method was given."""
    chain = getattr(survey, "_chain", None)
    if not isinstance(chain, Chain):
        raise SurveyError(f"`{argument}` must be a jaxsurvey.Survey, not {type(survey).__name__}.")
    return chain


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

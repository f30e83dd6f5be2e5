"""The library's exceptions, and the phrases that their messages share."""

import contextlib
import contextvars
import difflib
import functools
import os
import sys
import warnings
from collections.abc import Iterable, Iterator, Sequence
from types import FrameType

# The package, and the modules whose decorators stand between it and the user.
_NOT_THE_USER = (os.path.dirname(__file__) + os.sep, contextlib.__file__, functools.__file__)
_SAID: contextvars.ContextVar[set[str] | None] = contextvars.ContextVar("said", default=None)


class SurveyError(ValueError):
    """Bad input. The message names the cause and the way on."""

    __module__ = "jaxsurvey"


class ConvergenceError(SurveyError):
    """A fit that has no solution, or whose solution was not found."""

    __module__ = "jaxsurvey"


class SurveyWarning(UserWarning):
    """A result that stands, with a caveat that the user should read."""

    __module__ = "jaxsurvey"


def warn(message: str) -> None:
    """Issue a `SurveyWarning` that points at the user's line, not at the library's."""
    if (said := _SAID.get()) is not None:
        if message in said:
            return
        said.add(message)
    level = 1
    frame: FrameType | None = sys._getframe()
    while frame is not None and frame.f_code.co_filename.startswith(_NOT_THE_USER):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, SurveyWarning, stacklevel=level)


@contextlib.contextmanager
def each_warning_once() -> Iterator[None]:
    """For work that is repeated in each copy of the data."""
    said = _SAID.get()
    token = _SAID.set(set() if said is None else said)
    try:
        yield
    finally:
        _SAID.reset(token)


def listing(items: Iterable[object], most: int = 6) -> str:
    """Join items for a message, and count those beyond `most`.

    >>> listing(range(5), most=3)
    '0, 1, 2 and 2 more'
    """
    words = [str(item) for item in items]
    if len(words) > most:
        return f"{', '.join(words[:most])} and {len(words) - most:,} more"
    return " and ".join([", ".join(words[:-1]), words[-1]]) if len(words) > 1 else "".join(words)


def counted(count: int, noun: str, plural: str | None = None) -> str:
    """A number with its noun.

    >>> counted(1, "gap"), counted(1200, "stratum", "strata")
    ('1 gap', '1,200 strata')
    """
    return f"{count:,} {noun if count == 1 else plural or noun + 's'}"


def suggestion(word: object, choices: Sequence[str]) -> str:
    """The sentence " Did you mean ...?" for a misspelt word, or nothing."""
    folded = {choice.casefold(): choice for choice in choices}
    close = difflib.get_close_matches(str(word).casefold().strip(), folded, n=1)
    return f" Did you mean {folded[close[0]]!r}?" if close else ""


def hint(word: object, choices: Sequence[str]) -> str:
    """What to say after "there is no such name": the likeliest one, or else all that there are."""
    return suggestion(word, choices) or f" It has {listing(map(repr, choices), 12)}."

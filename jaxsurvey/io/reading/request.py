"""What a reader is asked for."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, TypeAlias

from ..._errors import SurveyError, hint, listing
from ...design import folded

# From a file's column names to the chosen ones, each with its name in the frame.
Chooser: TypeAlias = Callable[[list[str]], dict[str, str]]

GAPS = ("", "NA", ".")  # What a text file or a worksheet has for a gap in any kind of column.


def every_column(names: list[str]) -> dict[str, str]:
    return {name: name for name in names}


def _refuse(name: str, error: SurveyError) -> None:
    raise error


def _never(name: str) -> bool:
    return False


@dataclasses.dataclass(frozen=True)
class Wanted:
    """A column to read, and how."""

    place: int
    stored_name: str
    name: str  # in the frame
    codes: Sequence[Any]  # for "not answered"
    as_labels: bool
    literal: bool


@dataclasses.dataclass(frozen=True)
class Request:
    """The arguments of `read`, checked."""

    choose: Chooser = every_column
    # The key None holds the codes of every column.
    missing: Mapping[str | None, Sequence[Any]] = dataclasses.field(default_factory=dict)
    sheet: str | int | None = None
    text: Sequence[str] = ()
    literal: Sequence[str] = ()
    encoding: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    header: int | None = None
    wording: int | None = None  # how many rows of it stand under the names, if that was said
    user_missing: bool = False
    # Told of a column that cannot be typed. Unless it raises the error, the column stays text.
    on_doubt: Callable[[str, SurveyError], None] = _refuse
    is_complete: Callable[[str], bool] = _never  # whether codes for every column spare this one

    def wanted(self, names: list[str]) -> list[Wanted]:
        """The columns to read, of a file that has these."""
        text, literal = ({match(x, names) for x in given} for given in (self.text, self.literal))
        own: dict[str, list[Any]] = {}
        for key, codes in self.missing.items():
            if key is not None:
                own.setdefault(match(key, names), []).extend(codes)
        spelling = self.choose(names)
        repeated = [name for name in spelling if names.count(name) > 1]
        if repeated:
            raise SurveyError(
                f"More than one column is named {listing(map(repr, repeated))}. Rename the "
                "copies, or leave them out with `columns`."
            )
        found = []
        for old, new in spelling.items():
            shared = self.missing.get(None, ())
            shared = () if shared and self.is_complete(new) else shared
            codes = [*own.get(old, ()), *(x for x in shared if not (old in literal and x in GAPS))]
            as_labels = old in text or old in literal
            found.append(Wanted(names.index(old), old, new, codes, as_labels, old in literal))
        return found


def match(wanted: str, names: Sequence[str]) -> str:
    """The column that `wanted` means, whatever its letter case and stray spaces."""
    if wanted in names:
        return wanted
    found = list(dict.fromkeys(name for name in names if folded(name) == folded(wanted)))
    if len(found) > 1:
        raise SurveyError(f"{wanted!r} could be {listing(map(repr, found))}. Spell it exactly.")
    if not found:
        parts = [part.strip() for part in wanted.split(",")]
        is_list = set(map(folded, parts)) <= set(map(folded, names))
        way_on = f" For several, give a list: {parts}." if is_list else hint(wanted, names)
        raise SurveyError(f"The file has no column {wanted!r}.{way_on}")
    return found[0]


def spelt_as(wanted: Iterable[str], names: Sequence[str]) -> dict[str, str]:
    """Choose the `wanted` columns, under those spellings."""
    spelling: dict[str, str] = {}
    for name in wanted:
        earlier = spelling.setdefault(match(name, names), name)
        if earlier != name:
            raise SurveyError(f"{earlier!r} and {name!r} are one column. Spell it one way.")
    return spelling

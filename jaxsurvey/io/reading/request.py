"""What a reader is asked for."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, TypeAlias

from ..._errors import SurveyError, hint, listing
from ...design.data import folded

# From a file's column names to the chosen ones, each with its name in the frame.
Chooser: TypeAlias = Callable[[list[str]], dict[str, str]]


def every_column(names: list[str]) -> dict[str, str]:
    return {name: name for name in names}


def _refuse(name: str, error: SurveyError) -> None:
    raise error


def _never(name: str) -> bool:
    return False


@dataclasses.dataclass(frozen=True)
class Request:
    """The arguments of `read`, checked."""

    choose: Chooser = every_column
    missing: Mapping[str | None, Sequence[Any]] = dataclasses.field(default_factory=dict)
    sheet: str | int | None = None
    text: Sequence[str] = ()
    encoding: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    header: int | None = None
    # Told of a column that cannot be typed. Unless it raises the error, the column stays text.
    on_doubt: Callable[[str, SurveyError], None] = _refuse
    is_complete: Callable[[str], bool] = _never  # whether codes for every column spare this one

    def chosen(self, names: list[str]) -> dict[int, str]:
        """The positions to read, each with its name in the frame."""
        for name in (*self.text, *filter(None, self.missing)):
            match(name, names)
        spelling = self.choose(names)
        repeated = [name for name in spelling if names.count(name) > 1]
        if repeated:
            raise SurveyError(
                f"More than one column is named {listing(map(repr, repeated))}. Rename the "
                "copies, or leave them out with `columns`."
            )
        return {names.index(name): new for name, new in spelling.items()}

    def codes(self, name: str) -> list[Any]:
        """A column's missing codes. The key None holds those of every column."""
        keys: list[str | None] = [
            key for key in self.missing if key is not None and folded(key) == folded(name)
        ]
        if None in self.missing and not self.is_complete(name):
            keys.append(None)
        return [code for key in keys for code in self.missing[key]]

    def keeps_text(self, name: str) -> bool:
        return folded(name) in map(folded, self.text)


def match(wanted: str, names: Sequence[str]) -> str:
    """The column that `wanted` means, whatever its letter case and stray spaces."""
    if wanted in names:
        return wanted
    found = list(dict.fromkeys(name for name in names if folded(name) == folded(wanted)))
    if len(found) > 1:
        raise SurveyError(f"{wanted!r} could be {listing(map(repr, found))}. Spell it exactly.")
    if not found:
        raise SurveyError(f"The file has no column {wanted!r}.{hint(wanted, names)}")
    return found[0]


def spelt_as(wanted: Iterable[str], names: Sequence[str]) -> dict[str, str]:
    """Choose the `wanted` columns, under those spellings."""
    spelling: dict[str, str] = {}
    for name in wanted:
        earlier = spelling.setdefault(match(name, names), name)
        if earlier != name:
            raise SurveyError(f"{earlier!r} and {name!r} are one column. Spell it one way.")
    return spelling

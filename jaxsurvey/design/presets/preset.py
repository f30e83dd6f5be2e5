"""What a preset holds, and how its columns are found."""

from __future__ import annotations

import dataclasses
import re
from collections.abc import Callable, Collection, Iterable, Mapping
from typing import Any, TypeAlias

from ..data import Data, folded

# From the data, the preset's columns by argument and the user's arguments, to further arguments.
Reader: TypeAlias = Callable[[Data, Mapping[str, list[str]], Mapping[str, Any]], dict[str, Any]]


@dataclasses.dataclass(frozen=True)
class Preset:
    """An argument's columns are given by their spellings, of which the first is the agency's.

    A spelling has a word for each column. In a word, `#` stands for the numbers of a run, from 1,
    and `yy` for any two digits.
    """

    columns: Mapping[str, tuple[str, ...]]  # by the argument of `Survey` that they settle
    rules: Mapping[str, Any] = dataclasses.field(default_factory=dict)
    replicates: int = 0  # the length of their run
    hint: str = ""  # for a file that lacks a column
    one_row_for: tuple[str, ...] = ()  # the spellings of an identifier that must not repeat
    # For each set, the words that its columns may be spelt as.
    plausible_values: Mapping[str, str] = dataclasses.field(default_factory=dict)
    reader: Reader | None = None  # for what columns alone do not say
    optional: str = ""  # a pattern for the other columns that `reader` reads

    def find(self, argument: str, names: Iterable[str]) -> tuple[list[str], list[str]]:
        """An argument's columns as the data spells them, and those that it lacks."""
        index = Index(names)
        attempts = []
        for spelling in self.columns[argument]:
            wanted = [x for word in spelling.split() for x in index.spelt(word, self.replicates)]
            found = [index.get(name) for name in wanted]
            lacking = [name for name, match in zip(wanted, found, strict=True) if match is None]
            attempts.append(([name for name in found if name is not None], lacking))
        return min(attempts, key=lambda attempt: len(attempt[1]))

    def sets(self, names: Collection[str]) -> dict[str, list[str]]:
        """The whole sets of plausible values that the data has, and has no column named as."""
        index = Index(names)
        runs = {
            name: max(map(index.run, words.split()), key=len)
            for name, words in self.plausible_values.items()
            if name not in names
        }
        longest = max(map(len, runs.values()), default=0)
        return {name: run for name, run in runs.items() if len(run) == longest > 1}

    def reads(self, names: Collection[str], overridden: Collection[str] = ()) -> list[str]:
        """Those of `names` that the design takes. The plausible values are in `sets`."""
        used = [argument for argument in self.columns if argument not in overridden]
        found = [name for argument in used for name in self.find(argument, names)[0]]
        found += [x for x in names if self.optional and re.fullmatch(self.optional, x, re.I)]
        return list(dict.fromkeys(found + self.identifiers(names)))

    def identifiers(self, names: Iterable[str]) -> list[str]:
        """The identifier, and the columns of IPUMS within which it is unique."""
        index = Index(names)
        found = list(filter(None, map(index.get, self.one_row_for)))[:1]
        within = filter(None, map(index.get, ("YEAR", "MONTH", "SAMPLE")))
        return [*found, *within] if found else []


class Index:
    """A table's names, for look-ups in any letter case."""

    def __init__(self, names: Iterable[str]) -> None:
        self._by_fold: dict[str, list[str]] = {}
        for name in names:
            self._by_fold.setdefault(folded(name), []).append(name)

    def get(self, wanted: str) -> str | None:
        matches = self._by_fold.get(folded(wanted), [])
        return wanted if wanted in matches else matches[0] if len(matches) == 1 else None

    def run(self, word: str) -> list[str]:
        """The columns numbered from 1 up to the first that is absent."""
        found: list[str] = []
        while name := self.get(word.replace("#", str(len(found) + 1))):
            found.append(name)
        return found

    def spelt(self, word: str, count: int) -> list[str]:
        """The names that a word of a spelling stands for."""
        if "#" in word:
            return [word.replace("#", str(r + 1)) for r in range(count)]
        if "yy" in word:
            pattern = re.compile(word.replace("yy", r"\d\d"), re.IGNORECASE)
            return [x[0] for key, x in self._by_fold.items() if pattern.fullmatch(key)] or [word]
        return [word]

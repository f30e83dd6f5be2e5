"""From a column of text cells to numbers, Booleans or labels, without guessing in silence."""

from __future__ import annotations

import dataclasses
import unicodedata
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from ..._errors import SurveyError, counted, warn
from ...design import Bools, Ints
from . import ticks
from .missing import among_text
from .notation import (
    GAP_AMONG_NUMBERS,
    IS_NUMBER,
    NUMBER,
    SPACES,
    is_number,
    matches,
    tidy,
    to_numbers,
)
from .request import GAPS, Wanted
from .ticks import Lists

_FEW_LABELS = 60
_WHOLE = r"^[-+]?[0-9]+$"  # The value of any other numeral depends on the notation.


def decimal_marks(columns: Iterable[Sequence[str]]) -> frozenset[str]:
    """The decimal marks that some column of numbers can only be read with."""
    marks = set()
    for column in columns:
        cells = [cell for cell in set(column) if cell not in GAPS]
        fits = [mark for mark, fit in IS_NUMBER.items() if all(map(fit, cells))]
        if len(fits) == 1 and not ticks.as_lists(cells):
            marks.add(fits[0])
    return frozenset(marks)


@dataclasses.dataclass(frozen=True)
class Notation:
    """What is known about how a file writes its numbers."""

    decimal: str | None  # the mark, if it is certain
    seen: frozenset[str]  # the marks that the first rows prove
    delimiter: str | None


@dataclasses.dataclass(frozen=True)
class Cells:
    """One column of a file, with each cell's row as a spreadsheet would number it."""

    column: Wanted
    text: pa.ChunkedArray
    rows: Ints

    def typed(self, notation: Notation) -> pd.Series[Any]:
        """Numbers or Booleans if the column holds those, or else labels."""
        if not self.column.codes and (plain := self._plain_numbers(notation)) is not None:
            return plain
        distinct, place = self._distinct()
        gaps = matches(distinct, GAP_AMONG_NUMBERS, at_gap=True)
        truth = matches(distinct, "(?i)^true$")
        if not gaps.all() and (gaps | truth | matches(distinct, "(?i)^false$")).all():
            flags = pd.Series(truth[place])
            return flags.astype("boolean").mask(gaps[place]) if gaps.any() else flags
        if self._holds_lists(distinct, place, gaps, notation):
            return _labels(pc.if_else(gaps, None, distinct), place)
        marks = notation.decimal or ".,"
        fits = {mark: matches(distinct, NUMBER[mark]) for mark in marks}
        possible = [mark for mark in marks if (fits[mark] | gaps).all()]
        if not possible:
            best = max(fits.values(), key=lambda fit: int(fit[place].sum()))
            self._refuse_stray_text(distinct, place, best, ~best & ~gaps, notation)
            self._warn_of_spellings(distinct, place)
            return self._checked_labels(distinct, place)
        if gaps.all() and distinct.null_count < len(distinct):
            return _labels(distinct, place)
        distinct = pc.if_else(gaps, None, distinct)
        mark = self._decimal_mark(distinct, place, possible, notation)
        numbers = to_numbers(distinct, mark)
        return _labels(distinct, place) if numbers is None else pd.Series(numbers[place])

    def labels(self) -> pd.Series[Any]:
        return self._checked_labels(*self._distinct())

    def _checked_labels(self, distinct: pa.Array, place: Ints) -> pd.Series[Any]:
        """Among codes such as BW and ZA, NA may be one too."""
        short = matches(distinct, "^[A-Z]{2}$").sum()
        settled = self.column.literal or "NA" in self.column.codes
        if not settled and 3 * short > 2 * (len(distinct) - distinct.null_count):
            lost = np.flatnonzero(pc.equal(pc.utf8_trim(self.text, SPACES), "NA"))
            if len(lost):
                warn(
                    f"Column {self.column.name!r}, row {self.rows[lost[0]]}, holds 'NA' among "
                    "other two-letter codes, and it is read as a gap. If it is a code, name the "
                    "column in `literal`; if not, list it in `missing` to say so."
                )
        return _labels(distinct, place)

    def _holds_lists(
        self, distinct: pa.Array, place: Ints, gaps: Bools, notation: Notation
    ) -> bool:
        """Whether cells such as 1,3 are the ticks of a question with several answers."""
        several = matches(distinct, r"[,;|\s]") & ~gaps
        if not several.any() or not (gaps | matches(distinct, ticks.CODES)).all():
            return False
        cells = distinct.filter(~gaps).to_pylist()
        verdict = ticks.as_lists(cells)
        if verdict in (Lists.NO, Lists.CERTAIN):
            return verdict is Lists.CERTAIN
        if notation.decimal:
            return not all(map(IS_NUMBER[notation.decimal], cells))
        if notation.seen == {"."} and not all(map(IS_NUMBER["."], cells)):
            return True
        cell = self._cell(distinct, place, several)
        if verdict is Lists.LIKELY:
            warn(
                f"{cell}, which is read as a list of codes. Name the column in `text` to say so, "
                "or set `decimal` if it holds numbers."
            )
        elif "," not in notation.seen and (notation.delimiter == "," or len(cells) > 2):
            warn(
                f"{cell}, which is read as a number. Set `decimal` to say so, or name the column "
                "in `text` if it holds lists of codes."
            )
        return verdict is Lists.LIKELY

    def _plain_numbers(self, notation: Notation) -> pd.Series[Any] | None:
        """The quick way, for numbers as programs write them."""
        text = self.text
        if pc.any(gaps := pc.is_in(text, pa.array(GAPS))).as_py():
            text = pc.if_else(gaps, None, text)
        # A failing cast is slow, so the first cells choose which one to try.
        first = [cell for cell in text[:50].to_pylist() if cell is not None]
        if not all(map(IS_NUMBER["."], first)):
            return None
        whole = not any("." in cell for cell in first)
        has_points = notation.decimal == "." if notation.decimal else notation.delimiter == ","
        if not (whole or has_points):
            return None
        try:
            numbers = pc.cast(text, pa.int64() if whole else pa.float64()).to_numpy()
        except pa.ArrowInvalid:
            return None
        padded = pc.and_(pc.starts_with(text, "0"), pc.not_equal(text, "0"))
        if whole and (pc.any(padded).as_py() or (abs(numbers) >= 2**53).any()):
            return None
        return pd.Series(numbers, copy=True)

    def _distinct(self) -> tuple[pa.Array, Ints]:
        """The distinct cells, tidied and with null for a gap, and each row's place among them."""
        distinct = pc.unique(self.text)
        place = pc.index_in(self.text, distinct).to_numpy()
        distinct = pc.utf8_trim(distinct, SPACES)
        if not pc.all(pc.string_is_ascii(distinct), min_count=0).as_py():
            distinct = pa.array(map(tidy, distinct.to_pylist()), distinct.type)
        codes = [*([""] if self.column.literal else GAPS), *self.column.codes]
        return pc.if_else(among_text(distinct, codes, _WHOLE), None, distinct), place

    def _refuse_stray_text(
        self, distinct: pa.Array, place: Ints, fit: Bools, stray: Bools, notation: Notation
    ) -> None:
        """Tell numbers with some text among them from labels such as 1, 2 and "3 or more"."""
        numbers, texts = int(fit[place].sum()), int(stray[place].sum())
        rare = 10 * texts <= numbers or texts == 1 < numbers
        few_words = stray.sum() <= 10 and fit.sum() > max(10, 2 * stray.sum())
        both_marks = all(map(is_number, distinct.filter(stray)[:100].to_pylist()))
        # In a worksheet, the mark beside true numbers is the reader's own.
        if both_marks and notation.decimal and (notation.delimiter or not numbers):
            doubt = (
                f"{self._cell(distinct, place, stray)}, which is no number with the decimal mark "
                f"{notation.decimal!r}. Check `decimal`, or name the column in `text`."
            )
            if numbers:
                raise SurveyError(doubt)
            warn(f"{doubt} It is read as labels.")
        elif numbers and (rare or few_words or both_marks):
            more = f" (and {counted(texts - 1, 'more cell')} like it)" if texts > 1 else ""
            is_first = texts == 1 and stray[place[0]]
            raise SurveyError(
                f"{self._cell(distinct, place, stray)}{more}, among numbers. Correct it, list it "
                "in `missing` if it means no answer, or name the column in `text` to read labels."
                + " If that row describes the columns, list it in `header`."
                * int(is_first)
            )

    def _warn_of_spellings(self, distinct: pa.Array, place: Ints) -> None:
        """Among a few classes, "North" beside "NORTH" is more likely a slip than a class."""
        spellings: dict[str, str] = {}
        for at, label in enumerate(distinct.to_pylist() if len(distinct) <= _FEW_LABELS else ()):
            key = unicodedata.normalize("NFKC", label or "").casefold().rstrip(".")
            if len(key) > 2 and spellings.setdefault(key, label) != label:
                cell = self._cell(distinct, place, np.arange(len(distinct)) == at)
                warn(
                    f"{cell}, and earlier rows {spellings[key]!r}. They are read as two labels: "
                    "spell them alike if they are one, or name the column in `text` if not."
                )
                return

    def _decimal_mark(
        self, distinct: pa.Array, place: Ints, possible: list[str], notation: Notation
    ) -> str:
        commas, points = matches(distinct, ","), matches(distinct, r"\.")
        if notation.decimal or not (commas | points).any():
            return possible[0]
        in_comma_file, seen = notation.delimiter == ",", notation.seen
        cell = self._cell(distinct, place, commas | points)
        if len(possible) == 1:
            if possible == [","] and in_comma_file and "." in seen:
                raise SurveyError(
                    f"{cell}, but other columns have decimal points. If it is a list of codes, "
                    "name the column in `text`; if it is a number, write it with a point."
                )
            return possible[0]
        # What is left has only numbers such as 1.234, or only such as 1,234.
        if in_comma_file and not commas.any():
            return "."
        if len(seen) == 1:
            return next(iter(seen))
        if in_comma_file and not seen:
            warn(f"{cell}. Its comma is taken to group thousands; if not, set `decimal`.")
            return "."
        bare = matches(distinct, "^[^.,]+$")
        if not (commas.any() or bare.any() or notation.delimiter == ";"):
            warn(f"{cell}. Its point is taken for a decimal mark; if not, set `decimal`.")
            return "."
        raise SurveyError(
            f"{cell}, which may have a decimal mark or a thousands separator. Set `decimal` to "
            "'.' or ','."
        )

    def _cell(self, distinct: pa.Array, place: Ints, marked: Bools) -> str:
        at = int(np.argmax(marked[place]))
        value = distinct[int(place[at])].as_py()
        return f"Column {self.column.name!r}, row {self.rows[at]}, holds {value[:60]!r}"


def _labels(distinct: pa.Array, place: Ints) -> pd.Series[Any]:
    return distinct.take(place).to_pandas()

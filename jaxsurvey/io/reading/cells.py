"""From a column of text cells to numbers, Booleans or labels, without guessing in silence."""

from __future__ import annotations

import dataclasses
import re
import unicodedata
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from ..._errors import SurveyError, counted, warn
from ...design.codes import Bools, Ints

SPACES = " \t\r\n\x0b\x0c\x1a\xa0\u2007\u2009\u200b\u202f\u3000\ufeff"
GAPS = ("", "NA", ".")
# Among numbers these are gaps too. Among labels they are labels.
_GAP_AMONG_NUMBERS = r"(?i)^(-?nan|na|#?n/a|<na>|null|#null!|\.[a-z_])$"
_FEW_LABELS = 60
_GROUPERS = " '’\xa0\u2009\u202f"


def _number_pattern(decimal: str, grouper: str) -> str:
    whole = rf"[0-9]+|[1-9][0-9]{{0,2}}([{grouper}{_GROUPERS}][0-9]{{3}})+"
    if grouper == ",":
        whole += r"|[1-9][0-9]?(,[0-9]{2})+,[0-9]{3}"  # lakhs and crores
    digits = rf"({whole})([{decimal}][0-9]*)?|[{decimal}][0-9]+"
    return rf"^[-+−]?(({digits})([eE][-+]?[0-9]+)?|[iI]nf|Infinity)$"


_NUMBER = {".": _number_pattern(".", ","), ",": _number_pattern(",", ".")}
_IS_NUMBER = {mark: re.compile(pattern).match for mark, pattern in _NUMBER.items()}


def is_number(cell: str) -> bool:
    return any(matches(cell) for matches in _IS_NUMBER.values())


def tidy(text: str) -> str:
    """Text without the differences that cannot be seen."""
    return unicodedata.normalize("NFC", text.strip(SPACES)).replace("\xa0", " ")


def decimal_marks(columns: Iterable[Sequence[str]]) -> frozenset[str]:
    """The decimal marks that some column of numbers can only be read with."""
    marks = set()
    for column in columns:
        cells = [cell for cell in set(column) if cell not in GAPS]
        fits = [mark for mark, matches in _IS_NUMBER.items() if all(map(matches, cells))]
        if len(fits) == 1:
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

    name: str
    text: pa.ChunkedArray
    rows: Ints

    def typed(self, notation: Notation, codes: Sequence[Any]) -> pd.Series[Any]:
        """Numbers or Booleans if the column holds those, or else labels."""
        if not codes and (plain := self._plain_numbers(notation)) is not None:
            return plain
        distinct, place = self._distinct(codes)
        gaps = _matches(distinct, _GAP_AMONG_NUMBERS, at_gap=True)
        truth = _matches(distinct, "(?i)^true$")
        if not gaps.all() and (gaps | truth | _matches(distinct, "(?i)^false$")).all():
            flags = pd.Series(truth[place])
            return flags.astype("boolean").mask(gaps[place]) if gaps.any() else flags
        marks = notation.decimal or ".,"
        fits = {mark: _matches(distinct, _NUMBER[mark]) for mark in marks}
        possible = [mark for mark in marks if (fits[mark] | gaps).all()]
        if not possible:
            best = max(fits.values(), key=lambda fit: int(fit[place].sum()))
            self._refuse_stray_text(distinct, place, best, ~best & ~gaps)
            self._warn_of_spellings(distinct, place)
            return _labels(distinct, place)
        if gaps.all() and distinct.null_count < len(distinct):
            return _labels(distinct, place)
        distinct = pc.if_else(gaps, None, distinct)
        mark = self._decimal_mark(distinct, place, possible, notation)
        numbers = _numbers(distinct, mark)
        return _labels(distinct, place) if numbers is None else pd.Series(numbers[place])

    def labels(self, codes: Sequence[Any]) -> pd.Series[Any]:
        return _labels(*self._distinct(codes))

    def _plain_numbers(self, notation: Notation) -> pd.Series[Any] | None:
        """The quick way, for numbers as programs write them."""
        text = self.text
        if pc.any(gaps := pc.is_in(text, pa.array(GAPS))).as_py():
            text = pc.if_else(gaps, None, text)
        # A failing cast is slow, so the first cells choose which one to try.
        first = [cell for cell in text[:50].to_pylist() if cell is not None]
        if not all(map(_IS_NUMBER["."], first)):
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

    def _distinct(self, codes: Sequence[Any]) -> tuple[pa.Array, Ints]:
        """The distinct cells, tidied and with null for a gap, and each row's place among them."""
        distinct = pc.unique(self.text)
        place = pc.index_in(self.text, distinct).to_numpy()
        distinct = pc.utf8_trim(distinct, SPACES)
        if not pc.all(pc.string_is_ascii(distinct), min_count=0).as_py():
            distinct = pa.array(map(tidy, distinct.to_pylist()), distinct.type)
        gaps = pa.array([*GAPS, *(tidy(code) for code in codes if isinstance(code, str))])
        return pc.if_else(pc.is_in(distinct, gaps), None, distinct), place

    def _refuse_stray_text(self, distinct: pa.Array, place: Ints, fit: Bools, stray: Bools) -> None:
        """Tell numbers with some text among them from labels such as 1, 2 and "3 or more"."""
        numbers, texts = int(fit[place].sum()), int(stray[place].sum())
        rare = 10 * texts <= numbers or texts == 1 < numbers
        few_words = stray.sum() <= 10 and fit.sum() > max(10, 2 * stray.sum())
        both_marks = all(map(is_number, distinct.filter(stray)[:100].to_pylist()))
        if numbers and (rare or few_words or both_marks):
            more = f" (and {counted(texts - 1, 'more cell')} like it)" if texts > 1 else ""
            raise SurveyError(
                f"{self._cell(distinct, place, stray)}{more}, among numbers. Correct it, list it "
                "in `missing` if it means no answer, or name the column in `text` to read labels."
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
        commas, points = _matches(distinct, ","), _matches(distinct, r"\.")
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
        bare = _matches(distinct, "^[^.,]+$")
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
        return f"Column {self.name!r}, row {self.rows[at]}, holds {value[:60]!r}"


def _matches(cells: pa.Array, pattern: str, *, at_gap: bool = False) -> Bools:
    found = pc.match_substring_regex(cells, pattern).fill_null(at_gap)
    return found.to_numpy(zero_copy_only=False)


def _labels(distinct: pa.Array, place: Ints) -> pd.Series[Any]:
    return pd.Series(distinct.take(place), dtype="str")


def _numbers(cells: pa.Array, mark: str) -> Any:
    """None for identifiers: whole numbers with leading zeros, or too long to be held exactly."""
    grouper = "," if mark == "." else "."
    cells = pc.replace_substring_regex(cells, rf"^\+|[{grouper}{_GROUPERS}]", "")
    cells = pc.replace_substring(pc.replace_substring(cells, ",", "."), "−", "-")
    floats = pc.cast(cells, pa.float64()).to_numpy(zero_copy_only=False)
    if not _matches(cells, "^-?[0-9]+$", at_gap=True).all():
        return floats
    largest = np.nanmax(abs(floats), initial=0)
    if _matches(cells, "^0[0-9]").any() or largest >= (2**53 if cells.null_count else 2**63):
        return None
    return floats if cells.null_count else pc.cast(cells, pa.int64()).to_numpy()

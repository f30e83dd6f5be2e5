"""What each format that can be written allows, and how columns are fitted to that."""

from __future__ import annotations

import dataclasses
import re
import unicodedata
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ..._errors import SurveyError, listing
from .export import is_ours

_ELSEWHERE = "Write Parquet or CSV instead"


@dataclasses.dataclass(frozen=True)
class Format:
    name: str
    strict_names: bool = False  # at most 32 ASCII letters, digits and underscores
    reserved: str = r"\d.*"  # the names that need a prefix
    doubles_only: bool = False
    largest: float = np.inf
    smallest: float = 0.0
    rows: float = np.inf
    columns: float = np.inf
    text_bytes: float = np.inf
    trims: bool = False  # whether it drops the spaces that end a text

    def require_room(self, rows: int, columns: int) -> None:
        for count, most, noun in ((rows, self.rows, "rows"), (columns, self.columns, "columns")):
            if count > most:
                raise SurveyError(
                    f"There are {count:,} {noun}, and {self.name} files hold {most:,}. "
                    f"{_ELSEWHERE}."
                )

    def stored_names(self, names: Sequence[str]) -> list[str]:
        """Legal names that differ in more than case. Ours, and those already legal, go first."""
        if not self.strict_names:
            return list(names)
        legal = {name: self._legal(name) for name in names}
        stored: dict[str, str] = {}
        taken: set[str] = set()
        for name in sorted(names, key=lambda name: (not is_ours(name), legal[name] != name)):
            candidate, copy = legal[name], 1
            while candidate.lower() in taken:
                copy += 1
                candidate = f"{legal[name][: 31 - len(str(copy))]}_{copy}"
            stored[name] = candidate
            taken.add(candidate.lower())
        return [stored[name] for name in names]

    def _legal(self, name: str) -> str:
        letters = (x for x in unicodedata.normalize("NFKD", name) if not unicodedata.combining(x))
        plain = re.sub(r"\W", "_", "".join(letters), flags=re.ASCII)
        return ("v" + plain if not plain or re.fullmatch(self.reserved, plain) else plain)[:32]

    def fit(self, values: pa.Array, entry: dict[str, Any]) -> pa.Array:
        """The values as they are stored. What else it takes to restore them goes in `entry`."""
        if not self.doubles_only:
            return values
        if pa.types.is_string(values.type):
            return self._fit_text(values, entry)
        if pa.types.is_integer(values.type) and (abs(values.drop_null().to_numpy()) >= 2**53).any():
            return values.cast(pa.string())
        values = values.cast(pa.float64())
        size = abs(values.to_numpy(zero_copy_only=False))
        tiny = (size > 0) & (size < self.smallest)
        if is_ours(entry["name"]):  # A weight this small changes no sum.
            values, tiny = pc.if_else(tiny, 0.0, values), np.zeros_like(tiny)
        for row in np.flatnonzero((size > self.largest) | tiny)[:1].tolist():
            raise self._refusal(entry, f"the number {values[row].as_py():g}")
        return values

    def _fit_text(self, values: pa.Array, entry: dict[str, Any]) -> pa.Array:
        longest = pc.max(pc.binary_length(values)).as_py() or 0
        if longest > self.text_bytes:
            raise self._refusal(entry, f"a text of {longest:,} bytes (above {self.text_bytes:,})")
        if pc.any(pc.match_substring(values, "\0")).as_py():
            raise self._refusal(entry, "a text with a zero byte")
        originals: dict[str, str | None] = {}
        for text in pc.unique(values).to_pylist():
            stored = (text or "").rstrip(" " if self.trims else "")
            if originals.setdefault(stored, text) != text:
                pair = ("a gap" if x is None else repr(x) for x in (originals[stored], text))
                raise self._refusal(entry, f"both {listing(pair)}", "tell apart")
        changed = {
            new: old for new, old in originals.items() if old == "" or old not in (None, new)
        }
        if changed:
            entry["originals"] = changed
        return pc.utf8_rtrim(values, " ") if self.trims else values

    def _refusal(self, entry: dict[str, Any], what: str, verb: str = "hold") -> SurveyError:
        return SurveyError(
            f"{entry['name']!r} has {what}, which {self.name} files cannot {verb}. {_ELSEWHERE}, "
            "or change the column."
        )


_STATA_WORDS = "_all|_b|byte|_coef|_cons|double|float|if|in|int|long|_n|_N|_pi|_pred|_rc|_se|_skip"
_SPSS = Format(
    "SPSS",
    strict_names=True,
    reserved=r"[\d_].*|(?i:all|and|by|eq|ge|gt|le|lt|ne|not|or|to|with)",
    doubles_only=True,
    largest=1e308,
    text_bytes=32_767,
    trims=True,
)
_BY_SUFFIX = {
    ".csv": Format("CSV"),
    ".csv.gz": Format("CSV"),
    ".tsv": Format("TSV"),
    ".tsv.gz": Format("TSV"),
    ".parquet": Format("Parquet"),
    ".xlsx": Format(
        "xlsx", doubles_only=True, largest=1e308, rows=2**20 - 1, columns=2**14, text_bytes=32_767
    ),
    ".dta": dataclasses.replace(
        _SPSS,
        name="Stata",
        reserved=rf"\d.*|str\d.*|strL|using|with|{_STATA_WORDS}",
        largest=8e307,
        columns=32_767,
        text_bytes=2_045,
    ),
    ".sav": _SPSS,
    ".xpt": dataclasses.replace(
        _SPSS,
        name="SAS transport",
        reserved=r"\d.*|(?i:_n_|_error_|_numeric_|_character_|_all_)",
        largest=1e74,
        smallest=1e-76,
        columns=9_999,
    ),
}


def named_by(file: Path) -> Format:
    for suffix, found in _BY_SUFFIX.items():
        if file.name.lower().endswith(suffix):
            return found
    raise SurveyError(f"Its suffix names no format. Use one of {', '.join(_BY_SUFFIX)}.")

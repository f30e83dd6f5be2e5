"""How a cell of text writes a number, and what in it cannot be seen."""

import re
import unicodedata
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from ...design import Bools

SPACES = " \t\r\n\x0b\x0c\x1a\xa0\u2007\u2009\u200b\u202f\u3000\ufeff"
# Among numbers these are gaps too. Among labels they are labels.
GAP_AMONG_NUMBERS = r"(?i)^(-?nan|na|#?n/a|<na>|null|#null!|\.[a-z_])$"
_GROUPERS = " '’\xa0\u2009\u202f"


def _number_pattern(decimal: str, grouper: str) -> str:
    whole = rf"[0-9]+|[1-9][0-9]{{0,2}}([{grouper}{_GROUPERS}][0-9]{{3}})+"
    if grouper == ",":
        whole += r"|[1-9][0-9]?(,[0-9]{2})+,[0-9]{3}"  # lakhs and crores
    digits = rf"({whole})([{decimal}][0-9]*)?|[{decimal}][0-9]+"
    return rf"^[-+−]?(({digits})([eE][-+]?[0-9]+)?|[iI]nf|Infinity)$"


NUMBER = {".": _number_pattern(".", ","), ",": _number_pattern(",", ".")}  # by decimal mark
IS_NUMBER = {mark: re.compile(pattern).match for mark, pattern in NUMBER.items()}


def is_number(cell: str) -> bool:
    return any(fits(cell) for fits in IS_NUMBER.values())


def tidy(text: str) -> str:
    """Text without the differences that cannot be seen."""
    return unicodedata.normalize("NFC", text.strip(SPACES)).replace("\xa0", " ")


def matches(cells: pa.Array, pattern: str, *, at_gap: bool = False) -> Bools:
    found = pc.match_substring_regex(cells, pattern).fill_null(at_gap)
    return found.to_numpy(zero_copy_only=False)


def to_numbers(cells: pa.Array, mark: str) -> Any:
    """None for identifiers: whole numbers with leading zeros, or too long to be held exactly."""
    grouper = "," if mark == "." else "."
    cells = pc.replace_substring_regex(cells, rf"^\+|[{grouper}{_GROUPERS}]", "")
    cells = pc.replace_substring(pc.replace_substring(cells, ",", "."), "−", "-")
    floats = pc.cast(cells, pa.float64())
    if not matches(cells, "^-?[0-9]+$", at_gap=True).all():
        return floats.to_numpy(zero_copy_only=False)
    largest = pc.max(pc.abs(floats)).as_py() or 0
    if matches(cells, "^0[0-9]").any() or largest >= (2**53 if cells.null_count else 2**63):
        return None
    numbers = floats if cells.null_count else pc.cast(cells, pa.int64())
    return numbers.to_numpy(zero_copy_only=False)


def numeral(number: float) -> str:
    """A number as a cell would show it.

    >>> numeral(7.0), numeral(0.1)
    ('7', '0.1')
    """
    return str(number).removesuffix(".0")

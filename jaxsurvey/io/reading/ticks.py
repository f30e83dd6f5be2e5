"""Lists of ticked codes, such as 1,3, which look like decimals or thousands."""

import enum
import re
from collections.abc import Sequence

_SEPARATOR = r"\s*[,;|]\s*|\s+"
_CODE = r"-?[0-9]{1,6}"
CODES = rf"^{_CODE}(?:(?:{_SEPARATOR}){_CODE})*[,;|]?$"
_MOST_CODES = 60
_MOST_CELLS = 2000  # A column is judged by this many.


class Lists(enum.IntEnum):
    """How likely it is that a column holds lists."""

    NO = 0
    POSSIBLE = 1
    LIKELY = 2
    CERTAIN = 3  # Some of its cells are no numbers in any notation.


def as_lists(distinct: Sequence[str]) -> Lists:
    """Judge a column by its distinct cells.

    A list never repeats a code, mostly ascends, and is made of codes that other rows hold
    alone. Decimals soon break one of these rules.

    >>> [as_lists(x.split()).name for x in ("1 2 3 1,3", "1 2 3 1,3 2,2", "1 2 1,3 1,2,3")]
    ['LIKELY', 'NO', 'CERTAIN']
    """
    cells = distinct[:_MOST_CELLS]
    if not all(re.match(CODES, cell) for cell in cells):
        return Lists.NO
    parts = {cell: re.split(_SEPARATOR, cell.rstrip(",;|")) for cell in cells}
    padded = any(re.match("0[0-9]", code) for ticks in parts.values() for code in ticks)
    if padded and not any(re.match("0[0-9]", cell) for cell in cells):
        return Lists.NO  # Codes are padded in the first place too, and 1,05 is not.
    codes = {cell: tuple(map(int, ticks)) for cell, ticks in parts.items()}
    lists = {cell: ticks for cell, ticks in codes.items() if len(ticks) > 1}
    alone = {ticks[0] for ticks in codes.values() if len(ticks) == 1}
    ticked = {code for ticks in lists.values() for code in ticks}
    repeats = any(len(set(ticks)) < len(ticks) for ticks in lists.values())
    if not lists or repeats or len(ticked | alone) > _MOST_CODES:
        return Lists.NO
    known = len(ticked & alone) / len(ticked)
    unlike_numbers = [x for x in lists if not re.fullmatch(r"-?\d+(,\d+|([, ]\d{3})+(,\d+)?)", x)]
    if unlike_numbers:  # One such cell among many different numbers is a slip of the hand.
        return Lists.CERTAIN if len(lists) > 1 or len(alone) <= 12 else Lists.NO
    firsts, lasts = ({ticks[end] for ticks in lists.values()} for end in (0, -1))
    halves = lasts <= {5, 25, 75} and len(firsts) > 2
    if halves or 0 in lasts or (0 in firsts and lasts <= {5, 25, 75}):
        return Lists.NO
    ascending = all(list(ticks) == sorted(ticks) for ticks in lists.values())
    if min(lasts) >= 100:  # Amounts in thousands are seldom made of the column's smaller ones.
        return Lists.LIKELY if known > 0.5 else Lists.POSSIBLE if firsts & lasts else Lists.NO
    if (ascending and known > 0.5) or (known == 1 and len(lists) > 1):
        return Lists.LIKELY
    return Lists.POSSIBLE if known >= 0.5 or firsts & lasts or max(ticked) < 10 else Lists.NO

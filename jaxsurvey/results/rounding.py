"""Numbers as the cells of a table."""

from collections.abc import Sequence

import numpy as np

from .text import Cell, Heading, Level, Number


def is_exact(value: float, se: float) -> bool:
    """Whether the error is mere rounding, as that of a control total is once an agency has rounded
    its replicate weights. A ratio close to 1 is read by its distance from there."""
    return bool(se <= max(1e-9 * abs(value), 1e-6 * min(abs(value), abs(value - 1))))


def decimals(value: float, se: float, digits: int = 3) -> int:
    """Enough places for `digits` digits of the standard error, or six of an exact value."""
    if np.isfinite(se) and not is_exact(value, se):
        return int(max(0, digits - 1 - np.floor(np.log10(se))))
    return int(max(0, 5 - np.floor(np.log10(abs(value))))) if np.isfinite(value) and value else 0


def number(value: float, places: int = 0, form: str = "{}", absent: str = "-") -> Cell:
    """A number, set in `form`."""
    if np.isnan(value):
        return absent
    plain = places <= 10 and abs(value) < 1e15
    return Number(form.format(f"{value:z,.{places}f}" if plain else f"{value:z.3e}"), float(value))


def aligned(cells: Sequence[Cell]) -> list[Cell]:
    """Numbers that line up at the decimal point when set flush right."""
    tails = ["".join(x.digits.partition(".")[1:]) if isinstance(x, Number) else "" for x in cells]
    longest = "." + "0" * (max(map(len, tails), default=0) - 1) if any(tails) else ""
    return [
        x._replace(pad=longest[len(tail) :]) if isinstance(x, Number) else x
        for x, tail in zip(cells, tails, strict=True)
    ]


def p_cell(p: float, absent: str = "-") -> Cell:
    """A p-value as journals print it.

    >>> [p_cell(p).digits for p in (0.25, 0.00123, 2e-9)]
    ['0.250', '0.001', '<0.001']
    """
    return Number("<0.001", float(p)) if p < 0.001 else number(p, 3, absent=absent)


def df_cell(df: float) -> Cell:
    return number(df, int(round(df, 1) % 1 > 0))


def with_errors(
    heading: Heading, found: Sequence[tuple[float, float, int] | Cell]
) -> dict[Heading, list[Cell]]:
    """Columns that read "estimate (SE)", from each row's value, error and places, or its cell."""
    values: list[Cell] = []
    errors: list[Cell] = []
    for one in found:
        if isinstance(one, str | Number | Level):
            values.append(one)
            errors.append("")
        else:
            value, se, places = one
            values.append(number(value, places))
            errors.append("" if np.isnan(value) else number(se, places, "({})", "(-)"))
    return {heading: values, Heading(joined=True): errors}

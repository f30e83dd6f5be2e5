"""Results as plain text."""

from collections.abc import Mapping, Sequence

import numpy as np


def text_table(
    title: str, cells: Mapping[str, Sequence[str]], labels: int, notes: Sequence[str]
) -> str:
    """Columns under a title. The first `labels` are flush left, and the numbers flush right."""
    columns = [[_printable(text) for text in (name, *column)] for name, column in cells.items()]
    widths = [max(map(len, column)) for column in columns]
    lines = [
        "  ".join(
            text.ljust(width) if place < labels else text.rjust(width)
            for place, (text, width) in enumerate(zip(row, widths, strict=True))
        ).rstrip()
        for row in zip(*columns, strict=True)
    ]
    rule = "-" * (sum(widths) + 2 * (len(widths) - 1))
    footer = [rule, *map(_printable, notes)] if notes else []
    return "\n".join([_printable(title), "", lines[0], rule, *lines[1:], *footer])


def decimals(value: float, se: float) -> int:
    """Enough places for three digits of the standard error, or six of an exact value."""
    if np.isfinite(se) and se > 1e-9 * abs(value):
        return int(max(0, 2 - np.floor(np.log10(se))))
    return int(max(0, 5 - np.floor(np.log10(abs(value))))) if np.isfinite(value) and value else 0


def aligned(values: Sequence[float], places: Sequence[int]) -> list[str]:
    """Numbers that line up at the decimal point when set flush right."""
    texts = [
        f"{value:z,.{count}f}" if count <= 10 and abs(value) < 1e15 else f"{value:z.3e}"
        for value, count in zip(values, places, strict=True)
    ]
    tails = [len(text) - len(text.partition(".")[0]) for text in texts]
    return [
        text.replace("nan", "NaN") + " " * (max(tails) - tail)
        for text, tail in zip(texts, tails, strict=True)
    ]


def _printable(text: str) -> str:
    """Show control characters, so that text from the data cannot steer a terminal."""
    return (
        text
        if text.isprintable()
        else "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)
    )

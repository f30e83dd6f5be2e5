"""From the text of a flag to its value."""

import math
import re
from argparse import ArgumentTypeError
from typing import Any


def names(text: str) -> list[str]:
    found = [name.strip() for name in text.split(",") if name.strip()]
    if not found:
        raise ArgumentTypeError("the list is empty")
    return found


def pair(text: str) -> list[str]:
    if len(found := names(text)) != 2:
        raise ArgumentTypeError(f"it takes two columns with a comma between them, not {text!r}")
    return found


def numbers(text: str) -> list[float]:
    try:
        return [float(part) for part in names(text)]
    except ValueError:
        raise ArgumentTypeError(f"{text!r} is not a list of numbers") from None


def shares(text: str) -> list[float]:
    """Numbers, which may be percentages.

    >>> shares("25%, 0.5")
    [0.25, 0.5]
    """
    found = zip(numbers(re.sub(r"%\s*(?=,|$)", "", text)), names(text), strict=False)
    return [number / 100 if part.endswith("%") else number for number, part in found]


def codes(text: str) -> tuple[str | None, list[str]]:
    column, _, listed = text.rpartition("=")
    return column.strip() or None, names(listed)


def header_rows(text: str) -> int | list[int]:
    """With a comma, as in `1,2` or `1,`, they are all the rows of the header."""
    try:
        return [int(part) for part in names(text)] if "," in text else int(text)
    except ValueError:
        raise ArgumentTypeError(f"{text!r} is not a row's number, or a list of them") from None


def definition(text: str) -> tuple[str, str]:
    """NAME=TEXT.

    >>> definition("obese = BMI >= 30")
    ('obese', 'BMI >= 30')
    """
    found = re.fullmatch(r"\s*(`[^`]+`|[^=<>!`]*[^=<>!`\s])\s*=(?!=)\s*(\S.*)", text, re.DOTALL)
    if not found:
        raise ArgumentTypeError(f"{text!r} must begin with a name and one '=', and go on after it")
    return found[1].strip("`"), found[2]


def limits(text: str) -> dict[str, Any]:
    """The arguments of `trim`.

    >>> limits("5000"), limits("1%,")
    ({'upper': 5000.0}, {'lower': 0.01, 'quantiles': True})
    """
    parts = [part.strip() for part in text.split(",")]
    given = {x: y for x, y in zip(("upper", "lower"), reversed(parts), strict=False) if y}
    in_percent = {bound.endswith("%") for bound in given.values()}
    try:
        found = {name: float(bound.removesuffix("%")) for name, bound in given.items()}
    except ValueError:
        found = {}
    if not found or len(parts) > 2 or len(in_percent) > 1:
        raise ArgumentTypeError(
            f"it takes UPPER or LOWER,UPPER, as weights or as percentiles like 99%, not {text!r}"
        )
    if found.get("lower", -math.inf) > found.get("upper", math.inf):
        raise ArgumentTypeError(f"the lower limit comes first, and in {text!r} it is the larger")
    if True in in_percent:
        return {**{name: bound / 100 for name, bound in found.items()}, "quantiles": True}
    return found

"""Runs of numbered columns, such as replicate weights and plausible values."""

import re
from collections.abc import Sequence

from .. import _arguments as arguments
from .._errors import SurveyError

_NUMBER = re.compile(r"([0-9]+)")
_LAST_NUMBER = re.compile(r"(.*?)[0-9]+([^0-9]*)")


def chosen(given: object, names: Sequence[str], subject: str) -> tuple[str, ...]:
    r"""A list of columns as it is, or a pattern's matches in the order of their numbers.

    >>> chosen(r"PV\d+", ["PV1", "PV10", "PV2", "age"], "plausible_values")
    ('PV1', 'PV2', 'PV10')
    """
    if not isinstance(given, str | re.Pattern):
        return arguments.distinct_names(given, subject)
    try:
        pattern = re.compile(given)
    except re.error as error:
        raise SurveyError(
            f"`{subject}` is not a regular expression ({error}). Correct it, or give a list of "
            "columns."
        ) from error
    found = list(filter(pattern.fullmatch, names))
    if not found:
        other_case = re.compile(pattern.pattern, re.IGNORECASE)
        way_on = next(
            (
                f"Mind the letter case: the data has {x!r}."
                for x in names
                if other_case.fullmatch(x)
            ),
            _whole_names(meant_run(pattern, names)),
        )
        raise SurveyError(f"`{subject}`, {pattern.pattern!r}, matches no column. {way_on}")
    numbers = run_of(found, found)
    return tuple(sorted(found, key=numbers.__getitem__) if numbers else found)


def runs(names: Sequence[str]) -> dict[str, list[str]]:
    r"""The columns that differ in their last number alone, under a pattern for them.

    >>> runs(["w", "w1", "w2", "x1"])
    {'w\\d+': ['w1', 'w2']}
    """
    found: dict[str, list[str]] = {}
    for match in filter(None, map(_LAST_NUMBER.fullmatch, names)):
        found.setdefault(rf"{re.escape(match[1])}\d+{re.escape(match[2])}", []).append(match[0])
    return {pattern: run for pattern, run in found.items() if len(run) > 1}


def meant_run(pattern: re.Pattern[str], names: Sequence[str]) -> list[str]:
    """The run that R's "^rw", Stata's "rw*" or SAS's "rw1-rw80" would stand for."""
    stem = re.match(r"\^?([^\W\d]*)", pattern.pattern)[1].lower()  # type: ignore[index]
    found = [run for run in runs(names).values() if stem and stem in run[0].lower()]
    return max(found, key=len, default=[])


def _whole_names(run: Sequence[str]) -> str:
    if not run:
        run = ["repwt1", "repwt80"]
    (pattern,) = runs(run)
    return (
        f"The pattern must match whole names, as '{pattern}' matches {run[0]} and {run[-1]}; or "
        "give a list of columns."
    )


def run_of(members: Sequence[str], names: Sequence[str]) -> dict[str, int]:
    """Those of `names` that are spelt as `members` are, with their numbers.

    It is empty unless the members differ in one number and in nothing else.

    >>> run_of(["w19_1", "w19_2"], ["w19", "w19_1", "w19_2", "W19_03", "w20_1"])
    {'w19_1': 1, 'w19_2': 2, 'W19_03': 3}
    """
    parts = [_NUMBER.split(name.lower()) for name in members]
    if len({len(each) for each in parts}) != 1:
        return {}
    varying = [at for at, same in enumerate(zip(*parts, strict=True)) if len(set(same)) > 1]
    if len(varying) != 1 or varying[0] % 2 == 0:
        return {}
    before, after = "".join(parts[0][: varying[0]]), "".join(parts[0][varying[0] + 1 :])
    pattern = re.compile(re.escape(before) + _NUMBER.pattern + re.escape(after))
    return {name: int(match[1]) for name in names if (match := pattern.fullmatch(name.lower()))}

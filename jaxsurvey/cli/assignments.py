"""When each `--assign` is worked out, and which columns of the file it needs."""

from argparse import Namespace
from collections.abc import Collection, Iterable, Sequence
from typing import NamedTuple

from ..design import Expression


class Assignment(NamedTuple):
    name: str
    expression: Expression


def parsed(args: Namespace) -> list[Assignment]:
    return [
        Assignment(name, Expression(text)) for name, text in getattr(args, "assign", None) or ()
    ]


def from_file(assignments: Sequence[Assignment], used: Iterable[str]) -> list[str]:
    """The columns that must be read, for the assignments and then for `used`."""
    needed = list(used)
    for name, expression in reversed(assignments):
        needed = [*(x for x in needed if x != name), *expression.reads]
    return needed


def split(
    assignments: Sequence[Assignment], needed: Collection[str]
) -> tuple[list[Assignment], list[Assignment]]:
    """Those that must come first for the `needed` columns to be final, and the others.

    The order among any two that touch one column is kept.
    """
    first: list[Assignment] = []
    later: list[Assignment] = []
    read, written = set(needed), set[str]()
    for each in reversed(assignments):
        if each.name in read | written or written & set(each.expression.reads):
            first.insert(0, each)
            read, written = read | set(each.expression.reads), written | {each.name}
        else:
            later.insert(0, each)
    return first, later


def following(assignments: Sequence[Assignment], columns: Iterable[str]) -> set[str]:
    """`columns`, and those that are assigned from them."""
    found = set(columns)
    for name, expression in assignments:
        found |= {name} if found & set(expression.reads) else set()
    return found


def sources(assignments: Sequence[Assignment], columns: Collection[str]) -> list[str]:
    """The columns of the file that `columns` are, or are assigned from."""
    return from_file(split(assignments, columns)[0], columns)

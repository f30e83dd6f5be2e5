"""A formatted table, and its plain text. `formats/` has its other forms."""

from __future__ import annotations

import dataclasses
import itertools
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple, TypeAlias


@dataclasses.dataclass(frozen=True, eq=False)  # Two columns may have the same words.
class Heading:
    text: str = ""
    above: str = ""  # spans the neighbours that have the same
    below: str = ""
    joined: bool = False  # the column goes on from the one before, as a standard error does


class Number(NamedTuple):
    """A number as it is shown. A workbook keeps every digit of it."""

    digits: str
    value: float
    pad: str = ""  # characters whose room is left after it, so that decimal points line up


class Level(NamedTuple):
    """A label that is set in, under the one that it belongs to."""

    text: str


class Worded(str):
    """A note that a paper words otherwise, as it does the table."""

    in_paper: str

    @staticmethod
    def of(on_screen: str, in_paper: str) -> Worded:
        note = Worded(on_screen)
        note.in_paper = in_paper
        return note


def for_paper(note: str) -> str:
    return note.in_paper if isinstance(note, Worded) else note


Cell: TypeAlias = str | Number | Level


class Column(NamedTuple):
    heading: Heading
    cells: Sequence[Cell]
    left: bool


class Display(NamedTuple):
    """Columns under a title. The first `labels` are flush left, and the numbers flush right."""

    title: str
    cells: Mapping[Any, Sequence[Cell]]  # by a `Heading`, or by its text alone
    labels: int
    notes: Sequence[str] = ()
    words: Sequence[str] = ()  # later columns that are flush left too

    @property
    def columns(self) -> list[Column]:
        headings = (x if isinstance(x, Heading) else Heading(x) for x in self.cells)
        return [
            Column(heading, cells, at < self.labels or heading.joined or key in self.words)
            for at, (heading, (key, cells)) in enumerate(
                zip(headings, self.cells.items(), strict=True)
            )
        ]

    @property
    def groups(self) -> list[list[Column]]:
        """The columns under each heading."""
        groups: list[list[Column]] = []
        for column in self.columns:
            if not column.heading.joined:
                groups.append([])
            groups[-1].append(column)
        return groups

    @property
    def rows(self) -> Iterator[tuple[Cell, ...]]:
        return zip(*self.cells.values(), strict=True)

    def spans(self) -> list[tuple[str, list[list[Column]]]]:
        """The line above the headings: each text with its groups. Empty if there is no text."""
        runs = itertools.groupby(self.groups, lambda group: group[0].heading.above)
        spans = [(text, list(groups)) for text, groups in runs]
        return spans if any(text for text, _ in spans) else []

    def to_text(self) -> str:
        return _as_text(self)


def text_of(cell: Cell) -> str:
    """Control characters are shown, so that text from the data cannot steer a terminal."""
    return printable(cell if isinstance(cell, str) else cell[0])


def printable(text: str) -> str:
    if text.isprintable():
        return text
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in text.replace("\xa0", " "))


def width(text: str) -> int:
    """In a terminal a Chinese character takes two places, and an accent none."""
    if text.isascii():
        return len(text)
    from rich.cells import cell_len

    return cell_len(text)


def padded(lines: Iterable[str], left: bool) -> list[str]:
    texts = list(lines)
    sizes = list(map(width, texts))
    most = max(sizes, default=0)
    return [
        text + " " * (most - size) if left else " " * (most - size) + text
        for text, size in zip(texts, sizes, strict=True)
    ]


def _as_text(display: Display) -> str:
    groups = display.groups
    has_below = any(group[0].heading.below for group in groups)
    depth = 1 + has_below
    columns = []
    for group in groups:
        heading = group[0].heading
        parts = (padded(map(_plain, column.cells), column.left) for column in group)
        body = list(map(" ".join, zip(*parts, strict=True)))
        tops = [heading.text, heading.below] if heading.below else [""] * has_below + [heading.text]
        tops = list(map(printable, tops))
        if len(group) > 1 and body:  # The heading stands in the middle.
            tops = [top + " " * ((width(body[0]) - width(top)) // 2) for top in tops]
        columns.append(padded([*tops, *body], group[0].left))
    above, start = [], 0
    for text, spanned in display.spans():
        end = start + len(spanned)
        room = width("  ".join(column[0] for column in columns[start:end]))
        lack = max(0, width(printable(text)) - room)
        columns[start] = [" " * lack + line for line in columns[start]]
        spare = room + lack - width(printable(text))
        rule = " " if not text or spare < 4 else "-"
        before, after = rule * (spare // 2), rule * (spare - spare // 2)
        above.append(re.sub("-$", " ", before) + printable(text) + re.sub("^-", " ", after))
        start = end
    lines = ["  ".join(row) for row in zip(*columns, strict=True)]
    rule = "-" * width(lines[0])
    table = [*["  ".join(above)] * bool(above), *lines[:depth], rule, *lines[depth:]]
    footer = [rule, *map(printable, display.notes)] if display.notes else []
    return "\n".join([printable(display.title), "", *map(str.rstrip, table), *footer])


def _plain(cell: Cell) -> str:
    if isinstance(cell, Number):
        return cell.digits + " " * len(cell.pad)
    return "  " * isinstance(cell, Level) + text_of(cell)

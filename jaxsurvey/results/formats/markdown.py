"""Markdown."""

import re
from collections.abc import Sequence

from ..text import Column, Display, Level, padded, printable, text_of, width

_ENTITIES = {"&": "&amp;", "<": "&lt;", ">": "&gt;"}
# Markup anywhere, the marks that make a link of an address, and a dash that starts a list.
_MARKUP = re.compile(r"[\\`*_\[\]|#{}&<>$~]|:(?=//)|(?<=www)\.|^[-+](?= |-)")


def as_markdown(display: Display) -> str:
    """A pipe table. It has one line of headings, so each holds the words above and below it."""
    columns = []
    for group in display.groups:
        heading, left = group[0].heading, group[0].left
        top = ": ".join(filter(None, [heading.above, heading.text]))
        top += f" ({heading.below})" * bool(heading.below)
        name, *body = padded([_escaped(top), *_joined(group), "---"], left)[:-1]
        dashes = "-" * (width(name) - 1)
        columns.append([name, f":{dashes}" if left else f"{dashes}:", *body])
    lines = [f"| {' | '.join(row)} |" for row in zip(*columns, strict=True)]
    notes = " ".join(map(_escaped, display.notes))
    parts = [f"**{_escaped(display.title.strip())}**", "\n".join(lines), notes]
    return "\n\n".join(filter(None, parts)) + "\n"


def _joined(group: Sequence[Column]) -> list[str]:
    return [
        "&emsp;" * isinstance(row[0], Level) + _escaped(" ".join(map(text_of, row)).strip())
        for row in zip(*(column.cells for column in group), strict=True)
    ]


def _escaped(text: str) -> str:
    r"""
    >>> print(_escaped("a|b *c* <i>"))
    a\|b \*c\* &lt;i&gt;
    """
    return _MARKUP.sub(lambda mark: _ENTITIES.get(mark[0], "\\" + mark[0]), printable(text))

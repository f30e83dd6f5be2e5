"""Results as plain text and as HTML. Text from the data stays text in both."""

import html
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np


class Display(NamedTuple):
    """Columns under a title. The first `labels` are flush left, and the numbers flush right."""

    title: str
    cells: Mapping[str, Sequence[str]]
    labels: int
    notes: Sequence[str] = ()
    words: Sequence[str] = ()  # later columns that are flush left too

    def to_text(self) -> str:
        columns = []
        for (name, cells), left in zip(self.cells.items(), self._flush_left(), strict=True):
            texts = [printable(text) for text in (name, *cells)]
            sizes = list(map(_width, texts))
            width = max(sizes)
            padded = zip(texts, (" " * (width - size) for size in sizes), strict=True)
            columns.append([text + pad if left else pad + text for text, pad in padded])
        header, *lines = ["  ".join(row) for row in zip(*columns, strict=True)]
        rule = "-" * _width(header)
        footer = [rule, *map(printable, self.notes)] if self.notes else []
        body = [line.rstrip() for line in (header, rule, *lines)]
        return "\n".join([printable(self.title), "", *body, *footer])

    def to_html(self) -> str:
        sides = ["left" if left else "right" for left in self._flush_left()]

        def row(tag: str, texts: Sequence[str]) -> str:
            cells = (
                f'<{tag} style="text-align:{side}">{_markup_free(text.rstrip())}</{tag}>'
                for side, text in zip(sides, texts, strict=True)
            )
            return f"<tr>{''.join(cells)}</tr>"

        body = "\n".join(row("td", texts) for texts in zip(*self.cells.values(), strict=True))
        return (
            '<div class="tex2jax_ignore mathjax_ignore">\n'
            f"<p><strong>{_markup_free(self.title)}</strong></p>\n"
            '<table style="font-variant-numeric:tabular-nums">\n'
            f"<thead>{row('th', list(self.cells))}</thead>\n<tbody>\n{body}\n</tbody>\n</table>\n"
            f"<p><small>{'<br>'.join(map(_markup_free, self.notes))}</small></p>\n</div>"
        )

    def _flush_left(self) -> list[bool]:
        return [at < self.labels or name in self.words for at, name in enumerate(self.cells)]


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
    longest = max(tails, default=0)
    return [
        text.replace("nan", "NaN") + " " * (longest - tail)
        for text, tail in zip(texts, tails, strict=True)
    ]


def p_text(p: float) -> str:
    """A p-value as journals print it.

    >>> [p_text(p) for p in (0.25, 0.00123, 2e-9)]
    ['0.250', '0.001', '<0.001']
    """
    return "NaN" if np.isnan(p) else "<0.001" if p < 0.001 else f"{p:.3f}"


def printable(text: str) -> str:
    """Show control characters, so that text from the data cannot steer a terminal."""
    if text.isprintable():
        return text
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in text.replace("\xa0", " "))


def _width(text: str) -> int:
    """In a terminal a Chinese character takes two places, and an accent none."""
    if text.isascii():
        return len(text)
    from rich.cells import cell_len

    return cell_len(text)


def _markup_free(text: str) -> str:
    # A notebook looks for formulas between two dollar signs, but not across elements.
    return html.escape(printable(text)).replace("$", "<span>$</span>")

"""HTML, for a notebook and as a page. Styles are inline, so a pasted table keeps them."""

import html

from ..text import Cell, Display, Level, Number, printable, text_of

_RULE = "1px solid currentColor"
_LONGEST_UNBROKEN = 30  # characters of a label


def as_html(display: Display) -> str:
    spans, groups = display.spans(), display.groups
    above = [
        _tag(
            "th",
            f'<div style="border-bottom:{_RULE}">{_escaped(text)}</div>' if text else "",
            "text-align:center;padding:.3em .6em 0",
            sum(map(len, spanned)),
        )
        for text, spanned in spans
    ]
    names = []
    for group in groups:
        heading = group[0].heading
        side = "center" if len(group) > 1 else "left" if group[0].left else "right"
        below = f'<br><span style="font-weight:normal">{_escaped(heading.below)}</span>'
        style = f"text-align:{side};vertical-align:bottom;padding:.3em .6em;border-bottom:{_RULE}"
        content = _escaped(heading.text) + below * bool(heading.below)
        names.append(_tag("th", content, style, len(group)))
    styles = [
        f"text-align:{'left' if column.left else 'right'};vertical-align:top;"
        f"padding:.15em {'.6em' if column is group[-1] else '.15em'} "
        f".15em {'.6em' if column is group[0] else '.15em'}"
        for group in groups
        for column in group
    ]
    head = "\n".join(f"<tr>{''.join(row)}</tr>" for row in (above, names) if row)
    body = "\n".join(f"<tr>{''.join(map(_cell, row, styles))}</tr>" for row in display.rows)
    return (
        '<div class="tex2jax_ignore mathjax_ignore">\n'
        f"<p><strong>{_escaped(display.title)}</strong></p>\n"
        '<table style="border-collapse:collapse;font-variant-numeric:tabular-nums;'
        'border-top:2px solid;border-bottom:2px solid">\n'
        f"<thead>{head}</thead>\n<tbody>\n{body}\n</tbody>\n</table>\n"
        f"<p><small>{'<br>'.join(map(_escaped, display.notes))}</small></p>\n</div>"
    )


def as_page(display: Display) -> str:
    return (
        '<!DOCTYPE html>\n<html lang="en">\n<head>\n<meta charset="utf-8">\n'
        f"<title>{html.escape(printable(display.title))}</title>\n</head>\n"
        f'<body style="font-family:serif;margin:2em">\n{as_html(display)}\n</body>\n</html>\n'
    )


def _cell(cell: Cell, style: str) -> str:
    if isinstance(cell, Level):
        style += ";padding-left:1.8em"
    if isinstance(cell, Number) or len(text_of(cell)) <= _LONGEST_UNBROKEN:
        style += ";white-space:nowrap"
    if isinstance(cell, Number) and cell.pad:  # A point is about half as wide as a digit.
        room = len(cell.pad) - 0.5 * cell.pad.count(".")
        return _tag("td", f'<span style="margin-right:{room:g}ch">{cell.digits}</span>', style)
    return _tag("td", _escaped(text_of(cell)), style)


def _tag(name: str, content: str, style: str, span: int = 1) -> str:
    spanning = f' colspan="{span}"' * (span > 1)
    return f'<{name}{spanning} style="{style}">{content}</{name}>'


def _escaped(text: str) -> str:
    # A notebook looks for formulas between two dollar signs, but not across elements.
    return html.escape(printable(text)).replace("$", "<span>$</span>")

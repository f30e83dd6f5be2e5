r"""A LaTeX table, to `\input` in a paper."""

import re
import unicodedata

from ..text import Cell, Column, Display, Level, Number, printable, text_of, width

_MOST_ROWS = 40  # of a table that floats; a longer one runs over pages
_MOST_LETTERS = 36  # in a line of a label
_PAGE_LETTERS = 70  # that surely fit across a page

_GREEK = "alpha beta gamma delta varepsilon zeta eta theta iota kappa lambda mu nu xi"
_MATH = {
    **dict(zip("αβγδεζηθικλμνξ", _GREEK.split(), strict=True)),
    "π": "pi",
    "ρ": "rho",
    "σ": "sigma",
    "τ": "tau",
    "φ": "phi",
    "χ": "chi",
    "ψ": "psi",
    "ω": "omega",
    "Δ": "Delta",
    "Σ": "Sigma",
    "Ω": "Omega",
    "∞": "infty",
    "√": "surd",
    "≤": "leq",
    "≥": "geq",
    "≠": "neq",
    "≈": "approx",
}
_SIGNS = {
    **{sign: "\\" + sign for sign in "&%$#_{}"},
    **{sign: f"$\\{name}$" for sign, name in _MATH.items()},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    '"': r"\textquotedbl{}",
    "`": r"\textasciigrave{}",
    "−": "$-$",
}
# A word in Greek stays as it is. The first of a pair such as -- is kept from joining the second.
_PIECE = re.compile(r"(?P<word>[Ͱ-Ͽἀ-῿]{2,})|(?P<pair>([-',]))(?=\3)|.")
_BEYOND_PDFLATEX = re.compile(r"[^\0-ſ–—‘’‚“”„†‡•…‰€™←→]|[ĦħĸĿŀŉŦŧſ]")


def as_latex(display: Display) -> str:
    columns, groups = display.columns, display.groups
    kinds = "".join(r"@{\ }".join(map(_kind, group)) for group in groups)
    head = [r"\toprule", *_spans(display), _row([_heading(x) for x in groups]), r"\midrule"]
    body = [_row(list(map(_cell, row))) for row in display.rows]
    caption = rf"\caption{{{_escaped(display.title)}}}"
    notes = " ".join(map(_escaped, display.notes))
    letters = sum(2 + min(_letters(column), _MOST_LETTERS) for column in columns)
    if len(body) > _MOST_ROWS:
        packages = "booktabs,longtable"
        size = r"\scriptsize\setlength{\tabcolsep}{3pt}" if letters > _PAGE_LETTERS else r"\small"
        lines = [rf"\begingroup{size}", rf"\begin{{longtable}}{{{kinds}}}", caption + r" \\", *head]
        lines += [r"\endfirsthead", *head, r"\endhead", *body, r"\bottomrule", r"\end{longtable}"]
        lines += [r"\endgroup", rf"\noindent{{\footnotesize {notes}\par}}"]
    else:
        packages = "booktabs"
        table = [rf"\begin{{tabular}}{{{kinds}}}", *head, *body, r"\bottomrule", r"\end{tabular}%"]
        if letters > _PAGE_LETTERS:
            packages += ",graphicx"
            shrunk = r"\resizebox{\ifdim\width>\linewidth\linewidth\else\width\fi}{!}{%"
            table = [shrunk, *table, "}"]
        lines = [r"\begin{table}[htbp]", r"\centering", caption, r"\smallskip", *table]
        room = r"\linewidth" if letters > _PAGE_LETTERS else f"{max(letters // 2, 20)}em"
        lines += [r"\par\smallskip", rf"\parbox{{{room}}}{{\raggedright\footnotesize {notes}}}"]
        lines += [r"\end{table}"]
    text = "\n".join(lines)
    if _BEYOND_PDFLATEX.search(text):
        fonts = "XeLaTeX or LuaLaTeX with a font that has the letters of its labels"
    else:
        fonts = r"\usepackage[T1]{fontenc}"
    return f"% Needs \\usepackage{{{packages}}}, and {fonts}.\n{text}\n"


def _letters(column: Column) -> int:
    return max(map(width, [column.heading.text, *map(text_of, column.cells)]))


def _kind(column: Column) -> str:
    if column.left and _letters(column) > _MOST_LETTERS:
        return f"p{{{_MOST_LETTERS // 2}em}}"
    return "l" if column.left else "r"


def _spans(display: Display) -> list[str]:
    cells, rules, start = [], "", 1
    for text, groups in display.spans():
        count = sum(map(len, groups))
        cells.append(rf"\multicolumn{{{count}}}{{c}}{{{_stacked([text], 2 * _MOST_LETTERS)}}}")
        rules += rf"\cmidrule(lr){{{start}-{start + count - 1}}}" * bool(text)
        start += count
    return [_row(cells), rules] if cells else []


def _heading(group: list[Column]) -> str:
    heading = group[0].heading
    if group[0].left:
        return _escaped(heading.text)
    text = _stacked([heading.text, heading.below], _MOST_LETTERS // 2)
    return rf"\multicolumn{{{len(group)}}}{{c}}{{{text}}}" if len(group) > 1 else text


def _stacked(texts: list[str], most: int) -> str:
    """Texts above each other, each in lines of about `most` letters."""
    pattern = rf"\S.{{0,{most - 1}}}(?= |$)|\S+"
    lines = [_escaped(line) for text in texts for line in re.findall(pattern, printable(text))]
    if len(lines) < 2:
        return "".join(lines)
    return r"\begin{tabular}[b]{@{}c@{}}" + r"\\".join(map(_guarded, lines)) + r"\end{tabular}"


def _row(cells: list[str]) -> str:
    return _guarded(" & ".join(cells)) + r" \\"


def _guarded(line: str) -> str:
    """The end of the line before would take these signs for its own arguments."""
    return "{}" + line if line.lstrip().startswith(("[", "*", "(")) else line


def _cell(cell: Cell) -> str:
    if isinstance(cell, Number):
        digits = cell.digits.replace("-", "$-$").replace("<", "$<$")
        return digits + rf"\phantom{{{cell.pad}}}" * bool(cell.pad)
    wraps = width(text_of(cell)) > _MOST_LETTERS
    indent = r"\hangindent=2em " * wraps + r"\quad " * isinstance(cell, Level)
    return indent + _escaped(text_of(cell))


def _escaped(text: str) -> str:
    r"""
    >>> print(_escaped("5% & x_1 ≥ 2--3"))
    5\% \& x\_1 $\geq$ 2-{}-3
    """

    def replace(piece: re.Match[str]) -> str:
        return piece[0] + "{}" if piece["pair"] else _SIGNS.get(piece[0], piece[0])

    return _PIECE.sub(replace, unicodedata.normalize("NFC", printable(text)))

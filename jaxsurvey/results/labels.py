"""Showing a code with its value label."""

import re
from collections.abc import Mapping
from typing import Any, TypeAlias

ValueLabels: TypeAlias = Mapping[str, Mapping[Any, str]]  # by column, then by code

_LEVEL = re.compile(r"^(?P<column>[^=]+)=(?P<code>.+)$")
_AS_CLASSES = r"(?:(?:C|factor|as\.factor|relevel|ordered)\()"
_FORMULA_LEVEL = re.compile(
    _AS_CLASSES + r"*(?P<column>\w+)(?:[^\[\]:]*\))?\[(?:T\.)?(?P<code>[^\]]+)\]"
)
_CONTRAST = re.compile(
    rf"(?:^|(?<=[: ]))({_AS_CLASSES}+)?(?P<column>\w+)(?(1)(?:[,)][^\[\]]*)?\))"
    r"\[T\.(?P<code>.*?)\](?=:|$)"
)
_CLASSES_OF = re.compile(rf"{_AS_CLASSES}+(?P<column>\w+)(?:[,)][^:]*)?\)")
_FORMULA = re.compile(r"(.*?)((?:^|: )[^:]*~.*)?", re.DOTALL)
_BETWEEN_NAMES = re.compile(r"( of | by |, within |, | and |: )")


def labelled(labels: ValueLabels, column: str, code: Any, *, codes: bool = True) -> str:
    """A column's value, as a table shows it. Without `codes`, a label stands alone if it is
    that code's only.

    >>> labelled({"sex": {1: "Male"}}, "sex", 1.0), labelled({}, "sex", 1)
    ('Male (1)', '1')
    """
    known = labels.get(column, {})
    for key in (code, _number(code)):
        if key in known:
            label, text = known[key], str(key).removesuffix(".0")
            if label == text or (not codes and label and list(known.values()).count(label) == 1):
                return label
            return f"{label} ({text})"
    return str(code)


def labelled_term(labels: ValueLabels, term: str) -> str:
    """A term, with the label of each level in it.

    >>> [labelled_term({"sex": {2: "Female"}}, x) for x in ("sex=2", "age:C(sex)[T.2]")]
    ['sex=Female (2)', 'age:C(sex)[T.Female (2)]']
    """

    def replace(match: re.Match[str]) -> str:
        start, end = (place - match.start() for place in match.span("code"))
        return match[0][:start] + labelled(labels, match["column"], match["code"]) + match[0][end:]

    if not labels:
        return term
    return (_LEVEL if term.partition("=")[0] in labels else _FORMULA_LEVEL).sub(replace, term)


def worded_term(labels: ValueLabels, column_labels: Mapping[str, str], term: str) -> str:
    """A term for a paper: with labels in place of names and codes, and no formula's marks.

    >>> labels = {"sex": {2: "Female"}}, {"sex": "Sex"}
    >>> [worded_term(*labels, x) for x in ("sex=2", "age:C(sex)[T.2]", "ages[T.(19, 39]]")]
    ['Sex=Female', 'age:Sex=Female', 'ages=(19, 39]']
    """

    def worded(match: re.Match[str]) -> str:
        column = match["column"]
        level = labelled(labels, column, match["code"], codes=False)
        return f"{column_labels.get(column, column)}={level}"

    if term in column_labels:
        return column_labels[term]
    return (_CONTRAST if _CONTRAST.search(term) else _LEVEL).sub(worded, term)


def worded_title(column_labels: Mapping[str, str], title: str) -> str:
    """A title with labels in place of the names that it lists. A formula stays as it was written.

    >>> worded_title({"y": "Pay", "g": "Sex", "Mean": "-"}, "Mean of x, y by g")
    'Mean of x, Pay by Sex'
    """
    head, formula = _FORMULA.fullmatch(title).groups("")  # type: ignore[union-attr]
    parts = _BETWEEN_NAMES.split(head)
    for at in range(0, len(parts), 2):
        if at or parts[1:2] == [" by "]:  # A two-way table begins with a name.
            is_name = parts[at + 1 : at + 2] != [" of "]
            parts[at] = column_labels.get(parts[at], parts[at]) if is_name else parts[at]
    return "".join(parts) + formula


def bare_column(factor: str) -> str:
    """The column that a formula's factor reads as classes.

    >>> [bare_column(x) for x in ("C(sex)", "C(g, Treatment('b'))", "C(sex):age", "log(x)")]
    ['sex', 'g', 'C(sex):age', 'log(x)']
    """
    found = _CLASSES_OF.fullmatch(factor)
    return found["column"] if found else factor


def _number(code: Any) -> float | None:
    try:
        return float(code)
    except (TypeError, ValueError):
        return None

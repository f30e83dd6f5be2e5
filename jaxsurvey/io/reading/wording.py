"""The further header rows of survey platforms, which hold wording and not answers.

Qualtrics puts the questions under the names, and then a row of import ids. SurveyMonkey puts
the questions first, and under them "Response" or each question's options. LimeSurvey's VV export
puts the questions above the names.
"""

import itertools
import re
from collections import Counter
from collections.abc import Collection, Sequence
from typing import NamedTuple, TypeAlias

from ..._errors import listing, warn
from ...design import means_no_answer
from .notation import GAP_AMONG_NUMBERS, is_number
from .request import GAPS

Rows: TypeAlias = Sequence[Sequence[str]]  # tidy cells, from the first row of the header on

_IMPORT_ID = re.compile(r"""\{\s*["']?ImportId["']?\s*:""")
_PLACEHOLDERS = ("Response", "Open-Ended Response")
_RESPONDENT = re.compile(r"respon(dent|se)[ _]?id", re.IGNORECASE)
_PLATFORM_NAMES = {"responseid", "startdate", "enddate", "recordeddate", "ipaddress"}
_DATE = re.compile(r"\d{1,4}[-/.]\d\d?[-/.]\d{1,4}\b.*|\d\d?:\d\d(:\d\d)?")
_HASHTAG = re.compile(r"#[a-z]\w*(\s*\+\w+)*")  # the Humanitarian Exchange Language's


class _Wording(NamedTuple):
    is_plain: bool
    cells: list[str]  # those that cannot be answers


def count_rows(rows: Rows, missing_codes: Collection[str], first_row: int) -> int:
    """How many rows under the first belong to the header. `first_row` is its number."""
    for at, row in enumerate(rows[1:4], start=1):
        if any(map(_IMPORT_ID.match, row)):
            return at
    if len(rows) < 2 or not any(rows[1]):
        return 0
    cells = list(filter(None, rows[1]))
    is_tags = len(cells) > 1 and all(map(_HASHTAG.fullmatch, cells))
    if is_tags or has_options_below(rows):
        return 1
    for count in (2, 1):
        answers = [row for row in rows[count + 1 :] if any(row)]
        found = [_as_wording(rows[0], row, answers, missing_codes) for row in rows[1 : count + 1]]
        if len(found) == count and all(found) and (answers or count == 1):
            _warn_unless_plain(list(filter(None, found)), first_row)
            return count
    return 0


def _warn_unless_plain(found: Sequence[_Wording], first_row: int) -> None:
    for number, (is_plain, cells) in enumerate(found, start=first_row + 1):
        if not is_plain:
            rows = list(range(first_row, first_row + len(found) + 1))
            warn(
                f"Row {number} holds {listing(map(repr, cells), 3)}, unlike the rows below, and is "
                f"read as the columns' labels. Set `header` to {rows} to say so, or leave "
                f"{number} out of that list if it is data."
            )
            return


def has_options_below(rows: Rows) -> bool:
    """Whether the first two rows are SurveyMonkey's questions and options."""
    if len(rows) < 3 or sum(map(bool, rows[0])) < min(2, len(rows[0])) or not any(rows[1]):
        return False
    questions, options, *answers = rows
    columns = list(zip(questions, options, zip(*filter(any, answers), strict=True), strict=False))
    if any(not (question or option) and any(below) for question, option, below in columns):
        return False
    if not columns or (questions[0] and _is_value(options[0])):
        return False
    marked = [(option, below) for _, option, below in columns if option in _PLACEHOLDERS]
    if any(option in below for option, below in marked):
        return False
    continued = any(option and not question for question, option, _ in columns)
    lacks_id = bool(questions[0]) and not options[0] and all(columns[0][2])
    is_survey = bool(_RESPONDENT.fullmatch(questions[0])) or "?" in "".join(questions)
    if marked:  # One "Response" in an ordinary row may be a patient's.
        return len(marked) > 1 or marked[0][0] != "Response" or continued or lacks_id or is_survey
    is_new = not any(x and (x in below or _is_value(x)) for _, x, below in columns)
    return lacks_id and is_survey and (continued or is_new)


def _as_wording(
    names: Sequence[str], second: Sequence[str], answers: Rows, missing_codes: Collection[str]
) -> _Wording | None:
    """Wording is unlike the answers below it in several columns, and like them in none."""
    columns = list(zip(*answers, strict=True)) or [()] * len(names)
    unlike, is_prose, asks = [], False, False
    for name, cell in zip(names, map(_squashed, second), strict=True):
        if cell in _PLATFORM_NAMES and (cell == _squashed(name) or re.fullmatch(r"V\d+", name)):
            return _Wording(True, [])
    for name, cell, column in zip(names, second, columns, strict=True):
        below = Counter(x for x in column if not _is_gap(x))
        is_echo = _squashed(cell) == _squashed(name)
        if _is_gap(cell) or (is_echo and cell in below):  # A ticked box may hold its own name.
            continue
        is_excuse = means_no_answer(cell) and len(cell) < 40 and "?" not in cell
        is_answer = cell in below or cell in missing_codes or is_excuse
        if (is_answer or _is_value(cell)) and not is_echo:
            return None
        is_question = bool(re.search(r"\w \w.*([?？]|:$)", cell))
        is_typed = 10 * sum(below[x] for x in below if _is_value(x)) > 9 * below.total()
        # Among a few classes, a phrase that never comes again.
        least = 6 if is_question else 30
        is_alone = " " in cell and below.total() >= max(least, 3 * len(below))
        if is_typed or is_echo or is_alone:
            unlike.append(cell)
            asks = asks or (is_question and all(second))
            is_prose = is_prose or is_echo or (is_typed and " " in name + cell and all(second))
    return _Wording(asks or is_prose, unlike) if len(set(unlike)) >= 2 - asks else None


def stands_above_names(top: Rows) -> bool:
    """Whether, of two rows, the second has the short names and the first the wording."""
    if len(top) != 2 or not all(re.fullmatch(r"[A-Za-z_][\w.#\[\]]*", x) for x in top[1]):
        return False
    spaced = sum(" " in cell for cell in top[0])
    is_distinct = len(set(top[1])) == len(top[1]) and not set(top[1]) & set(_PLACEHOLDERS)
    return is_distinct and all(top[0]) and 2 * spaced >= len(top[0])


def names_and_labels(top: Rows) -> tuple[list[str], list[str]]:
    """A column without a name of its own continues the question to its left."""
    names, *others = top
    rows = [row for row in others if not any(map(_IMPORT_ID.match, row))]
    forms = itertools.count(1)  # REDCap ends each form with a column of this name.
    if names.count("Complete?") > 1:
        names = [f"{x} ({next(forms)})" if x == "Complete?" else x for x in names]
    if not rows:
        return list(names), [""] * len(names)
    labels = [
        " ".join(" ".join(x for x in cells if x not in _PLACEHOLDERS).split())
        for cells in zip(*rows, strict=True)
    ]
    found, question, counts = [], "", Counter(names)
    for name, label in zip(names, labels, strict=True):
        question = name or question
        is_shared = label and (not name or counts[name] > 1)
        found.append(" - ".join(filter(None, [question, label])) if is_shared else name)
    return found, labels


def _is_gap(cell: str) -> bool:
    return cell in GAPS or bool(re.match(GAP_AMONG_NUMBERS, cell))


def _is_value(cell: str) -> bool:
    return is_number(cell) or bool(_DATE.fullmatch(cell)) or cell.lower() in ("true", "false")


def _squashed(text: str) -> str:
    return re.sub(r"[\W_]", "", text).casefold()

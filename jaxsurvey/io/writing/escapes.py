"""Keeping a spreadsheet from running the text of a CSV file."""

from collections.abc import Sequence
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from ..._errors import listing, warn

# Apostrophes that were there already get one more, so that the change can be undone.
_RUNNABLE = r"'*(?: *[=+\-@]|[\t\r])"
_HARMLESS = r"^[+\-]?[0-9]*\.?[0-9]*$"


def escaped(text: Any) -> Any:
    """Arrow text, with an apostrophe before whatever begins as a formula does."""
    changed = pc.replace_substring_regex(text, f"^({_RUNNABLE})", r"'\1", max_replacements=1)
    return pc.if_else(pc.match_substring_regex(text, _HARMLESS), text, changed)


def unescaped(text: Any) -> Any:
    was_escaped = pc.match_substring_regex(text, f"^'{_RUNNABLE}")
    return pc.if_else(was_escaped, pc.utf8_slice_codeunits(text, 1), text)


def escaped_name(name: str) -> str:
    return str(escaped(pa.array([name]))[0].as_py())


def warn_of_escapes(names: Sequence[str]) -> None:
    if names:
        warn(
            f"Text in {listing(map(repr, names))} begins as a spreadsheet's formula does, and has "
            "been given a leading apostrophe. To write it as it is, pass escape_formulas=False."
        )

"""Codes whose value label says that there is no answer, such as 98 for "don't know".

Whatever takes a column's values as amounts (an estimate, a model, an imputation, a total to
calibrate to) calls `warn_of_no_answer(table.reported(name), rows)` with the rows that it uses.
As classes they need no warning, since the table shows their labels.
"""

from __future__ import annotations

import re
from typing import Any

import numpy as np

from .._errors import counted, listing, warn
from .codes import Bools
from .column import Column
from .spelling import number_in, text_of

_PHRASE = re.compile(
    r"refus(ed|al|e|es)( to (answer|say|respond))?|declined?( to (answer|say|state|respond))"
    r"|(i )?(do|does|did) ?n[o']?t (know|remember|recall|apply|answer|respond)|no (answer|response)"
    r"|can ?n?[o']?t (say|choose|remember|recall)|(item )?non-?response|no (data|information)"
    r"|not (applicable|answered|ascertained|stated|asked|available|reported|known|in universe)"
    r"|(system[ -]|user[ -])?missing( data| values?)?|unknown|inap(plicable)?|out of universe"
    r"|((legitimate|valid|logical|appropriate) )?skip(ped)?|blank but applicable"
    r"|(prefers?|would rather|rather) not( to)? (say|answer)|dk(na|rf)?|na|n\.a|iap|niu"
    r"|keine angabe|wei(ß|ss) nicht|(angabe )?verweigert|trifft nicht zu"
    r"|ne sait pas|nsp|refus|sans réponse|no sabe|no contesta|no responde|no aplica|não sabe",
    re.IGNORECASE,
)
_BETWEEN_PHRASES = re.compile(r"[/,;:()\[\]|]| or | [-–] ")


def means_no_answer(label: str) -> bool:
    """Whether a label, or one of the alternatives that it lists, says so.

    >>> [means_no_answer(x) for x in ("98. Don’t know/Not sure", "N/A", "Missing teeth")]
    [True, True, False]
    """
    plain = re.sub(r"(?i)\bn/a\b", "na", re.sub("[’`´]", "'", label))
    parts = _BETWEEN_PHRASES.split(plain)
    return any(_PHRASE.fullmatch(part.strip(" .-=_*0123456789")) for part in parts)


def no_answer_codes(column: Column) -> dict[Any, str]:
    """The label of each such code of a numeric column, whether or not a row holds it."""
    labels = column.value_labels if column.levels is None else {}
    return {
        number: label
        for code, label in labels.items()
        if (number := number_in(code)) is not None and means_no_answer(label)
    }


def holds_no_answer(column: Column) -> Bools:
    return np.isin(column.raw, list(no_answer_codes(column)))


def warn_of_no_answer(column: Column, rows: Bools) -> None:
    """Warn if one of `rows` holds such a code."""
    codes = no_answer_codes(column)
    held = [code for code in codes if np.any((column.raw == code) & rows)]
    if held:
        named = listing(f"{text_of(code)} ({codes[code]!r:.40})" for code in held)
        listed = ", ".join(map(text_of, held))
        warn(
            f"{column.name!r} holds {counted(len(held), 'code')} for no answer, taken here as an "
            f"amount: {named}. Make gaps of them with `read(..., missing={{{column.name!r}: "
            f"[{listed}]}})`, or leave their rows out with `subset`."
        )

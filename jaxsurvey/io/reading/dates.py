"""Dates and durations, which Stata, SPSS and SAS store as numbers with a display format."""

from __future__ import annotations

import re
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from ..._errors import counted, warn

_DAY = 86_400
# A package's epoch, and for each of its formats whether it is a duration and the seconds in one
# unit. Stata's weeks, months, quarters and years stay numbers.
Clocks: TypeAlias = tuple[str, dict[str, tuple[bool, float]]]
_SAS: Clocks = (
    "1960-01-01",
    {
        r"TIME|TIMEAMPM|TOD|HHMM|MMSS|HOUR|(E|B|IS)8601TM": (True, 1),
        r"DATETIME|DATEAMPM|MDYAMPM|DTDATE|NLDATM|(E|B|IS)8601D[TN]": (False, 1),
        r"(DDMMYY|MMDDYY|YYMMDD)[BCDNPS]?|DATE|NLDATE|(WEEK|WORD)DAT[EX]|MONYY|(E|B|IS)8601DA": (
            False,
            _DAY,
        ),
    },
)
_CLOCKS: dict[str, Clocks] = {
    "Stata": (
        "1960-01-01",
        {
            r"%-?t[cC][HhMmSs:.+_!aApP]+": (True, 0.001),
            r"%-?t[cC].*": (False, 0.001),
            r"%-?t?d.*": (False, _DAY),
        },
    ),
    "SPSS": ("1582-10-14", {r"[DM]?TIME": (True, 1), r"[AEJS]?DATE|DATETIME|YMDHMS": (False, 1)}),
    "SAS": _SAS,
    "SAS transport": _SAS,
}
_FIRST, _LAST = np.datetime64("0001-01-01", "s"), np.datetime64("9999-12-31T23:59:59", "s")


def as_dates(series: pd.Series[Any], name: str, kind: str, display: str) -> pd.Series[Any]:
    """Dates or durations if the display format says so. An impossible one becomes a gap."""
    start, formats = _CLOCKS[kind]
    display = display if kind == "Stata" else re.sub(r"\d*\.?\d*$", "", display.upper())
    clock = next((x for pattern, x in formats.items() if re.fullmatch(pattern, display)), None)
    if clock is None:
        return series
    (is_duration, unit), epoch = clock, np.datetime64(start, "s")
    stored = series.to_numpy(dtype=np.float64)
    low, high = ((limit - epoch).astype(float) / unit for limit in (_FIRST, _LAST))
    possible = (stored >= low) & (stored <= high)
    if len(impossible := stored[~possible & ~np.isnan(stored)]):
        warn(
            f"Column {name!r} holds {counted(len(impossible), 'number')} that no "
            f"{'duration' if is_duration else 'date'} has, such as {impossible[0]:.15g}. They are "
            "read as gaps; list such a code in `missing` to say so."
        )
    # Whole seconds apart from their fractions, as microseconds since 1582 overflow a float.
    seconds, fraction = np.divmod(np.where(possible, stored, 0) * unit, 1)
    elapsed = seconds.astype("m8[s]") + np.round(fraction * 1e6).astype("m8[us]")
    elapsed[~possible] = np.timedelta64("NaT", "us")
    return pd.Series(elapsed if is_duration else epoch + elapsed)

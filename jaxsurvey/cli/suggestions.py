"""What `inspect` can tell of a design from the columns alone."""

import re
import shlex

import numpy as np
import pandas as pd

from .._errors import counted, listing
from ..design import Data, implicates, numbered, presets

_DESIGN_NAMES = {
    "--weights": r".*(weight|wgt|wght).*|wt.*|.*wt|p?w",
    "--strata": r".*strat.*|.*stra",
    "--clusters": r".*psu|psu.*|.*cluster.*",
}
# The text before and after the number of a plausible value, in OECD's and IEA's spellings.
_PLAUSIBLE = re.compile(r"(pv[a-z_]*|\w+_pv_?|[ab]s[mrs][a-z]{3}(?=0))\d\d?(\D*)", re.IGNORECASE)
_REPLICATE = re.compile(r"weight|wgt|wght|wt|brr|^rep|^rw", re.IGNORECASE)
_FEWEST_REPLICATES = 16
_MOST_COPIES = 200
_MOST_SETS = 3


def of_design(data: Data) -> list[str]:
    lines = ["No design was given. With one, this shows the strata, PSUs and weights."]
    lines += [f"The columns fit --preset {key}." for key in presets.fitting(data.names)]
    if len(lines) > 1:
        return lines
    runs = replicate_runs(data)
    others = [name for name in data.names if not any(name in run for run in runs.values())]
    for flag, pattern in _DESIGN_NAMES.items():
        if found := [name for name in others if re.fullmatch(pattern, name, re.IGNORECASE)]:
            lines.append(f"By name, {flag} could be: {listing(found)}.")
    if runs:
        lines.append(f"By name, --replicate-weights could be: {listing(map(shlex.quote, runs))}.")
    return lines


def replicate_runs(data: Data) -> dict[str, list[str]]:
    """Numbered columns that look like replicate weights, under a pattern for them."""
    found = {}
    for pattern, run in numbered.runs(data.names).items():
        is_named = len(run) >= _FEWEST_REPLICATES and _REPLICATE.search(run[0])
        if is_named and all(data.series(name).dtype.kind in "iuf" for name in run):
            found[pattern] = run
    return found


def of_copies(data: Data) -> list[str]:
    """Whether the file looks stacked, or holds plausible values."""
    lines = []
    if name := implicates.likely_column(data) or _stacked_by(data):
        copies = counted(data.series(name).nunique(), "copy", "copies")
        lines.append(
            f"The file looks stacked: {name} numbers {copies} of the same units. If they are "
            f"multiply imputed, add --implicates {shlex.quote(name)}."
        )
    elif "scf" in presets.fitting(data.names) or {"y1", "yy1"} <= set(map(str.lower, data.names)):
        lines.append("The file looks stacked: Y1 and YY1 number the implicates of --preset scf.")
    sets = _plausible_sets(data.names)
    for (before, after), columns in list(sets.items())[:_MOST_SETS]:
        name = re.sub(r"(?i)^pv|_pv", "", before + after).strip("_").lower() or "score"
        flag = shlex.quote(rf"{name}={re.escape(before)}\d+{re.escape(after)}")
        lines.append(
            f"{columns[0]} to {columns[-1]} look like {len(columns)} plausible values. Unless a "
            f"preset names them, use them together: --plausible-values {flag}."
        )
    if len(sets) > _MOST_SETS:
        lines.append(f"So do the columns of {counted(len(sets) - _MOST_SETS, 'more set')}.")
    return lines


def _plausible_sets(names: list[str]) -> dict[tuple[str, str], list[str]]:
    sets: dict[tuple[str, str], list[str]] = {}
    for match in filter(None, map(_PLAUSIBLE.fullmatch, names)):
        sets.setdefault((match[1], match[2]), []).append(match[0])
    return {key: columns for key, columns in sets.items() if len(columns) >= 3}


def _stacked_by(data: Data) -> str | None:
    """A column that counts equal parts of the file, in which most cells are the same."""
    numeric = data.frame.select_dtypes("number")
    for name in numeric:
        codes, labels = pd.factorize(numeric[name], sort=True)
        counts = np.bincount(codes + 1)[1:]
        if not 2 <= len(labels) <= min(_MOST_COPIES, len(data) / 10) or codes.min() < 0:
            continue
        if labels[0] not in (0, 1) or (np.diff(labels) != 1).any() or np.ptp(counts):
            continue
        first, last = (numeric[codes == code].drop(columns=name) for code in (0, len(labels) - 1))
        same = first.reset_index(drop=True).eq(last.reset_index(drop=True))
        # An id or a weight comes again in full, and an imputed column in its reported cells.
        varied = same.loc[:, (first.nunique() >= len(first) / 2).to_numpy()]
        if varied.all().any() and varied.mean().median() > 0.5 and len(varied.columns) > 1:
            return str(name)
    return None

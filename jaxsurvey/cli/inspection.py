"""What `jaxsurvey inspect` prints."""

import textwrap
from collections.abc import Sequence

import numpy as np
import pandas as pd

from .._errors import SurveyError, counted, listing
from ..design import Column, Data, Sample, likely_missing_codes
from ..results import Display, kish, labelled, patterns, printable
from ..rows import Chain
from .messages import in_flags
from .suggestions import of_copies, of_design, replicate_runs

_MOST_PATTERNS = 10
_MOST_EMPTY = 5  # columns that get a line each


def describe(chain: Chain, chosen: Sequence[str], doubts: Sequence[str], *, designed: bool) -> str:
    """Without `chosen` columns, of all."""
    sample, data = chain.sample, chain.sample.data
    shown = chosen or data.names
    runs = {} if chosen else {run[0]: run for run in replicate_runs(data).values()}
    in_runs = {name for run in runs.values() for name in run}
    columns = {name: _encoded(data, name) for name in shown if name not in in_runs}
    design = {x for key in ("strata", "clusters", "fpc") for x in sample.arguments[key]}  # type: ignore[attr-defined]
    answers = [column for name, column in columns.items() if column and name not in design]
    parts = [
        _columns(data, shown, columns, runs),
        "\n".join(["Read as text", "", *(_wrapped(in_flags(x)) for x in doubts)]) * bool(doubts),
        _suspects(data, answers),
        _patterns(data, shown),
        _design(sample, chain.copies) if designed else "\n".join(map(_wrapped, of_design(data))),
        "" if chain.copies else "\n".join(map(_wrapped, of_copies(data))),
    ]
    return "\n\n".join(filter(None, parts))


def _encoded(data: Data, name: str) -> Column | None:
    try:
        return data.column(name)
    except SurveyError:  # Such as a column of lists.
        return None


def _columns(
    data: Data, shown: Sequence[str], columns: dict[str, Column | None], runs: dict[str, list[str]]
) -> str:
    """A run of replicate weights takes one line, in the place of its first column."""
    empty = [name for name, x in columns.items() if x and x.gaps.all()]
    empty = empty if len(columns) > len(empty) > _MOST_EMPTY else []
    names = [name for name in shown if name in runs or (name in columns and name not in empty)]
    lines = []
    for name in names:
        own = pd.concat(map(data.series, runs.get(name, [name])), axis=1)
        gaps = own.isna().any(axis=1)
        if name in runs:
            span = f"{own.min().min():.7g} to {own.max().max():.7g}"
            about = f"{name} to {runs[name][-1]}", span, ""
        elif column := columns[name]:
            about = name, _values(data, column), f"{len(column.classes[1]):,}"
        else:
            about = name, "(cannot be used)", ""
        lines.append((*about, f"{gaps.sum():,}", f"{gaps.mean():.1%}"))
    headings = "column", "values", "distinct", "gaps", "share"
    cells: dict[str, Sequence[str]] = dict(zip(headings, zip(*lines, strict=True), strict=True))
    if described := data.attrs.get("column_labels"):
        cells["label"] = [_cut(described.get(name, ""), 40) for name in names]
    some = f"{len(shown):,} of " * (len(shown) < len(data.names))
    title = f"{counted(len(data), 'row')}, {some}{counted(len(data.names), 'column')}"
    notes = [f"{len(empty):,} columns are empty: {listing(empty)}."] * bool(empty)
    return Display(title, cells, 2, notes, ["label"]).to_text()


def _values(data: Data, column: Column) -> str:
    values = column.classes[1]
    known = data.value_labels.get(column.name, {})
    if (
        column.levels is None
        and column.padded is None
        and len(values)
        and not (len(values) <= len(known) and values[0] in known)
    ):
        return f"{values[0]:.7g}" + f" to {values[-1]:.7g}" * (len(values) > 1)
    text = ", ".join(labelled(data.value_labels, column.name, x) for x in values[:12])
    return _cut(text, 34)


def _cut(text: str, most: int) -> str:
    return text if len(text) <= most else text[: most - 3] + "..."


def _suspects(data: Data, columns: list[Column]) -> str:
    cells: dict[str, list[str]] = {"column": [], "codes": [], "rows": []}
    for column in columns:
        if found := likely_missing_codes(column, data.value_labels.get(column.name, {})):
            shown = (labelled(data.value_labels, column.name, x).removesuffix(".0") for x in found)
            cells["column"].append(column.name)
            cells["codes"].append(", ".join(shown))
            cells["rows"].append(f"{data.series(column.name).isin(found).sum():,}")
    if not cells["column"]:
        return ""
    notes = ["These are guesses. Check the codebook, then pass --missing-codes COLUMN=X,X."]
    return Display("Likely missing codes", cells, 2, notes).to_text()


def _patterns(data: Data, shown: Sequence[str]) -> str:
    names, lacks, sizes, empty = patterns(data, shown)
    apart = f", apart from {counted(len(empty), 'empty column')}" * bool(empty)
    if not names:
        return f"No gaps{apart}"
    commonest = sizes[:_MOST_PATTERNS]
    cells = {
        "gaps in": [
            listing(np.array(names)[row], 4) or "(complete)" for row in lacks[:_MOST_PATTERNS]
        ],
        "rows": [f"{size:,}" for size in commonest],
        "share": [f"{size / len(data):.1%}" for size in commonest],
    }
    complete = f"{counted(int(sizes[~lacks.any(axis=1)].sum()), 'row')} without a gap{apart}."
    title = f"{counted(len(sizes), 'pattern')} of gaps, commonest first"
    return Display(title, cells, 1, [complete]).to_text()


def _design(sample: Sample, copies: object) -> str:
    weights, psus = sample.weights, sample.psus
    unit = np.flatnonzero(weights)
    stages = {
        "strata": f"{psus.n_strata:,}",
        "PSUs": f"{psus.n_clusters:,}",
        "PSUs in a stratum": f"{psus.size.min():,} to {psus.size.max():,}",
        "lonely strata": listing(psus.describe(np.flatnonzero(psus.lonely))) or "none",
    }
    facts = {
        **({} if sample.has_replicates_alone else stages),
        "replicates": sample.replicates.scheme.describe() if sample.replicates else "none",
        **({"copies": str(copies)} if copies else {}),
        "degrees of freedom": f"{sample.degrees_of_freedom(unit, 0 * unit, 1).item():,.10g}",
        "weights": f"{weights[unit].min():,.6g} to {weights.max():,.7g}",
        "sum of weights": f"{weights.sum():,.0f}",
        "weights of 0": f"{len(weights) - len(unit):,}",
        "Kish's effective size": f"{kish.effective_size(weights):,.0f}",
    }
    return Display("Design", {"fact": list(facts), "value": list(facts.values())}, 2).to_text()


def _wrapped(text: str) -> str:
    return textwrap.fill(printable(text), 100, subsequent_indent="  ", break_on_hyphens=False)

"""What `jaxsurvey inspect` prints."""

import numpy as np

from .. import Survey
from .._errors import counted, listing
from ..design.codes import crossed, firsts
from ..design.column import Column
from ..design.sample import Sample
from ..results.text import text_table

_MOST_PATTERNS = 10


def describe(survey: Survey) -> str:
    sample = survey._chain.sample
    columns = [sample.data.column(name) for name in sample.data.names]
    return "\n\n".join([_columns(columns), _patterns(columns), _design(sample)])


def _columns(columns: list[Column]) -> str:
    labels = [column.classes[1] for column in columns]
    cells = {
        "column": [column.name for column in columns],
        "values": [
            f"{x[0]:.6g} to {x[-1]:.6g}" if column.levels is None and len(x) else listing(x, 4)
            for column, x in zip(columns, labels, strict=True)
        ],
        "distinct": [f"{len(x):,}" for x in labels],
        "gaps": [f"{column.gaps.sum():,}" for column in columns],
        "share": [f"{column.gaps.mean():.1%}" for column in columns],
    }
    title = f"{counted(len(columns[0]), 'row')}, {counted(len(columns), 'column')}"
    return text_table(title, cells, 2, [])


def _patterns(columns: list[Column]) -> str:
    with_gaps = [column for column in columns if column.gaps.any()]
    pattern, count = crossed([column.gaps for column in with_gaps], len(columns[0]))
    sizes, example = np.bincount(pattern), firsts(pattern, count)
    commonest = np.argsort(-sizes, kind="stable")[:_MOST_PATTERNS]
    cells = {
        "gaps in": [
            listing(column.name for column in with_gaps if column.gaps[row]) or "(complete)"
            for row in example[commonest]
        ],
        "rows": [f"{size:,}" for size in sizes[commonest]],
    }
    return text_table(f"{counted(count, 'pattern')} of gaps, commonest first", cells, 1, [])


def _design(sample: Sample) -> str:
    weights, psus = sample.weights, sample.psus
    unit = np.flatnonzero(weights)
    facts = {
        "strata": f"{psus.n_strata:,}",
        "PSUs": f"{psus.n_clusters:,}",
        "PSUs in a stratum": f"{psus.size.min():,} to {psus.size.max():,}",
        "lonely strata": listing(psus.describe(np.flatnonzero(psus.lonely))) or "none",
        "replicates": sample.replicates.scheme.describe() if sample.replicates else "none",
        "degrees of freedom": f"{sample.degrees_of_freedom(unit, 0 * unit, 1).item():,g}",
        "weights": f"{weights.min():,.6g} to {weights.max():,.6g}",
        "sum of weights": f"{weights.sum():,.0f}",
        "weights of 0": f"{len(weights) - len(unit):,}",
        "Kish's effective size": f"{weights.sum() ** 2 / (weights @ weights):,.0f}",
    }
    return text_table("Design", {"fact": list(facts), "value": list(facts.values())}, 2, [])

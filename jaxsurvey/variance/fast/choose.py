"""The one place that chooses among the tuned paths. The logger "jaxsurvey" names each choice."""

import enum
import logging
from collections.abc import Callable
from typing import Any

from ...design import Floats, Generated, Ints, Matrix, Supplied
from ...rows import Chain
from ...runtime import is_on_one_cpu, memory_budget
from ..estimation import Estimation
from ..linearize import differentiate
from ..program import AbstractFit, AbstractTotals, Program
from ..replication import replicate
from ..split import Split
from .block_fits import block_refits
from .cell_totals import cell_totals
from .domain_totals import domain_totals
from .fit_totals import fit_totals
from .psu_totals import psu_totals
from .split_rows import pulled_rows, stored_replicates, stored_tangents
from .split_totals import pulled_totals, stored_totals
from .supplied_totals import supplied_totals
from .terms import count_terms

_FEW_NUMBERS = 2**22  # To store this many takes less time than one compilation.
_FEW_WIDE = 128  # So many tangents of a wide step cost as much as pulling back a few estimates.
_MOST_CELL_TERMS = 16  # The host holds each row's terms, and adds them up on one core.


class Path(enum.Enum):
    GENERAL = enum.auto()
    # For the root of one sum over fixed rows
    SCORE_TOTALS = enum.auto()  # which then take a path for totals
    BLOCK_REFITS = enum.auto()
    # With no step but `subset`
    DOMAIN_TOTALS = enum.auto()
    SUPPLIED_TOTALS = enum.auto()
    FIT_TOTALS = enum.auto()
    PSU_TOTALS = enum.auto()
    # After steps
    STORED_TOTALS = enum.auto()
    STORED_ROWS = enum.auto()
    PULLED_TOTALS = enum.auto()
    PULLED_ROWS = enum.auto()
    CELL_TOTALS = enum.auto()


# These give the estimates, with z by the design's cells or with the replicates' estimates.
FROM_TOTALS: dict[Path, Callable[[Estimation, int], tuple[Floats, Matrix]]] = {
    Path.DOMAIN_TOTALS: domain_totals,
    Path.SUPPLIED_TOTALS: supplied_totals,
    Path.STORED_TOTALS: stored_totals,
    Path.PULLED_TOTALS: pulled_totals,
}
# These follow the estimator's own fit.
LINEARIZED: dict[Path, Callable[[Chain, Program, int, int, Ints], Matrix]] = {
    Path.GENERAL: differentiate,
    Path.FIT_TOTALS: fit_totals,
    Path.STORED_ROWS: stored_tangents,
    Path.PULLED_ROWS: pulled_rows,
}
REPLICATED: dict[Path, Callable[[Chain, Program, int], Any]] = {
    Path.GENERAL: replicate,
    Path.BLOCK_REFITS: block_refits,
    Path.PSU_TOTALS: psu_totals,
    Path.CELL_TOTALS: cell_totals,
    Path.STORED_ROWS: stored_replicates,
}


def choose(estimation: Estimation, source: int, *, by_unit: bool = False) -> Path:
    """The path to the variance from one sample, or with `by_unit` to each unit's influence."""
    if not by_unit and (own := _for_a_fit(estimation, source)):
        path = own
    elif estimation.domains.chain.is_plain:
        path = _without_steps(estimation, by_unit)
    else:
        path = Path.PULLED_ROWS if by_unit else _after_steps(estimation, source)
    logging.getLogger("jaxsurvey").debug("%s takes the path %s.", estimation.about.name, path.name)
    return path


def _for_a_fit(estimation: Estimation, source: int) -> Path | None:
    chain = estimation.domains.chain
    replicates = chain.samples[source].replicates
    if not (isinstance(estimation.estimator, AbstractFit) and estimation.view.is_fixed):
        return None
    if replicates is None:
        return Path.SCORE_TOTALS
    if not is_on_one_cpu() or (isinstance(replicates, Generated) and replicates.one_step):
        return None
    split = Split.of(chain, source)
    has_weights = chain.is_plain or (split.keeps_rows and split.can_store(replicates.scheme.count))
    return Path.BLOCK_REFITS if has_weights else None


def _without_steps(estimation: Estimation, by_unit: bool) -> Path:
    view, sample = estimation.view, estimation.domains.chain.sample
    if not view.is_summed:
        return Path.GENERAL
    if _has_fixed_totals(estimation) and not by_unit:
        is_supplied = isinstance(sample.replicates, Supplied)
        return Path.SUPPLIED_TOTALS if is_supplied else Path.DOMAIN_TOTALS
    if sample.replicates is None or by_unit:
        return Path.FIT_TOTALS
    by_psu = isinstance(sample.replicates, Generated) and estimation.estimator.has_fixed_terms
    saves = sample.psus.n_clusters * view.count <= len(sample.weights) / 2
    return Path.PSU_TOTALS if by_psu and saves else Path.GENERAL


def _after_steps(estimation: Estimation, source: int) -> Path:
    split, view = Split.of(estimation.domains.chain, source), estimation.view
    sample = split.chain.samples[source]
    terms = count_terms(estimation.totals, view) if _has_fixed_totals(estimation) else 0
    on_host = split.keeps_rows and 0 < 32 * terms * len(view.inside) <= memory_budget()
    stored = Path.STORED_TOTALS if on_host else Path.STORED_ROWS
    count = sample.replicates.scheme.count if sample.replicates else sample.design.n_cells
    is_cheap = count * split.numbers <= _FEW_NUMBERS or (split.is_wide and count <= _FEW_WIDE)
    if is_cheap and split.can_store(count):
        return stored
    if sample.replicates is None:
        if not on_host:
            return Path.PULLED_ROWS
        if view.count * terms <= 2 * count:  # An estimate takes a term or more, beside Σw.
            return Path.PULLED_TOTALS
    elif split.length == 1 and split.keeps_rows and 0 < terms <= _MOST_CELL_TERMS:
        found = split.chain.pipeline.steps[0].on_cells()
        if found and found.cells * view.count * terms <= len(found.cell) / 2:
            return Path.CELL_TOTALS
    return stored if split.can_store(count) else Path.GENERAL


def _has_fixed_totals(estimation: Estimation) -> bool:
    is_totals = isinstance(estimation.estimator, AbstractTotals)
    return is_totals and estimation.view.is_fixed and not estimation.refused

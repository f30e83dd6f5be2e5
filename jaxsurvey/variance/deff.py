"""The variance that a simple random sample of the same size would give."""

import jax
import jax.numpy as jnp
import numpy as np

from .._errors import SurveyError
from ..design import Floats
from ..rows import Chain, Domains, Role, Rows, View
from ..runtime import float64, kernel, to_host
from .program import Program


@float64()
def simple_random_variance(domains: Domains, program: Program) -> Floats:
    """N² S² (1/n − 1/N), with S² the variance of the estimator's linearized variable.

    The final rows are taken as they stand. The 1/N needs sampling without replacement.
    """
    if program.view.is_whole:
        raise SurveyError("`deff` is not defined for this result. Take it from a mean or a fit.")
    view = program.view.for_squares(domains.table, [Role.FILL])
    size, variance = to_host(_spread(program, view, domains.table.rows))
    n = domains.n[:, None]
    share = 1 / n
    if domains.chain.sample.without_replacement:
        share = share - 1 / (size * _units_per_weight(domains.chain))
    with np.errstate(all="ignore"):
        return (size**2 * variance * n / (n - 1) * share).ravel()


def _units_per_weight(chain: Chain) -> float:
    """1, unless the weights are too small to be counts. Then N follows the sampling fractions."""
    sample, tables = chain.sample, [*(link.before for link in chain.links), chain.table]
    total, least = sample.weights.sum(), sample.least_population
    for link, after in zip(chain.links, tables[1:], strict=True):
        if link.about.moves:  # Calibration can make counts of them.
            total *= after.weight.sum() / link.before.weight.sum()
    is_normalized = total < 1.01 * np.count_nonzero(sample.weights) < least
    return float(least / total) if is_normalized or total < least / 2 else 1.0


@kernel()
def _spread(program: Program, view: View, rows: Rows) -> tuple[jax.Array, jax.Array]:
    variable, sums = program.slopes(rows).variable, view.sums(rows)
    size, total = sums.total(lambda row: (jnp.ones(1), variable(row)))
    mean = total / size
    return size, sums.total(lambda row: (variable(row) - mean[row.domain]) ** 2) / size

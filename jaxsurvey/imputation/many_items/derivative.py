"""What θ's derivative in the weights needs: each unit's score, and the inverse Jacobian.

The draws stay put and their fractions follow θ, so the equations Σ w Σ fraction · U = ridge · θ
have the Jacobian Σ w Cov(U, T) − H, where H is the information. These arrays only scale a change
in the weights, so single precision is ample, and halves their memory.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import linalg

from ...design import Floats, Ints
from .chains import Batch
from .equations import impute_residuals
from .fitting import Fit

_INFORMATION_ROWS = 30_000
_ROWS_FOR_A_PARAMETER = (12, 30)  # in the missing information: the more, the cheaper they are
_PRODUCTS = 2e11
_BATCH = 2500  # rows
# Directions of θ in which less than this share of the information is reported are damped, since
# a few draws cannot tell so small a share from 0.
_LEAST_REPORTED = 0.08


def write_unit_scores(fit: Fit, rows: Ints, out: NDArray[np.float32]) -> None:
    """Write each unit's U, the mean over its draws, into its one of the `rows` of `out`."""
    chains, weight = fit.chains, fit.likelihood.weight
    lacks = chains.gaps.any(axis=0)
    for chosen, count in ((lacks, chains.count), (~lacks, 1)):
        units = np.flatnonzero(chosen)
        for batch in chains.batches(units, weight[units], np.arange(count), 2 * _BATCH):
            z = fit.model.z(batch.codes)
            out[rows[batch.units], : len(fit.params)] = _scores(fit, batch, z, count).T / count


def inverse_jacobian(fit: Fit) -> Floats:
    if not fit.model.drawn:
        return np.zeros((0, 0))
    likelihood = fit.likelihood
    information = likelihood.information(fit.params, likelihood.some(_INFORMATION_ROWS), fit.ridge)
    root = linalg.cholesky(information.T, lower=True, overwrite_a=True, check_finite=False)
    whiten = linalg.lapack.dtrtri(root, lower=True, overwrite_c=True)[0].astype(np.float32)
    identity = np.eye(len(whiten), dtype=np.float32)
    reported = identity - whiten @ _missing_information(fit) @ whiten.T
    damped = reported.T @ reported + np.float32(_LEAST_REPORTED**2) * identity
    factor = linalg.cho_factor(damped, overwrite_a=True, check_finite=False)
    solved = linalg.cho_solve(factor, reported.T @ whiten, check_finite=False)
    return -(1 + _LEAST_REPORTED**2) * (whiten.T @ solved).astype(np.float64)


def _missing_information(fit: Fit) -> NDArray[np.float32]:
    """Σ w Cov(U, T) over each unit's draws."""
    chains, size = fit.chains, len(fit.params)
    count = chains.count
    rows = int(size * np.clip(_PRODUCTS / size**3, *_ROWS_FOR_A_PARAMETER))
    wanted = max(rows, _INFORMATION_ROWS // 2) // count
    units, weight = fit.likelihood.subsample(wanted, chains.gaps.sum(axis=0) > 0)
    total = np.zeros((size, size), np.float32)
    for batch in chains.batches(units, weight, np.arange(count), _BATCH):
        z = fit.model.z(batch.codes)
        statistics = fit.model.statistics(fit.params, batch.codes, z).reshape(size, count, -1)
        statistics -= statistics.mean(axis=1, keepdims=True)
        statistics *= (batch.weight * count / (count - 1)).astype(np.float32).reshape(count, -1)
        total += _scores(fit, batch, z, 1) @ statistics.reshape(size, -1).T
    return total


def _scores(fit: Fit, batch: Batch, z: NDArray[Any], count: int) -> NDArray[np.float32]:
    """U as parameters × rows, or summed over each unit's `count` chains."""
    width = z.shape[1] // count
    found = np.zeros((len(fit.params), width), np.float32)
    for j, conditional, logit, counts in fit.likelihood.parts(fit.params, batch, z):
        residuals = impute_residuals(*logit, conditional.indicators(batch.codes[j])) * counts
        found[conditional.intercepts] = residuals.reshape(-1, count, width).sum(axis=1)
        own = (logit.class_scores @ residuals)[conditional.score].reshape(-1, count, width)
        others = logit.predictors[conditional.predictor].reshape(-1, count, width)
        found[conditional.terms] += np.einsum("tcu,tcu->tu", own, others)
    return found

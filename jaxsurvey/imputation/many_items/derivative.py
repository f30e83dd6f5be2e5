"""What θ's derivative in the weights needs: each unit's score, and the inverse Jacobian.

The draws stay put and their fractions follow θ, so the equations Σ w Σ fraction · U = ridge · θ
have the Jacobian Σ w Cov(U, T) − H, where H is the information. These arrays only scale a change
in the weights, so single precision is ample, and halves their memory.
"""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import linalg

from ...design import Floats, Ints
from ...runtime import Task, blas_threads, mapped_on_cores
from .chains import Batch
from .equations import impute_residuals
from .fitting import Fit

STEPS = 3
_INFORMATION_ROWS = 30_000
_ROWS_FOR_A_PARAMETER = (12, 30)  # in the missing information: the more, the cheaper they are
_PRODUCTS = 2e11
_MANY_PARAMETERS = 1500  # From here on, the threads of BLAS pay in a factorization.
_BATCH = 2500  # rows
# Directions of θ in which less than this share of the information is reported are damped, since
# a few draws cannot tell so small a share from 0.
_LEAST_REPORTED = 0.08


def write_unit_scores(fit: Fit, rows: Ints, out: NDArray[np.float32]) -> None:
    """Write each unit's U, the mean over its draws, into its one of the `rows` of `out`."""

    def mean_scores(batch: Batch) -> tuple[Ints, NDArray[np.float32]]:
        count = batch.codes.shape[1]
        return batch.units, _scores(fit, batch, fit.model.z(batch.codes), count).T / count

    weight = fit.likelihood.weight
    batches = _batches(fit, np.arange(len(weight)), weight, fit.chains.count)
    for units, scores in mapped_on_cores(mean_scores, batches, fit.likelihood.cores):
        out[rows[units], : len(fit.params)] = scores


def inverse_jacobian(fit: Fit, task: Task) -> Floats:
    """It counts `STEPS` of the task as done."""
    if not fit.model.drawn:
        return np.zeros((0, 0))
    whiten = _whitening(fit)
    whitened = partial(linalg.blas.strmm, 1.0, whiten, lower=True)  # half of a full product
    task.done += 1
    missing = _missing_information(fit)
    task.done += 1
    with blas_threads(wanted=len(whiten) > _MANY_PARAMETERS):
        identity = np.eye(len(whiten), dtype=np.float32)
        reported = identity - whitened(whitened(missing), side=1, trans_a=True)
        del missing
        damped = reported.T @ reported + np.float32(_LEAST_REPORTED**2) * identity
        factor = linalg.cho_factor(damped.T, overwrite_a=True, check_finite=False)
        solved = linalg.cho_solve(factor, whitened(reported.T, side=1), check_finite=False)
        inverse = whitened(solved, trans_a=True)
    task.done += 1
    return -(1 + _LEAST_REPORTED**2) * inverse.astype(np.float64)


def _whitening(fit: Fit) -> NDArray[np.float32]:
    """The inverse of the information's lower Cholesky factor."""
    units, weight = fit.likelihood.subsample(_INFORMATION_ROWS)
    count = int(np.clip(_INFORMATION_ROWS // len(units), 1, fit.chains.count))
    batches = _batches(fit, units, weight, count)
    information = fit.likelihood.information(fit.params, batches, fit.ridge)
    with blas_threads(wanted=len(information) > _MANY_PARAMETERS):
        root = linalg.cholesky(information.T, lower=True, overwrite_a=True, check_finite=False)
        return linalg.lapack.dtrtri(root, lower=True, overwrite_c=True)[0].astype(np.float32)


def _batches(fit: Fit, units: Ints, weight: Floats, count: int) -> Iterator[Batch]:
    """These units in `count` chains, or in one if they have no gap to differ in."""
    lacks = fit.chains.gaps[:, units].any(axis=0)
    for chosen, chains in ((lacks, count), (~lacks, 1)):
        yield from fit.chains.batches(units[chosen], weight[chosen], np.arange(chains), 2 * _BATCH)


def _missing_information(fit: Fit) -> NDArray[np.float32]:
    """Σ w Cov(U, T) over each unit's draws."""
    chains, size = fit.chains, len(fit.params)
    count = chains.count
    rows = int(size * np.clip(_PRODUCTS / size**3, *_ROWS_FOR_A_PARAMETER))
    wanted = max(rows, _INFORMATION_ROWS // 2) // count
    units, weight = fit.likelihood.subsample(wanted, chains.gaps.sum(axis=0) > 0)

    def of_batch(batch: Batch) -> NDArray[np.float32]:
        z = fit.model.z(batch.codes)
        statistics = fit.model.statistics(fit.params, batch.codes, z).reshape(size, count, -1)
        statistics -= statistics.mean(axis=1, keepdims=True)
        statistics *= (batch.weight * count / (count - 1)).astype(np.float32).reshape(count, -1)
        return _scores(fit, batch, z, 1) @ statistics.reshape(size, -1).T

    batches = chains.batches(units, weight, np.arange(count), _BATCH)
    total = np.zeros((size, size), np.float32)
    for part in mapped_on_cores(of_batch, batches, fit.likelihood.cores):
        total += part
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

"""The design's variance of a total: the one variance formula of the library."""

from __future__ import annotations

import abc
import dataclasses
from typing import Any, TypeAlias, final

import numpy as np
from scipy import sparse

from .._arguments import finite_numbers
from .._errors import SurveyError, counted, listing
from .codes import Floats, Ints, sum_by
from .stages import Stage

Matrix: TypeAlias = "Floats | sparse.csr_array[Any]"

LONELY_RULES = ("fail", "certainty", "adjust", "average")


class AbstractDesign(abc.ABC):
    """A rule for the variance of Σz that needs z only as sums over the design's *cells*."""

    @property
    @abc.abstractmethod
    def cell(self) -> Ints:
        """Each row's cell: its cluster at the last stage that adds variance."""

    @property
    @abc.abstractmethod
    def n_cells(self) -> int: ...

    @abc.abstractmethod
    def removed_share(self) -> Floats:
        """For each row, the share π of its own noise that the formula leaves out."""

    @abc.abstractmethod
    def covariance(self, z: Matrix, *, diagonal: bool) -> Floats:
        """The covariance of the column totals of a cells × terms matrix, or its diagonal."""


@final
@dataclasses.dataclass(frozen=True)
class Multistage(AbstractDesign):
    """Stratum h adds (1 − f) n/(n − 1) Σ (z − z̄)², times the earlier stages' fractions."""

    stages: tuple[Stage, ...]
    lonely_psu: str

    @property
    def cell(self) -> Ints:
        return self.stages[-1].cluster

    @property
    def n_cells(self) -> int:
        return self.stages[-1].n_clusters

    def removed_share(self) -> Floats:
        return np.prod([stage.row_fraction for stage in self.stages], axis=0)

    def covariance(self, z: Matrix, *, diagonal: bool) -> Floats:
        reaches = [np.ones(1)]
        for stage in self.stages[:-1]:
            reaches.append((reaches[-1][stage.parent] * stage.fraction)[stage.stratum])
        total = np.zeros(())
        for stage, reach in zip(reversed(self.stages), reversed(reaches), strict=True):
            inflation = lonely_inflation(stage, self.lonely_psu)
            factor = reach[stage.parent] * (1 - stage.fraction)
            within = factor * inflation * stage.size / np.maximum(stage.size - 1, 1)
            scale = (within * (stage.size > 1))[stage.stratum]
            total = total + _about_means(z, stage.stratum, scale, diagonal)
            parent = stage.parent[stage.stratum]
            if self.lonely_psu == "adjust" and stage.lonely.any():
                scale = (factor * stage.lonely)[stage.stratum]
                total = total + _about_means(z, parent, scale, diagonal)
            if stage is not self.stages[0]:
                z = sum_rows(z, parent, len(reach))
        return total


@final
@dataclasses.dataclass(frozen=True)
class HorvitzThompson(AbstractDesign):
    """Σᵢⱼ (1 − πᵢπⱼ/πᵢⱼ) zᵢzⱼ, for sampling without replacement."""

    form: Floats
    inclusion: Floats

    @property
    def cell(self) -> Ints:
        return np.arange(self.n_cells)

    @property
    def n_cells(self) -> int:
        return len(self.inclusion)

    def removed_share(self) -> Floats:
        return self.inclusion

    def covariance(self, z: Matrix, *, diagonal: bool) -> Floats:
        z = dense(z)
        return inner(z, self.form @ z, diagonal)


def horvitz_thompson(joint_probabilities: object, n: int) -> HorvitzThompson:
    joint = finite_numbers(joint_probabilities, "joint_probabilities")
    if joint.shape != (n, n):
        raise SurveyError(
            f"`joint_probabilities` must be {n} × {n}, a row and a column for each row of the "
            f"data, not {' × '.join(map(str, joint.shape))}."
        )
    inclusion = np.diag(joint)
    bound = np.minimum.outer(inclusion, inclusion) * (1 + 1e-6)
    if (
        joint.min() <= 0
        or joint.max() > 1
        or not np.allclose(joint, joint.T)
        or (joint > bound).any()
    ):
        raise SurveyError(
            "`joint_probabilities` must be symmetric, above 0 and at most 1, with each row's "
            "inclusion probability on the diagonal and no entry above it. Check the matrix."
        )
    return HorvitzThompson(1 - np.outer(inclusion, inclusion) / joint, inclusion)


def lonely_inflation(stage: Stage, rule: str) -> Floats:
    """What each stratum's variance is multiplied by on behalf of the lonely ones."""
    lonely = stage.lonely
    if not lonely.any() or rule in ("certainty", "adjust"):
        return np.ones(stage.n_strata)
    if rule == "fail" or lonely.all():
        found = np.flatnonzero(lonely)
        raise SurveyError(
            f"No variance can be estimated from a single PSU, as in "
            f"{counted(len(found), 'stratum', 'strata')}: "
            f"{listing(f'({name})' for name in stage.describe(found))}. Merge such strata with "
            'similar ones, or set `lonely_psu` to "adjust" or "certainty"'
            + ("." if lonely.all() else ', or to "average".')
        )
    strata = np.bincount(stage.parent)
    others = sum_by(stage.parent, ~lonely, len(strata))
    return (strata / np.maximum(others, 1))[stage.parent]


def dense(matrix: Matrix) -> Floats:
    return matrix if isinstance(matrix, np.ndarray) else matrix.toarray()


def sum_rows(matrix: Any, group: Ints, count: int) -> Any:
    """Sum the rows of a dense or sparse matrix by group."""
    length = len(group)
    adder = sparse.csc_array((np.ones(length), group, np.arange(length + 1)), (count, length))
    total = adder @ matrix
    return total if isinstance(total, np.ndarray) else total.tocsr()


def inner(left: Any, right: Any, diagonal: bool) -> Floats:
    """leftᵀ right for dense or sparse matrices, or only its diagonal."""
    if not diagonal:
        return dense(left.T @ right)
    if isinstance(left, np.ndarray):
        return np.einsum("ik,ik->k", left, right)
    return np.asarray((left * right).sum(axis=0))


def _about_means(z: Any, group: Ints, scale: Floats, diagonal: bool) -> Floats:
    """Σⱼ scaleⱼ (zⱼ − z̄)(zⱼ − z̄)ᵀ, with z̄ the mean of j's group."""
    sizes = np.bincount(group)
    means = sum_rows(z, group, len(sizes)) * (1 / sizes)[:, None]
    if isinstance(z, np.ndarray):
        centred = z - means[group]
        centred *= np.sqrt(scale)[:, None]
        return inner(centred, centred, diagonal)
    # Centring would fill a sparse matrix, so expand the square.
    scaled = z * scale[:, None]
    sums = sum_rows(scaled, group, len(sizes))
    rest = means * sum_by(group, scale, len(sizes))[:, None] - sums
    total = inner(z, scaled, diagonal) - inner(sums, means, diagonal) + inner(means, rest, diagonal)
    return np.maximum(total, 0) if diagonal else total

"""The design's variance of a total: the one variance formula of the library."""

from __future__ import annotations

import abc
import dataclasses
from typing import Any, final

import numpy as np

from .._arguments import finite_numbers
from .._errors import SurveyError
from .codes import Bools, Floats, Ints, sum_by
from .lonely import Held
from .matrices import Matrix, dense, inner, sum_rows
from .stages import Stage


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
    held: tuple[Held, ...] = ()  # for each stage, if the columns of z go by domain

    @property
    def cell(self) -> Ints:
        return self.stages[-1].cluster

    @property
    def n_cells(self) -> int:
        return self.stages[-1].n_clusters

    def removed_share(self) -> Floats:
        return np.prod([stage.row_fraction for stage in self.stages], axis=0)

    @property
    def has_lonely_strata(self) -> bool:
        return any(stage.lonely.any() for stage in self.stages)

    def within(self, presence: Any) -> tuple[Multistage, Bools]:
        """The design for domains, and those of them that it has no variance for.

        `presence` is a sparse cells × domains matrix, above 0 where a domain lies.
        """
        held: list[Held] = []
        for stage in reversed(self.stages):
            by_stratum = sum_rows(presence, stage.stratum, stage.n_strata)
            held.insert(0, Held(stage, (by_stratum > 0).astype(np.float64)))
            presence = sum_rows(by_stratum, stage.parent, stage.parent.max() + 1)
        unknown = np.any([each.unestimable(self.lonely_psu) for each in held], axis=0)
        return dataclasses.replace(self, held=tuple(held)), unknown

    def covariance(self, z: Matrix, *, diagonal: bool) -> Floats:
        reaches = [np.ones(1)]
        for stage in self.stages[:-1]:
            reaches.append((reaches[-1][stage.parent] * stage.fraction)[stage.stratum])
        total = np.zeros(())
        for depth, stage in reversed(list(enumerate(self.stages))):
            factor = reaches[depth][stage.parent] * (1 - stage.fraction)
            scale = factor * (stage.size > 1) * stage.size / np.maximum(stage.size - 1, 1)
            parent, inflated = stage.parent[stage.stratum], z
            if stage.lonely.any():
                held = self.held[depth] if self.held else Held.everywhere(stage)
                held.unestimable(self.lonely_psu)
                if self.lonely_psu == "average":
                    inflated = _scaled(z, parent, np.sqrt(held.inflation()))
                elif self.lonely_psu == "adjust":
                    strata, deviations = held.deviations(z)
                    total = total + inner(deviations, factor[strata, None] * deviations, diagonal)
            total = total + _about_means(inflated, stage.stratum, scale[stage.stratum], diagonal)
            if depth:
                z = sum_rows(z, parent, len(reaches[depth]))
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


def _scaled(z: Any, group: Ints, factors: Floats) -> Any:
    """z times a factor for each group of rows and each domain."""
    terms = z.shape[1] // factors.shape[1]
    if isinstance(z, np.ndarray):
        return z * np.repeat(factors, terms, axis=1)[group]
    listed = z.tocoo(copy=True)
    listed.data *= factors[group[listed.row], listed.col // terms]
    return listed.tocsr()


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

"""Strata, clusters and sampling fractions, stage by stage."""

import dataclasses
import itertools
from collections.abc import Sequence

import numpy as np

from .. import _arguments as arguments
from .._errors import SurveyError, counted, listing, warn
from .codes import Bools, Floats, Ints, crossed, firsts
from .column import Column
from .data import Data


@dataclasses.dataclass(frozen=True)
class Stage:
    """One stage of sampling. Its clusters are numbered in stratum order."""

    cluster: Ints  # for each row
    stratum: Ints  # for each cluster
    parent: Ints  # for each stratum: the cluster of the stage before, or 0
    size: Ints  # for each stratum: its sampled clusters
    fraction: Floats  # for each stratum: its sampling fraction, 0 without an fpc
    labels: tuple[Column, ...]  # the columns that tell the strata apart

    @property
    def n_clusters(self) -> int:
        return len(self.stratum)

    @property
    def n_strata(self) -> int:
        return len(self.size)

    @property
    def lonely(self) -> Bools:
        """The strata whose variance cannot be estimated."""
        return (self.size == 1) & (self.fraction < 1)

    @property
    def row_fraction(self) -> Floats:
        return self.fraction[self.stratum][self.cluster]

    def describe(self, strata: Ints) -> list[str]:
        """Name strata for a message."""
        rows = firsts(self.stratum[self.cluster], self.n_strata)[strata]
        return [
            ", ".join(f"{column.name}={column.label(row)}" for column in self.labels)
            or "the whole sample"
            for row in rows
        ]


def design_column(data: Data, name: str, argument: str) -> Column:
    """A column that the design needs in every row."""
    column = data.column(name)
    if not column.is_finite:
        way_on = "Every row needs a value: fill the gaps, or drop those rows from the data."
        column.require_complete(np.ones(len(data), dtype=bool), f"`{argument}`", way_on)
    return column


def strata_by_stage(strata: object, *, has_clusters: bool) -> list[tuple[str, ...]]:
    """The columns that are crossed at each stage. Without clusters there is one stage.

    >>> strata_by_stage([["year", "region"], "size"], has_clusters=True)
    [('year', 'region'), ('size',)]
    """
    if isinstance(strata, list | tuple):
        stages = [arguments.names(entry, "strata") for entry in strata]
    else:
        stages = [(name,) for name in arguments.names(strata, "strata")]
    if stages and not has_clusters:
        return [tuple(name for stage in stages for name in stage)]
    return stages


def build_stages(
    data: Data, strata: Sequence[Sequence[str]], clusters: Sequence[str], fpc: Sequence[str]
) -> tuple[Stage, ...]:
    """The stages that add variance: the first, and each later one that has an `fpc`."""
    if len(fpc) > len(clusters) + 1:
        raise SurveyError(
            f"`fpc` names {len(fpc)} columns, one for each stage, but `clusters` names "
            f"{len(clusters)}. Name the clusters of each stage."
        )
    stratum_columns = [[design_column(data, name, "strata") for name in x] for x in strata]
    cluster_columns = [design_column(data, name, "clusters") for name in clusters]
    count = max(1, len(fpc))
    _check_idle_strata(strata, count, len(clusters) + 1)
    stages: list[Stage] = []
    for depth in range(count):
        labels = (*itertools.chain(*stratum_columns[: depth + 1]), *cluster_columns[:depth])
        stage = _nest(
            len(data),
            stages[-1] if stages else None,
            stratum_columns[depth] if depth < len(strata) else [],
            cluster_columns[depth : depth + 1],
            labels,
        )
        if fpc:
            fraction = _fractions(stage, design_column(data, fpc[depth], "fpc"))
            stage = dataclasses.replace(stage, fraction=fraction)
        stages.append(stage)
    return tuple(stages)


def _check_idle_strata(strata: Sequence[Sequence[str]], used: int, possible: int) -> None:
    idle = listing(map(repr, itertools.chain(*strata[used:])))
    way_on = (
        f"To cross the columns in the first stage, write strata={[[*itertools.chain(*strata)]]}."
    )
    if len(strata) > possible:
        raise SurveyError(
            f"`strata` has {len(strata)} entries, one for each stage, but `clusters` leaves room "
            f"for {possible}, so {idle} cannot be used. {way_on}"
        )
    if idle:
        warn(
            f"`strata` has an entry for each stage, and the stage of {idle} adds no variance, "
            f"since it has no `fpc`. So it has no effect. {way_on}"
        )


def _nest(
    n: int,
    outer: Stage | None,
    strata: list[Column],
    clusters: list[Column],
    labels: tuple[Column, ...],
) -> Stage:
    within = [outer.cluster] if outer else []
    row_stratum, n_strata = crossed([*within, *(column.raw for column in strata)], n)
    if clusters:
        cluster, n_clusters = crossed([row_stratum, clusters[0].raw], n)
    else:
        cluster, n_clusters = np.empty(n, dtype=np.intp), n
        cluster[np.argsort(row_stratum, kind="stable")] = np.arange(n)
    stratum = np.empty(n_clusters, dtype=np.intp)
    stratum[cluster] = row_stratum
    parent = np.zeros(n_strata, dtype=np.intp)
    if outer:
        parent[row_stratum] = outer.cluster
    return Stage(cluster, stratum, parent, np.bincount(stratum), np.zeros(n_strata), labels)


def _fractions(stage: Stage, column: Column) -> Floats:
    column.require_numeric("`fpc`")
    values, row_stratum = column.values, stage.stratum[stage.cluster]
    if (values < 0).any():
        raise SurveyError(
            f"{column.name!r} (`fpc`) has {counted(int((values < 0).sum()), 'negative value')}. "
            "Give population counts, or sampling fractions from 0 to 1."
        )
    given = np.empty(stage.n_strata)
    given[row_stratum] = values
    varies = ~np.isclose(values, given[row_stratum], rtol=1e-6, atol=0)
    if varies.any():
        raise SurveyError(
            f"{column.name!r} (`fpc`) varies within {stage.describe(row_stratum[varies][:1])[0]}. "
            "Give one value for each stratum, or name the `strata` that it belongs to."
        )
    if given.max() <= 1:
        return given
    short = np.flatnonzero(given < stage.size)
    if len(short):
        raise SurveyError(
            f"{column.name!r} (`fpc`) gives a population of {given[short[0]]:g} for "
            f"{stage.describe(short[:1])[0]}, where {stage.size[short[0]]} were sampled. "
            "Give the number of clusters in the population, or sampling fractions throughout."
        )
    return stage.size / given

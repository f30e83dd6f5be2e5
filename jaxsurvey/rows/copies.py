"""The chains of a survey that comes as several copies: its implicates or plausible values."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import TypeVar

import numpy as np
import pandas as pd

from .._errors import SurveyError, each_warning_once
from ..design import Bools, Ints, Sample, Version
from .chain import Chain
from .completed import completion
from .table import Table

Result = TypeVar("Result")


@dataclasses.dataclass(frozen=True, eq=False)
class CopyChains:
    """Until a step reads a plausible value, the first chain stands for all of them."""

    chains: tuple[Chain, ...]
    labels: tuple[str, ...]  # of each copy, for messages
    noun: str

    def __str__(self) -> str:
        return f"{len(self.labels)} {self.noun}"

    @property
    def agree(self) -> bool:
        """Whether the copies differ in nothing but their plausible values."""
        return len(self.chains) == 1

    @cached_property
    def every(self) -> tuple[Chain, ...]:
        if not self.agree:
            return self.chains
        others = (_at(self.chains[0], number) for number in range(1, len(self.labels)))
        return (*self.chains, *others)

    @property
    def reads(self) -> int:
        data = self.chains[0].table.data
        return data.reads.count if isinstance(data, Version) else 0

    def map(self, function: Callable[[Chain], Result]) -> list[Result]:
        """The result for each copy, or a single one if it read nothing in which they differ."""
        with each_warning_once():
            before, results = self.reads, [function(self.chains[0])]
            if self.agree and self.reads == before:
                return results
            for label, chain in zip(self.labels[1:], self.every[1:], strict=True):
                try:
                    results.append(function(chain))
                except SurveyError as error:
                    raise type(error)(f"In the copy ({label}): {error}") from error.__cause__
            return results

    def stepped(self, step: Callable[[Chain], Chain]) -> Chain:
        return dataclasses.replace(self, chains=tuple(self.map(step))).held()

    def held(self) -> Chain:
        """The chain that a `Survey` holds: the first copy's, with all of them beside it."""
        return dataclasses.replace(self.chains[0], copies=self)


def first_chain(samples: Sequence[Sample], versions: Sequence[Version]) -> Chain:
    """A survey before any step."""
    tables = [*versions] if versions else [sample.data for sample in samples]
    chains = tuple(
        Chain((sample,), Table.of(data, sample.weights))
        for sample, data in zip(samples, tables, strict=True)
    )
    if labels := tuple(sample.place.label for sample in samples if sample.place):
        return CopyChains(chains, labels, "implicates").held()
    if versions:
        labels = tuple(f"plausible value {k + 1}" for k in range(versions[0].copies))
        return CopyChains(chains, labels, "plausible values").held()
    return chains[0]


def completed_chains(chain: Chain) -> list[Chain]:
    """Each draw of each copy, or the chain itself if it has neither."""
    copies = chain.copies.every if chain.copies else (chain,)
    return [draw for copy in copies for draw in copy.draws or (copy,)]


def differing_units(chain: Chain, name: str) -> Callable[[Ints], Bools]:
    """Whether units came with imputed values of a column, as far as the copies show it."""
    tables = [x.table.data for x in chain.copies.every] if chain.copies else []
    if not tables or name not in tables[0] or len(set(map(len, tables))) > 1:
        return lambda unit: np.zeros(len(unit), dtype=bool)
    values = pd.concat([data.series(name) for data in tables]).factorize()[0]
    differs = np.ptp(values.reshape(len(tables), -1), axis=0) > 0
    return lambda unit: differs[unit]


def each_copy(chain: Chain, change: Callable[[Chain], Chain]) -> Chain:
    """Unlike `Chain.everywhere`, this leaves the draws of a copy to `change`."""
    return chain.copies.stepped(change) if chain.copies else change(chain)


def with_source(chain: Chain, source: Chain, step: Callable[[Chain, Chain], Chain]) -> Chain:
    """A step of one copy that draws on another survey, whose kth copy goes with the kth."""
    theirs, data, place = source.copies, chain.table.data, chain.sample.place
    if theirs is None:
        return step(chain, source)
    if isinstance(data, Version):
        number, count = data.number, data.copies
    elif place is not None:
        number, count = place.number, place.copies
    else:
        results = theirs.map(lambda one: step(chain, one))
        if len(results) == 1:
            return results[0]
        if completion(chain):
            raise _unpaired(theirs, "the draws of a `MultipleImputer`")
        return dataclasses.replace(theirs, chains=tuple(results)).held()
    before, result = theirs.reads, step(chain, theirs.every[number % len(theirs.labels)])
    if not theirs.agree or theirs.reads > before:
        if count != len(theirs.labels):
            raise _unpaired(theirs, f"{count} copies")
        if isinstance(data, Version):
            data.reads.count += 1  # The result differs among the copies.
    return result


def _unpaired(theirs: CopyChains, ours: str) -> SurveyError:
    return SurveyError(
        f"The `source` has {theirs}, which cannot be paired with {ours} in this survey. Give "
        "both the same number of copies, or impute from the source first."
    )


def _at(chain: Chain, number: int) -> Chain:
    """The same chain under another plausible value, which none of its steps has read."""

    def moved(one: Chain) -> Chain:
        assert isinstance(one.table.data, Version)
        table = dataclasses.replace(one.table, data=one.table.data.at(number))
        return dataclasses.replace(one, table=table)

    return chain.everywhere(moved)

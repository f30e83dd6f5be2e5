"""A sample with the steps that were applied to it: what a `Survey` holds."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Collection, Mapping, Sequence
from typing import TYPE_CHECKING, Any

from .._errors import ConvergenceError, listing, warn
from ..design import Floats, Ints, Sample
from .pipeline import AbstractStep, Fitted, Pipeline, fit
from .table import Change, Table

if TYPE_CHECKING:
    from .copies import CopyChains


@dataclasses.dataclass(frozen=True)
class Description:
    """What the host knows about a step."""

    name: str = "A step"  # the subject of its error messages
    advice: str = ""  # what to try when its fit fails
    note: str = ""  # a line under the tables of later estimates
    fallback: str = ""  # the warning for a replicate that reports `Status.FELL_BACK`
    moves: bool = True  # false if the new weights are a fixed multiple of the old
    expands: bool = False  # it lists the rows that a pool already stood for
    imputes: bool = False  # V2 counts the respondents' part in its fit
    shocks: bool = False  # it calls `Rows.shocked`
    exportable: bool = True  # replicate weights on the visible rows carry its variance
    distorts: tuple[str, ...] = ()  # the items that it fills without their spread


@dataclasses.dataclass(frozen=True, eq=False)
class Link:
    about: Description
    before: Table
    parent: Ints | None


@dataclasses.dataclass(frozen=True)
class Report:
    """What `survey.weighting` or `survey.imputation` shows: the step's `Rows.reported`."""

    title: str
    terms: list[str]
    length: int  # the number of steps up to this one
    table: Table
    notes: Sequence[str]
    # Each is a value, or a function of the chain up to this step for one that takes work.
    diagnostics: Mapping[str, Any | Callable[[Chain], Any]]


@dataclasses.dataclass(frozen=True)
class Chain:
    samples: tuple[Sample, ...]  # its own, then any independent ones that steps draw on
    table: Table
    pipeline: Pipeline = dataclasses.field(default_factory=Pipeline)
    links: tuple[Link, ...] = ()
    reports: Mapping[str, Report] = dataclasses.field(default_factory=dict)
    # After multiple imputation: the completed samples, beside this fully fractional chain.
    draws: tuple[Chain, ...] = ()
    # With implicates or plausible values: the chain of each copy. This one is like the first.
    copies: CopyChains | None = None

    @staticmethod
    def of(sample: Sample) -> Chain:
        return Chain((sample,), Table.of(sample.data, sample.weights))

    @property
    def sample(self) -> Sample:
        return self.samples[0]

    @property
    def weights(self) -> tuple[Floats, ...]:
        return tuple(sample.weights for sample in self.samples)

    @property
    def is_plain(self) -> bool:
        """Whether each row is a unit, with its design weight or none."""
        return not any(link.about.moves for link in self.links)

    @property
    def notes(self) -> list[str]:
        return [link.about.note for link in self.links if link.about.note]

    def distorted(self, names: Collection[str]) -> list[str]:
        """Those of these columns that were filled with means, and so have too little spread."""
        return [name for link in self.links for name in link.about.distorts if name in names]

    def warn_of_bias(self, names: Collection[str], what_is: str) -> None:
        if distorted := self.distorted(names):
            warn(
                f"{listing(map(repr, distorted))} was imputed without its spread, so {what_is} "
                "biased. Use a random or fractional method, such as `HotDeck` or `FHDI`."
            )

    def then(
        self, step: AbstractStep | Fitted, about: Description, change: Change | None = None
    ) -> Chain:
        """Add a step. Pass it `fit` already to look at its result first."""
        fitted = step if isinstance(step, Fitted) else fit(step, self.table.rows)
        if fitted.failure:
            raise ConvergenceError(f"{about.name} failed: {fitted.failure.reason}. {about.advice}")
        change = change or Change()
        steps, tapes = self.pipeline.steps, self.pipeline.tapes
        return dataclasses.replace(
            self,
            table=self.table.after(change, fitted.rows),
            pipeline=Pipeline((*steps, fitted.step), (*tapes, fitted.tape)),
            links=(*self.links, Link(about, self.table, change.parent)),
        )

    def reporting(
        self, kind: str, title: str, terms: list[str], notes: Sequence[str] = (), **diagnostics: Any
    ) -> Chain:
        """Show the last step's parameters as "weighting" or "imputation"."""
        report = Report(title, terms, len(self.links), self.table, notes, diagnostics)
        return dataclasses.replace(self, reports={**self.reports, kind: report})

    def up_to(self, report: Report) -> Chain:
        """The chain as it was when the report was made, with today's replicates."""
        end = report.length
        samples = self.samples[: len(report.table.rows.design_weights)]
        return Chain(samples, report.table, self.pipeline[:end], self.links[:end])

    def with_sample(self, sample: Sample) -> Chain:
        return self.everywhere(
            lambda chain: dataclasses.replace(chain, samples=(sample, *chain.samples[1:]))
        )

    def everywhere(self, step: Callable[[Chain], Chain]) -> Chain:
        """Apply a step to this chain and to each of its copies and draws."""
        if self.copies:
            return self.copies.stepped(lambda one: one.everywhere(step))
        if not self.draws:
            return step(self)
        stepped = step(dataclasses.replace(self, draws=()))
        return dataclasses.replace(stepped, draws=tuple(map(step, self.draws)))

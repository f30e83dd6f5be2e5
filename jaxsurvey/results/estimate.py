"""Estimates with their standard errors."""

from __future__ import annotations

import copy
import dataclasses
import os
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import Any, Self

import jax
import numpy as np
import pandas as pd

from .. import _arguments as arguments
from .._errors import SurveyError, listing, warn
from ..design import Bools, Floats
from ..runtime import float64
from ..variance import Outcome
from . import derived, intervals, nchs, notes, plots
from .hypothesis import Test, t_test
from .intervals import Interval, Summary, korn_graubard, wald
from .layout import Layout
from .printed import in_paper, on_screen
from .table import AbstractTable
from .text import Display
from .wald_test import wald_test

_EXTRA = ("t", "p_value", "cv", "moe", "deff", "population")


class Estimate(AbstractTable):
    """A table of estimates. `Survey`'s estimators make these; a method's diagnostics are extra
    attributes.

    Attributes:
        value: The estimates, in the order of the table's rows.
        se: Their standard errors.
    """

    def __init__(
        self,
        outcome: Outcome,
        layout: Layout,
        interval: Interval = wald,
        diagnostics: Mapping[str, Any] | None = None,
    ) -> None:
        self._outcome, self._layout, self._interval = outcome, layout, interval
        self._diagnostics = dict(diagnostics or {})
        self._flags: list[str] | None = None
        self._extra: dict[str, Any] = {}
        variance = outcome.covariance(diagonal=True)
        faulty = ~(np.isfinite(variance) & (variance >= 0))
        self._unknown = outcome.unknown | faulty
        self.value: Floats = _read_only(outcome.value)
        self.se: Floats = _read_only(np.sqrt(np.where(self._unknown, np.nan, variance)))
        self._warn(faulty, "standard error", "its estimated variance is negative or undefined")
        no_df = (layout.df < 1) & ~np.isnan(self.value)
        self._warn(no_df, "confidence interval", layout.no_df)
        if interval is intervals.log:
            self._warn(self.value <= 0, "interval or test", "only a positive ratio has a logarithm")

    def _remade(self, outcome: Outcome, layout: Layout, interval: Interval | None = None) -> Self:
        """Other estimates in a result of this class, with its diagnostics and attributes."""
        made = copy.copy(self)
        for name in vars(self):
            if isinstance(getattr(type(self), name, None), cached_property):
                delattr(made, name)
        Estimate.__init__(made, outcome, layout, interval or self._interval, self._diagnostics)
        return made

    def _with_interval(self, interval: Interval) -> Self:
        made = copy.copy(self)
        made._interval = interval
        vars(made).pop("moe", None)
        return made

    def _with_extra(self, extra: str | Sequence[str]) -> Self:
        made, names = copy.copy(self), arguments.names(extra, "extra")
        frame = self.to_frame(extra=names) if names else pd.DataFrame()
        made._extra = {name: frame[name] for name in names}
        if made._extra.keys() & {"t", "p_value"}:
            made._layout = dataclasses.replace(self._layout, shows_tests=True)
        return made

    def __getattr__(self, name: str) -> Any:
        if name not in self.__dict__.get("_diagnostics", {}):
            raise AttributeError(f"This Estimate has no attribute {name!r}.")
        return self._diagnostics[name]

    def __dir__(self) -> list[str]:
        return [*super().__dir__(), *self._diagnostics]

    @cached_property
    def cov(self) -> Floats:
        """The covariance matrix of `value`, across domains too."""
        covariance = self._outcome.covariance(diagonal=False)
        covariance[self._unknown] = covariance[:, self._unknown] = np.nan
        return _read_only(covariance)

    @cached_property
    def t(self) -> Floats:
        """value/se. For a ratio with its interval on the log scale, that of its logarithm."""
        t = self._t()
        self._warn(np.isnan(t) & (self.se == 0), "test", "it is exactly at the null value")
        return _read_only(t)

    @cached_property
    def p_value(self) -> Floats:
        """The two-sided p-value of `t`, on each row's degrees of freedom."""
        return _read_only(t_test(self.t, self._layout.df))

    @cached_property
    def cv(self) -> Floats:
        """The coefficient of variation, or relative standard error: se/|value|."""
        self._warn(self.value == 0, "coefficient of variation", "the estimate is 0")
        return _read_only(self.se / np.where(self.value == 0, np.nan, abs(self.value)))

    @cached_property
    def moe(self) -> Floats:
        """The margin of error: half the width of the 95% interval."""
        return _read_only(np.diff(self.ci()).ravel() / 2)

    @cached_property
    def missing_information(self) -> Floats:
        """λ = (1 + 1/m)B/T, the share of the variance that Rubin's rules find between copies."""
        if self._layout.copies is None:
            raise SurveyError(
                "`missing_information` comes from Rubin's rules, which this result did not use. "
                'They apply to `implicates`, `plausible_values` and variance="rubin".'
            )
        return _read_only(self._layout.copies.missing_information(self.se**2))

    @cached_property
    def deff(self) -> Floats:
        """The variance over that of a simple random sample of the same size, which is without
        replacement if the design is."""
        if self._outcome.simple_random is None:
            raise SurveyError("`deff` is not defined for this result. Take it before `transform`.")
        plain = self._outcome.simple_random()
        defined = plain > 0
        self._warn(~defined & ~self._unknown, "design effect", "a simple sample has no variance")
        return _read_only(self.se**2 / np.where(defined, plain, np.nan))

    @property
    def cautions(self) -> list[str]:
        """For each row, why its interval may cover less than it should; "" if no cause was found.

        The same is printed under the table.

        Examples:
            >>> data = pd.DataFrame({"age": [*range(20, 60)], "wealth": [1.0] * 39 + [90.0]})
            >>> print([bool(why) for why in jsv.Survey(data).mean(["age", "wealth"]).cautions])
            [False, True]
        """
        doubts = notes.doubts(self)
        return [" ".join(why for why, rows in doubts if rows[k]) for k in range(len(self.value))]

    @cached_property
    def influence(self) -> Floats:
        """The n × terms array of wᵢ ∂θ/∂wᵢ."""
        return _read_only(self._outcome.influence())

    @cached_property
    def replicates(self) -> Floats:
        """The replicates × terms estimates. NaN marks a replicate that is left out."""
        if not self._outcome.replicated:
            raise SurveyError("This estimate has no replicates. Call `replicate()` on the survey.")
        return _read_only(np.concatenate([part.values for part in self._outcome.replicated]))

    def function(self, weights: Any) -> Any:
        """The estimate as a pure JAX function of the design weights, with every step inside.

        Use `jit`, `vmap` and derivatives on it under `jax.enable_x64(True)`. A pure function
        cannot raise, so a fit that fails at other weights gives NaN.
        """
        n = self._outcome.n_weights
        if np.shape(weights) != (n,):
            raise SurveyError(
                f"`function` takes a weight for each of the {n:,} rows, not an array of shape "
                f"{np.shape(weights)}. Use `jax.vmap` for several sets."
            )
        if not isinstance(weights, jax.core.Tracer):
            in_float64 = jax.config.read("jax_enable_x64")
            with float64():
                value = self._outcome.function(np.asarray(weights, dtype=np.float64))
            return value if in_float64 else np.asarray(value)
        if not jax.config.read("jax_enable_x64"):
            raise SurveyError(
                "`function` needs float64. Transform and call it under `jax.enable_x64(True)`."
            )
        return self._outcome.function(weights.astype(float))

    def ci(self, level: float = 0.95) -> Floats:
        """The confidence limits, as a terms × 2 array."""
        if not 0 < arguments.number(level, "level") < 1:
            raise SurveyError(f"`level` must lie between 0 and 1, such as 0.95, not {level!r}.")
        return np.column_stack(self._interval(self._summary, level))

    def to_frame(self, *, labels: bool = False, extra: str | Sequence[str] = ()) -> pd.DataFrame:
        """The `by` columns, then `term`, `estimate`, `se`, `ci_low`, `ci_high`, `df` and `n`.

        Args:
            labels: Give the `by` columns and terms as text with value labels, as in print.
            extra: More columns, from "t", "p_value", "cv", "moe", "deff" and "population", which
                is the domain's sum of weights.

        Examples:
            >>> mean = jsv.Survey(pd.DataFrame({"y": [1.0, 3.0]})).mean("y")
            >>> print(mean.to_frame(extra=["t", "cv", "population"]).iloc[:, -3:].to_numpy())
            [[2.  0.5 2. ]]
        """
        layout = self._layout
        columns = layout.shown_columns() if labels else layout.label_columns()
        more = {}
        for name in arguments.distinct_names(extra, "extra"):
            if arguments.choice(name, "extra", _EXTRA) in columns:
                raise SurveyError(f"`extra` names {name!r}, which is a `by` column. Rename that.")
            more[name] = layout.population() if name == "population" else getattr(self, name)
        return pd.DataFrame({**columns, **self._numbers(), **more})

    def to_string(self, max_rows: int | None = None, *, extra: str | Sequence[str] = ()) -> str:
        """The printed table, by default with every row. `extra` is as in `to_frame`."""
        return AbstractTable.to_string(self._with_extra(extra), max_rows)

    def write(
        self,
        path: str | os.PathLike[str],
        *,
        title: str | None = None,
        extra: str | Sequence[str] = (),
    ) -> None:
        """Write the table and its notes, as ".xlsx", ".docx", ".md", ".html", ".tex" or ".csv".

        `title` replaces the table's own, and `extra` is as in `to_frame`. ".csv" has every digit.
        The others are set as in a paper, where "cv" is the relative standard error in percent.
        """
        AbstractTable.write(self._with_extra(extra), path, title=title)

    def nchs(self) -> Estimate:
        """These proportions, with Korn and Graubard's intervals and NCHS's reliability flags.

        The column `nchs_flag` holds "suppress", "review", "complement" (one minus the proportion
        is unreliable) or "reliable". No estimate is hidden.

        Examples:
            >>> survey = jsv.Survey(pd.DataFrame({"ill": [True] * 4 + [False] * 56}))
            >>> survey.proportion("ill").nchs().to_frame()["nchs_flag"].tolist()
            ['complement', 'suppress']
        """
        outside = np.flatnonzero(abs(self.value - 0.5) > 0.5 + 1e-12)
        if len(outside):
            raise SurveyError(
                f"The NCHS flags are for proportions, but {self._layout.name(outside[0])} is "
                f"{self.value[outside[0]]:.6g}. Estimate proportions, or the mean of a 0/1 column."
            )
        flagged = self._with_interval(korn_graubard)
        flagged._flags = nchs.flags(self._summary)
        return flagged

    def plot(self, *, level: float = 0.95, ax: Any = None) -> Any:
        """Draw the estimates with their intervals at `level`; ratios on a log scale. Returns
        matplotlib's axes."""
        ratios = self._interval is intervals.log
        return plots.estimates(self._layout, self.value, self.ci(level), level, ax, ratios=ratios)

    @float64()
    def transform(self, f: Callable[[jax.Array], Any]) -> Estimate:
        """Any differentiable function of `value`, with its standard error.

        The keys of a dict that `f` returns name the rows, and a function of each estimate alone,
        such as `jnp.exp`, keeps their names. A row's `df` is the smallest among the estimates
        that it depends on, and its `n` covers their domains.

        Examples:
            >>> data = pd.DataFrame({"a": [4.0, 6.0, 11.0], "b": [1.0, 2.0, 6.0]})
            >>> gain = jsv.Survey(data).mean(["a", "b"]).transform(lambda v: v[0] - v[1])
            >>> print(gain.value, gain.se.round(4))
            [4.] [0.5774]
        """
        outcome, layout, uses = derived.transformed(self._outcome, self._layout, f)
        result = Estimate(outcome, layout)
        result._warn(
            outcome.unknown & ~(uses @ self._unknown), "standard error", "`f` has no derivative"
        )
        return result

    @float64()
    def differences(self, reference: Any = None, *, ratio: bool = False) -> Estimate:
        """Each term's differences between the levels of the last `by` column, or of a `margins`
        column. A second call compares these across the column before it.

        The df is that of all the domains together, and under Rubin's rules Barnard and Rubin's.

        Args:
            reference: The level to subtract from each other one. Without it, every later level
                minus every earlier one: 2 - 1, 3 - 1, …, 3 - 2, ….
            ratio: Divide instead, with the interval and the test on the log scale.

        Examples:
            >>> data = pd.DataFrame({"y": [1.0, 3.0, 4.0, 8.0], "g": list("aabb")})
            >>> gap = jsv.Survey(data).mean("y", by="g").differences()
            >>> print(gap.to_frame()["g"].tolist(), gap.value, gap.se.round(3))
            ['b - a'] [4.] [1.826]
        """
        ratio = arguments.flag(ratio, "ratio")
        outcome, layout = derived.compared(self._outcome, self._layout, reference, ratio)
        return Estimate(outcome, layout, intervals.log if ratio else wald)

    def test(
        self, terms: str | Sequence[str] | None = None, *, contrast: Any = None, null: Any = 0
    ) -> Test:
        """Wald's F test that terms, or contrasts of them, equal `null`.

        Args:
            terms: Names from the `term` column; a factor's name stands for all its rows.
                By default, every row.
            contrast: A vector, or a matrix with a row for each constraint, over those rows.
            null: A number, or one for each constraint. For all the shares of a column, a share
                for each level, in a list or by level: the test then leaves one level out, and
                with `by` there is one for each domain. Ratios on the log scale are tested
                there, by default against 1.

        Examples:
            >>> shares = jsv.Survey(pd.DataFrame({"g": list("aaab")})).proportion("g")
            >>> test = shares.test(null={"a": 0.5, "b": 0.5})
            >>> print(round(test.statistic, 6), test.df)
            1.0 (1.0, 3.0)
        """
        return wald_test(self, terms, contrast, null)

    @property
    def _summary(self) -> Summary:
        return Summary(self.value, self.se, self._layout.df, self._layout.n)

    def _t(self) -> Floats:
        found = self._summary
        found = intervals.logarithm(found) if self._interval is intervals.log else found
        with np.errstate(divide="ignore", invalid="ignore"):
            return found.value / found.se

    def _numbers(self) -> dict[str, Any]:
        layout, (low, high) = self._layout, self.ci().T
        df = layout.df if (layout.df % 1).any() else layout.df.astype(np.int64)
        numbers = {"estimate": self.value, "se": self.se, "ci_low": low, "ci_high": high}
        flags = {} if self._flags is None else {"nchs_flag": self._flags}
        return {**numbers, "df": df, "n": layout.n, **flags, **self._extra}

    def _tidy(self) -> pd.DataFrame:
        frame = self.to_frame(labels=True)
        if self._layout.shows_tests:
            tests = [name for name in ("t", "p_value") if name not in self._extra]
            frame = pd.concat([frame, self._shown()[tests]], axis=1)
        return frame

    def _display(self, max_rows: int | None) -> Display:
        return on_screen(self._shown(), self._layout, notes.of_estimates(self), max_rows)

    def _paper(self) -> Display:
        ratios = self._interval is intervals.log
        return in_paper(self._shown(), self._layout, notes.of_estimates(self), ratios=ratios)

    def _shown(self) -> pd.DataFrame:
        t = self._t()
        return pd.DataFrame({**self._numbers(), "t": t, "p_value": t_test(t, self._layout.df)})

    def _warn(self, rows: Bools, lacks: str, cause: str) -> None:
        if rows.any():
            names = listing(map(self._layout.name, np.flatnonzero(rows)))
            warn(f"There is no {lacks} for {names}: {cause}.")


def _read_only(array: Floats) -> Floats:
    view = array.view()
    view.flags.writeable = False
    return view

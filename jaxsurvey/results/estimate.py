"""Estimates with their standard errors."""

from __future__ import annotations

import copy
import dataclasses
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd

from .. import _arguments as arguments
from .._errors import SurveyError, hint, listing, warn
from ..design.codes import Bools, Floats
from ..models.traced import as_array, explained, leaf_names
from ..runtime.options import float64
from ..variance.outcome import Outcome
from . import nchs, plots
from .hypothesis import Test, f_test, wald_statistic
from .intervals import Interval, Summary, korn_graubard, wald
from .layout import Layout
from .text import Display, aligned, decimals

_MOST_ROWS_SHOWN = 200


class Estimate:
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
        variance = outcome.covariance(diagonal=True)
        faulty = ~(np.isfinite(variance) & (variance >= 0))
        self._unknown = outcome.unknown | faulty
        self.value: Floats = _read_only(outcome.value)
        self.se: Floats = _read_only(np.sqrt(np.where(self._unknown, np.nan, variance)))
        self._warn(faulty, "standard error", "its estimated variance is negative or undefined")
        self._warn(
            (layout.df < 1) & ~np.isnan(self.value),
            "confidence interval",
            "no degrees of freedom are left, as when a domain lies in one PSU of each stratum",
        )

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
    def deff(self) -> Floats:
        """The variance over that of a simple random sample of the same size."""
        if self._outcome.simple_random is None:
            raise SurveyError("`deff` is not defined for this result. Take it before `transform`.")
        plain = self._outcome.simple_random()
        defined = plain > 0
        self._warn(~defined & ~self._unknown, "design effect", "a simple sample has no variance")
        return _read_only(self.se**2 / np.where(defined, plain, np.nan))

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

    def to_frame(self, *, labels: bool = False) -> pd.DataFrame:
        """The `by` columns, then `term`, `estimate`, `se`, `ci_low`, `ci_high`, `df` and `n`.

        With `labels`, the `by` columns and terms are text with value labels, as in print.
        """
        layout, (low, high) = self._layout, self.ci().T
        df = layout.df if (layout.df % 1).any() else layout.df.astype(np.int64)
        rows = layout.shown_columns() if labels else layout.label_columns()
        numbers = {"estimate": self.value, "se": self.se, "ci_low": low, "ci_high": high}
        flags = {} if self._flags is None else {"nchs_flag": self._flags}
        return pd.DataFrame({**rows, **numbers, "df": df, "n": layout.n, **flags})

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
        flagged = copy.copy(self)
        flagged._interval, flagged._flags = korn_graubard, nchs.flags(self._summary)
        return flagged

    def plot(self, *, level: float = 0.95, ax: Any = None) -> Any:
        """Draw the estimates with their intervals. Returns matplotlib's axes."""
        return plots.estimates(self._layout, self.value, self.ci(level), level, ax)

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
        with explained("f"):
            returned = f(jnp.asarray(self.value))
            names = leaf_names(returned, "f")
            outcome, uses = self._outcome.mapped(lambda value: as_array(f(value), "f").ravel())
        old = self._layout
        if not np.isfinite(outcome.value).all() and np.isfinite(self.value).all():
            raise SurveyError("`f` gives NaN or an infinite value at the estimates. Correct it.")
        uses |= ~uses.any(axis=1, keepdims=True)
        df = np.where(uses, old.df, np.inf).min(axis=1)
        sizes = [dict(zip(old.domain[row], old.n[row], strict=True)) for row in uses]
        n = np.array([sum(size.values()) for size in sizes])
        title = f"Transformation of: {old.title}"
        if isinstance(returned, jax.Array) and np.array_equal(uses, np.eye(len(self.value))):
            layout = dataclasses.replace(old, title=title)
        else:
            layout = Layout(title, {}, 0 * n, names, names, df, n, old.notes)
        result = Estimate(outcome, layout)
        result._warn(
            outcome.unknown & ~(uses @ self._unknown), "standard error", "`f` has no derivative"
        )
        return result

    def test(
        self, terms: str | Sequence[str] | None = None, *, contrast: Any = None, null: Any = 0
    ) -> Test:
        """Wald's F test that terms, or contrasts of them, equal `null`.

        Args:
            terms: Names from the `term` column; a factor's name stands for all its rows.
                By default, every row.
            contrast: A vector, or a matrix with a row for each constraint, over those rows.
            null: A number, or one for each constraint.
        """
        matrix = np.eye(len(self.value))[self._rows(terms)]
        if contrast is not None:
            weights = np.atleast_2d(arguments.finite_numbers(contrast, "contrast"))
            if weights.ndim > 2 or weights.shape[1] != len(matrix) or not weights.any():
                raise SurveyError(
                    f"`contrast` needs a number for each of the {len(matrix)} terms, not all 0, "
                    f"in each row. It has shape {np.shape(contrast)}."
                )
            matrix = weights @ matrix
        target = arguments.finite_numbers(null, "null")
        if target.shape not in ((1,), (len(matrix),)):
            raise SurveyError(f"`null` must be one number or {len(matrix)}, not {target.size}.")
        used = matrix.any(axis=0)
        if (used & self._unknown).any():
            lacking = map(self._layout.name, np.flatnonzero(used & self._unknown))
            raise SurveyError(f"{listing(lacking)} has no standard error. Test the other terms.")
        matrix, df = matrix[:, used], self._layout.df[used].min()
        covariance = matrix @ self.cov[np.ix_(used, used)] @ matrix.T
        statistic = wald_statistic(matrix @ self.value[used] - target, covariance) / len(matrix)
        if df < 1:
            warn("The test has no p-value: no degrees of freedom are left.")
        return f_test("Wald test", statistic, len(matrix), df)

    def __repr__(self) -> str:
        return self.to_string(_MOST_ROWS_SHOWN)

    def _repr_html_(self) -> str:
        return self._display(_MOST_ROWS_SHOWN).to_html()

    def to_string(self, max_rows: int | None = None) -> str:
        """The table as text, rounded to three digits of each term's typical standard error."""
        return self._display(max_rows).to_text()

    @property
    def _summary(self) -> Summary:
        return Summary(self.value, self.se, self._layout.df, self._layout.n)

    def _display(self, max_rows: int | None) -> Display:
        layout, frame = self._layout, self.to_frame(labels=True).iloc[:max_rows]
        rounding = pd.DataFrame({"value": abs(self.value), "se": self.se})
        rounding = rounding.groupby(np.array(layout.terms)).transform("median")[: len(frame)]
        places = list(map(decimals, rounding["value"], rounding["se"]))
        cells = {name: list(frame[name]) for name in (*layout.by, "term")}
        for name in ("estimate", "se", "ci_low", "ci_high"):
            cells[name] = aligned(list(frame[name]), places)
        cells["df"] = [f"{df:,.1f}".removesuffix(".0") for df in frame["df"]]
        cells["n"] = [f"{n:,}" for n in frame["n"]]
        hidden = len(self.value) - len(frame)
        notes = [f"{hidden:,} more rows are in to_frame()."] * bool(hidden)
        notes += [
            *layout.notes,
            f"Variance by {self._outcome.method}.",
            "95% intervals on df degrees of freedom; n counts the sampled units.",
        ]
        if self._flags is not None:
            cells["nchs_flag"] = self._flags[: len(frame)]
            notes.append("Korn-Graubard intervals, and the flags of the NCHS standard.")
            notes += [f"{x}: {why}." for x, why in nchs.MEANINGS.items() if x in self._flags]
        return Display(layout.title, cells, len(layout.by) + 1, notes, ["nchs_flag"])

    def _rows(self, terms: str | Sequence[str] | None) -> list[int]:
        layout = self._layout
        if terms is None:
            return list(range(len(self.value)))
        rows: list[int] = []
        for term in arguments.names(terms, "terms", required=True):
            pairs = zip(layout.terms, layout.factors, strict=True)
            found = [row for row, pair in enumerate(pairs) if term in pair]
            if not found:
                known = list(dict.fromkeys([*layout.factors, *layout.terms]))
                raise SurveyError(f"This result has no term {term!r}.{hint(term, known)}")
            rows += found
        return list(dict.fromkeys(rows))

    def _warn(self, rows: Bools, lacks: str, cause: str) -> None:
        if rows.any():
            names = listing(map(self._layout.name, np.flatnonzero(rows)))
            warn(f"There is no {lacks} for {names}: {cause}.")


def _read_only(array: Floats) -> Floats:
    view = array.view()
    view.flags.writeable = False
    return view

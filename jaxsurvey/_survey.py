"""`Survey` holds a chain of steps and hands each call on."""

from __future__ import annotations

import os
import sys
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from . import _arguments as arguments
from ._arguments import Names
from ._errors import SurveyError, counted
from .derived import assign, subset
from .design import presets, samples_and_versions
from .estimators import own_equations, own_statistic, pooling, report
from .estimators.descriptive import (
    cdf,
    chisq,
    crosstab,
    describe,
    gini,
    lorenz,
    means,
    moments,
    poverty,
    quantile,
)
from .estimators.regression import coefficients, cox, glm
from .estimators.survival import kaplan_meier
from .estimators.truncation.truncated import Truncated, truncated_correlation
from .io.writing import export, write
from .results import Crosstab, Estimate, FirstTable, Test, imputed_plot, plots
from .rows import AbstractImputation, AbstractWeighting, Chain, each_copy, first_chain
from .runtime import float64
from .weighting import trim
from .weighting.calibration import calibrate, standardize


class Survey:
    """A sample with its design. It is immutable: each step returns a new `Survey`.

    Every estimator takes `by`, the columns whose classes are the domains, and `missing`. With
    `missing="raise"` a gap in a needed column is an error; with `"drop"` the complete rows are
    a domain.

    Args:
        data: A pandas or polars frame, or an Arrow table, or a list of them that are implicates.
            Rows go by position, and later edits to the frame change nothing.
        weights: The column of sampling weights. Without it they come from `fpc` or
            `joint_probabilities`, or are 1.
        strata: One column, or an entry for each stage. The columns of an entry that is a list
            are crossed, as in `[["year", "region"]]`.
        clusters: One column, or one for each stage. Ids are nested in strata.
        fpc: One column, or one for each stage: population counts, or sampling fractions if all
            are at most 1. A later stage adds variance only if it has one.
        lonely_psu: For a stratum with one PSU: "fail", "certainty", "adjust" or "average".
        joint_probabilities: The n × n matrix of a without-replacement design.
        replicate_weights: Full weights: a list of columns, a regular expression that matches
            whole names, or an n × R array. They may be negative.
        replicate_type: "brr", "fay" (with `fay`), "jk1", "jk2", "jkn" (with `rscales`), "sdr",
            "bootstrap" or "other" (with `scale`).
        fay: Fay's coefficient.
        scale: The factor of the replicate variance.
        rscales: Each replicate's own factor.
        replicate_factors: Whether `replicate_weights` are factors that multiply the weights.
        zones: The columns of the zone and the half, for the paired jackknife of TIMSS and PIRLS.
        center: Whether replicates vary about the "estimate" or their "mean".
        implicates: The column that numbers the copies of a stacked, multiply imputed file.
        unit: The column of ids that matches their rows, if the copies differ in order.
        plausible_values: For each new name, its columns as a list or a regular expression.
            These and `implicates` are pooled by Rubin's rules.
        df: The degrees of freedom, in place of the design's own.
        preset: A public file's design by name, such as "acs-person". Other arguments override it.

    Examples:
        >>> data = pd.DataFrame({"y": [1.0, 3.0, 4.0, 8.0], "w": [1, 1, 3, 3], "h": list("aabb")})
        >>> mean = jsv.Survey(data, weights="w", strata="h").mean("y")
        >>> print(mean.value, mean.se.round(3))
        [5.] [1.521]
    """

    def __init__(
        self,
        data: Any,
        *,
        weights: str | None = None,
        strata: str | Sequence[Names] | None = None,
        clusters: Names | None = None,
        fpc: Names | None = None,
        lonely_psu: str = presets.FAIL,
        joint_probabilities: ArrayLike | None = None,
        replicate_weights: Names | ArrayLike | None = None,
        replicate_type: str | None = None,
        fay: float | None = None,
        scale: float | None = None,
        rscales: ArrayLike | None = None,
        replicate_factors: bool = False,
        zones: Sequence[str] | None = None,
        center: str = presets.ESTIMATE,
        implicates: str | None = None,
        unit: str | None = None,
        plausible_values: Mapping[str, Names] | None = None,
        df: float | None = None,
        preset: str | None = None,
    ) -> None:
        samples, versions = samples_and_versions(
            data,
            preset,
            weights=weights,
            strata=strata,
            clusters=clusters,
            fpc=fpc,
            lonely_psu=lonely_psu,
            joint_probabilities=joint_probabilities,
            replicate_weights=replicate_weights,
            replicate_type=replicate_type,
            fay=fay,
            scale=scale,
            rscales=rscales,
            replicate_factors=replicate_factors,
            zones=zones,
            center=center,
            implicates=implicates,
            unit=unit,
            plausible_values=plausible_values,
            df=df,
        )
        self._chain = first_chain(samples, versions)

    @classmethod
    def _of(cls, chain: Chain) -> Survey:
        survey = cls.__new__(cls)
        survey._chain = chain
        return survey

    def _then(self, step: Callable[[Chain], Chain]) -> Survey:
        return self._of(self._chain.everywhere(step))

    def _estimate(self, estimator: Callable[..., Estimate], *args: Any) -> Estimate:
        return pooling.pooled(self._chain, lambda chain: estimator(chain, *args))

    def __repr__(self) -> str:
        sample = self._chain.sample
        strata = counted(sample.psus.n_strata, "stratum", "strata")
        parts = [
            counted(len(sample.data), "row"),
            *(
                []
                if sample.has_replicates_alone
                else [strata, counted(sample.psus.n_clusters, "PSU")]
            ),
            sample.replicates.scheme.describe() if sample.replicates else "linearization",
            *([str(self._chain.copies)] if self._chain.copies else []),
        ]
        return "\n".join([f"Survey: {', '.join(parts)}", *self._chain.notes])

    # Steps

    def replicate(
        self,
        method: str = "jackknife",
        *,
        n: int | None = None,
        fay: float = 0.0,
        seed: int = 0,
        center: str = "estimate",
        one_step: bool = False,
    ) -> Survey:
        """Find variances by replicates, in each of which every step is redone.

        Its place among the steps does not matter.

        Args:
            method: "jackknife", "brr", "bootstrap" (Rao and Wu's) or "sdr".
            n: The number of replicates: groups for the jackknife (by default it deletes each
                PSU), 500 for the bootstrap, 80 for SDR. BRR and SDR round it up.
            fay: Fay's coefficient, for BRR.
            seed: The seed of the bootstrap's draws.
            center: Whether replicates vary about the "estimate" or their "mean".
            one_step: Take one Newton step in each replicate instead of a full refit.
        """
        one_step = arguments.flag(one_step, "one_step")
        how = method, n, fay, seed, center, one_step
        return self._of(each_copy(self._chain, lambda x: x.with_sample(x.sample.replicated(*how))))

    @float64()
    def subset(self, condition: str | ArrayLike) -> Survey:
        """Keep a domain, and the whole design.

        `condition` is a `DataFrame.eval` string or a Boolean for each row of the data. A row
        whose condition a gap leaves unknown is outside. After an imputation the condition sees
        the imputed rows.
        """
        variables = _callers_variables()
        return self._then(
            lambda chain: subset.subset(chain, chain.sample.own(condition), variables)
        )

    @float64()
    def assign(self, /, **columns: Any) -> Survey:
        """Add or replace columns, in order.

        Each is an expression in `subset`'s language, a JAX function of `row`, a value for each
        row of the data, a `Cut` or a `Recode`. A gap in gives a gap out. After an imputation it
        reads the imputed rows, and standard errors count the imputation.

        Examples:
            >>> survey = jsv.Survey(pd.DataFrame({"kg": [64.0, 120.0], "cm": [160.0, 200.0]}))
            >>> made = survey.assign(bmi="kg / (cm / 100) ** 2", obese="bmi >= 30")
            >>> print(made.mean(["bmi", "obese"]).value)
            [27.5  0.5]
        """
        variables = _callers_variables()
        return self._then(lambda chain: assign.assign(chain, columns, variables))

    @float64()
    def calibrate(
        self,
        totals: Mapping[Any, Any],
        *,
        distance: str = "linear",
        bounds: tuple[float, float] | None = None,
        population: float | None = None,
        shares: bool = False,
    ) -> Survey:
        """Adjust the weights so that they give known totals.

        Args:
            totals: For each column, a total for each class or, for a numeric one, a single
                total. A tuple of columns crosses them, and its classes are tuples.
            distance: "linear", "raking" or "logit".
            bounds: The least and greatest ratio of new to old weight.
            population: The total of the weights.
            shares: Whether each margin holds shares or percentages, and a single number is a
                mean. They are scaled to `population`, or else to the weights' own sum.

        Examples:
            >>> survey = jsv.Survey(pd.DataFrame({"sex": list("ffm"), "y": [1.0, 3.0, 5.0]}))
            >>> print(survey.calibrate({"sex": {"f": 10, "m": 20}}).total("y").value)
            [120.]
        """
        return self._then(
            lambda chain: calibrate.calibrate(chain, totals, distance, bounds, population, shares)
        )

    @float64()
    def trim(
        self, upper: float | None = None, lower: float | None = None, *, quantiles: bool = False
    ) -> Survey:
        """Bring the weights within bounds, and scale the others so that their sum stays.

        That is repeated until none is outside. The trimmed units and their factors are settled on
        the full sample; the variance counts the common factor of the others.

        Args:
            quantiles: Whether the bounds are shares, for quantiles of the positive weights.

        Examples:
            >>> survey = jsv.Survey(pd.DataFrame({"w": [1.0, 2.0, 9.0]}), weights="w")
            >>> print(survey.trim(6).to_frame()["_weight"].tolist())
            [2.0, 4.0, 6.0]
        """
        return self._then(lambda chain: trim.trim(chain, upper, lower, quantiles))

    @float64()
    def standardize(self, shares: Mapping[Any, Any], *, within: Names | None = None) -> Survey:
        """Direct standardization: w · sₖ · Σw over the class / Σw over its level k.

        Args:
            shares: One column, or a tuple of them, with a count or share sₖ for each level.
            within: Columns in whose classes the weights each keep their sum and take the shares.

        Examples:
            >>> survey = jsv.Survey(pd.DataFrame({"age": list("yyyo"), "ill": [0, 0, 0, 1]}))
            >>> print(survey.standardize({"age": {"y": 60, "o": 40}}).mean("ill").value)
            [0.4]
        """
        return self._then(lambda chain: standardize.standardize(chain, shares, within))

    @float64()
    def reweight(self, method: AbstractWeighting) -> Survey:
        """Adjust for unit nonresponse. Nonrespondents end with weight 0."""
        _require(method, AbstractWeighting, "reweight", 'Propensity("responded ~ age")')
        return self._then(method.plan)

    @float64()
    def impute(self, method: AbstractImputation, *, seed: int = 0) -> Survey:
        """Fill item nonresponse. Donors and draws are chosen once, from `seed`."""
        _require(method, AbstractImputation, "impute", 'FHDI("income", using="age")')
        # Steps of one chain must not share their draws, even under one seed.
        earlier = sum(link.about.imputes for link in self._chain.links)
        entropy = [arguments.whole_number(seed, "seed", 0), earlier]
        # Each completed sample of a multiple imputation gets the same random numbers.
        return self._then(lambda chain: method.plan(chain, np.random.default_rng(entropy)))

    @cached_property
    @float64()
    def weighting(self) -> Estimate:
        """The parameters of the last weighting step, with its diagnostics as attributes."""
        return self._estimate(report.reported, "weighting")

    @cached_property
    @float64()
    def imputation(self) -> Estimate:
        """The parameters of the last imputation, with its diagnostics as attributes."""
        return self._estimate(report.reported, "imputation")

    @float64()
    def to_frame(self) -> pd.DataFrame:
        """The final rows: the data's columns, `_unit`, `_donor`, `_imputed`, `_fraction`,
        `_weight` and, with replicates, `_repweight1` and on.

        `_unit` and `_donor` are positions in the data, from 0; `_donor` is -1 where there is
        none. `_weight` holds the fraction, and is 0 outside a subset. Implicates come one after
        the other, numbered by `_implicate`.
        """
        return export.final_rows(self._chain)

    @float64()
    def write(self, path: str | os.PathLike[str], *, escape_formulas: bool = True) -> None:
        """Write `to_frame()` in the format that the suffix names, and the design to `path`.json.

        In a CSV file, text that a spreadsheet would run gets a leading apostrophe, unless
        `escape_formulas` is false. SAS reads a transport file with `%XPT2LOC`.
        `jaxsurvey.load` opens the pair again.
        """
        write.write(self._chain, path, escape_formulas=escape_formulas)

    def plot_gaps(self, columns: Names | None = None, *, ax: Any = None) -> Any:
        """Draw the patterns of gaps in the data. Returns matplotlib's axes."""
        return plots.gaps(self._chain, columns, ax)

    @float64()
    def plot_imputed(self, column: Names | None = None, *, ax: Any = None) -> Any:
        """Draw a column's reported values beside its imputed ones. Returns matplotlib's axes.

        Several columns, or by default all that were imputed, get a panel each. The result is
        then an array of axes, as `ax` may be.
        """
        return imputed_plot.imputed(self._chain, column, ax)

    def plot_weights(self, *, ax: Any = None) -> Any:
        """Draw the weights before and after the last weighting step, or without one their
        histogram. Returns matplotlib's axes."""
        return plots.weights(self._chain, ax)

    # Estimators

    @float64()
    def mean(self, columns: Names, *, by: Names | None = None, missing: str = "raise") -> Estimate:
        """Σwy/Σw. A text or categorical column gives the share of each level."""
        return self._estimate(means.mean, columns, by, missing)

    @float64()
    def total(self, columns: Names, *, by: Names | None = None, missing: str = "raise") -> Estimate:
        """Σwy. A text or categorical column gives the count of each level."""
        return pooling.pooled(
            self._chain, lambda chain: means.total(chain, columns, by, missing), zero_if_empty=True
        )

    @float64()
    def proportion(
        self,
        column: Names,
        *,
        interval: str = "logit",
        by: Names | None = None,
        missing: str = "raise",
    ) -> Estimate:
        """Each level's share. `interval` is "logit", "korn-graubard", "wilson" or "wald"."""
        return self._estimate(means.proportion, column, interval, by, missing)

    @float64()
    def ratio(
        self,
        numerator: Names,
        denominator: Names,
        *,
        by: Names | None = None,
        missing: str = "raise",
    ) -> Estimate:
        """Σwy/Σwx, for each numerator and each denominator."""
        return self._estimate(moments.ratio, numerator, denominator, by, missing)

    @float64()
    def variance(
        self, column: Names, *, by: Names | None = None, missing: str = "raise"
    ) -> Estimate:
        """n/(n − 1) · Σw(y − ȳ)²/Σw."""
        return self._estimate(moments.variance, column, by, missing)

    @float64()
    def cdf(
        self,
        column: Names,
        at: float | Sequence[float],
        *,
        by: Names | None = None,
        missing: str = "raise",
    ) -> Estimate:
        """The share with a value of at most `at`."""
        return self._estimate(cdf.cdf, column, at, by, missing)

    @float64()
    def quantile(
        self,
        column: Names,
        q: float | Sequence[float],
        *,
        by: Names | None = None,
        missing: str = "raise",
    ) -> Estimate:
        """The smallest value whose weighted CDF reaches `q`, with Woodruff's interval."""
        return self._estimate(quantile.quantile, column, q, by, missing)

    @float64()
    def gini(self, column: Names, *, by: Names | None = None, missing: str = "raise") -> Estimate:
        """ΣΣwᵢwⱼ|yᵢ − yⱼ| / (2 Σw Σwy). Zeros and losses count, but the total must be positive.

        Examples:
            >>> print(jsv.Survey(pd.DataFrame({"y": [0.0, 1.0, 1.0, 2.0]})).gini("y").value)
            [0.375]
        """
        return self._estimate(gini.gini, column, by, missing)

    @float64()
    def lorenz(
        self,
        column: Names,
        at: float | Sequence[float],
        *,
        by: Names | None = None,
        missing: str = "raise",
    ) -> Estimate:
        """The share of the total that the lowest share `at` of the weight holds.

        It is linear between units, and the result's `plot` draws the whole curve.

        Examples:
            >>> print(jsv.Survey(pd.DataFrame({"y": [1.0, 3.0]})).lorenz("y", [0.5, 0.75]).value)
            [0.25  0.625]
        """
        return lorenz.lorenz(self._chain, column, at, by, missing)

    @float64()
    def poverty(
        self,
        column: Names,
        *,
        line: float | None = None,
        relative: float | None = None,
        alpha: float = 0,
        by: Names | None = None,
        missing: str = "raise",
    ) -> Estimate:
        """Foster, Greer and Thorbecke's (1984) measure, Σw·1(y < z)((z − y)/z)^α / Σw.

        Args:
            line: The poverty line z.
            relative: In place of `line`, z as a multiple of the column's median in the whole
                survey. All domains share it, and the variance counts it.
            alpha: 0 gives the poverty rate, and 1 the poverty gap.

        Examples:
            >>> survey = jsv.Survey(pd.DataFrame({"y": [2.0, 6.0, 8.0, 20.0]}))
            >>> print(survey.poverty("y", line=8).value, survey.poverty("y", line=8, alpha=1).value)
            [0.5] [0.25]
        """
        return poverty.poverty(self._chain, column, line, relative, alpha, by, missing)

    @float64()
    def survival(
        self,
        time: str,
        event: str,
        *,
        at: float | Sequence[float],
        by: Names | None = None,
        missing: str = "raise",
    ) -> Estimate:
        """Kaplan and Meier's (1958) Π(1 − events/at risk) up to each time `at`, by weight.

        `event` is 1 for an event and 0 for a censored time. The intervals are log-log, and the
        result's `plot` draws the whole curve.

        Examples:
            >>> data = pd.DataFrame({"years": [1, 2, 3, 4], "died": [1, 0, 1, 0]})
            >>> print(jsv.Survey(data).survival("years", "died", at=[1, 3]).value)
            [0.75  0.375]
        """
        return kaplan_meier.survival(self._chain, time, event, at, by, missing)

    @float64()
    def correlation(
        self,
        x: Names,
        y: Names,
        *,
        truncated: Truncated | None = None,
        by: Names | None = None,
        missing: str = "raise",
    ) -> Estimate:
        """Pearson's weighted correlation. An interval that would pass ±1 is Fisher's.

        With `truncated`, that of the whole population, where only units with `x` within limits
        were sampled.
        """
        if truncated is not None:
            return truncated_correlation(self._chain, x, y, truncated, by, missing)
        return self._estimate(moments.correlation, x, y, by, missing)

    @float64()
    def glm(
        self,
        formula: str,
        *,
        family: str = "gaussian",
        link: str | None = None,
        offset: str | None = None,
        by: Names | None = None,
        missing: str = "raise",
    ) -> glm.Fit:
        """A regression by the survey-weighted likelihood.

        The result also has `exp`, `predict`, `margins` and `slopes`.

        Args:
            formula: Such as "y ~ age + C(region)". The first level is the reference.
            family: "gaussian", "binomial", "poisson", "gamma", "multinomial" or "ordinal".
            link: "identity", "log", "logit", "probit", "cloglog" or "inverse". By default, the
                family's canonical link.
            offset: A column or an expression, such as "log(months)", whose coefficient is 1.
        """
        return glm.glm(self._chain, formula, family, link, offset, by, missing)

    @float64()
    def cox(
        self,
        formula: str,
        *,
        time: str,
        event: str,
        ties: str = "efron",
        by: Names | None = None,
        missing: str = "raise",
    ) -> coefficients.Coefficients:
        """Proportional hazards, by the weighted partial likelihood. `exp()` gives hazard ratios.

        Args:
            formula: One-sided, such as "~ age + C(region)".
            time: The column of times to the event, or to censoring.
            event: The column that is 1 for an event and 0 for a censored time.
            ties: "efron" or "breslow".

        Examples:
            >>> data = pd.DataFrame({"t": [1, 2, 3], "died": [1, 1, 0], "x": [1, 0, 1]})
            >>> print(jsv.Survey(data).cox("~ x", time="t", event="died").exp().value.round(4))
            [0.7071]
        """
        return cox.cox(self._chain, formula, time, event, ties, by, missing)

    @float64()
    def solve(
        self,
        equation: Callable[[Any, Any], Any],
        init: Any,
        *,
        by: Names | None = None,
        missing: str = "raise",
    ) -> Estimate:
        """The parameters at which the weighted sum of `equation(params, row)` is 0.

        `init` is any pytree, and its keys name the result's rows. With more moments than
        parameters this is iterated GMM, and the result has an `overidentification` test.

        Examples:
            >>> survey = jsv.Survey(pd.DataFrame({"y": [2.0, 4.0, 9.0], "x": [1.0, 1.0, 3.0]}))
            >>> print(survey.solve(lambda b, row: row["y"] - b * row["x"], 1.0).value)
            [3.]
        """
        return self._estimate(own_equations.solve, equation, init, by, missing)

    @float64()
    def maximize(
        self,
        loglik: Callable[[Any, Any], Any],
        init: Any,
        *,
        by: Names | None = None,
        missing: str = "raise",
    ) -> Estimate:
        """The parameters at which the weighted sum of `loglik(params, row)` is greatest."""
        return self._estimate(own_equations.maximize, loglik, init, by, missing)

    @float64()
    def chisq(
        self,
        a: str,
        b: str,
        *,
        method: str = "rao-scott",
        by: Names | None = None,
        missing: str = "raise",
    ) -> Test:
        """The F test that two columns are independent: Rao and Scott's second-order one, or with
        `method` "wald" the adjusted Wald test."""
        return chisq.chisq(self._chain, a, b, method, by, missing)

    @float64()
    def crosstab(
        self,
        row: str,
        column: str,
        *,
        shares: str | None = "row",
        by: Names | None = None,
        missing: str = "raise",
    ) -> Crosstab:
        """A two-way table of the `shares` of each "row", each "column" or "all", or with None of
        totals. It prints with its margins, and `chisq`'s test beneath.

        Examples:
            >>> data = pd.DataFrame({"sex": list("ffffmm"), "ill": [0, 0, 0, 1, 0, 1]})
            >>> print(jsv.Survey(data).crosstab("sex", "ill").value)
            [0.75 0.25 0.5  0.5 ]
        """
        return crosstab.crosstab(self._chain, row, column, shares, by, missing)

    @float64()
    def describe(
        self,
        columns: Names,
        *,
        categorical: Names | None = None,
        continuous: Names | None = None,
        by: Names | None = None,
        missing: str = "drop",
    ) -> FirstTable:
        """A paper's first table: means or percentages with their standard errors, n and gaps,
        overall and by domain, with a test across the domains. Each column uses its own rows.

        Args:
            categorical: Numeric columns to show by level. Text, Booleans, categoricals and codes
                that all have value labels are anyway, but for a scale with numerals as labels.
            continuous: Labelled codes to show by their mean, such as a rating from 1 to 5.

        Examples:
            >>> data = pd.DataFrame({"age": [30, 50, None, 70], "sex": list("fffm")})
            >>> table = jsv.Survey(data).describe(["age", "sex"]).to_frame()
            >>> print(table["estimate"].tolist(), table["gaps"].tolist())
            [50.0, 0.75, 0.25] [1, 0, 0]
        """
        return describe.describe(self._chain, columns, categorical, continuous, by, missing)

    @float64()
    def estimate(
        self, statistic: Callable[..., Any], *, by: Names | None = None, missing: str = "raise"
    ) -> Estimate:
        """Any differentiable JAX function `statistic(columns, weights)`.

        `columns` maps names to whole columns, and `weights` are the final ones. A row outside
        the domain has weight 0 and stand-in values, so use the weights in every sum.

        Examples:
            >>> survey = jsv.Survey(pd.DataFrame({"y": [1.0, 4.0, 16.0]}))
            >>> print(survey.estimate(lambda c, w: jnp.exp(w @ jnp.log(c["y"]) / w.sum())).value)
            [4.]
        """
        return self._estimate(own_statistic.estimate, statistic, by, missing)


def _callers_variables() -> dict[str, Any]:
    """Those that `@name` stands for."""
    caller = sys._getframe(3)  # past the method and its decorator
    return caller.f_globals | dict(caller.f_locals)


def _require(method: object, kind: type, call: str, example: str) -> None:
    if not isinstance(method, kind):
        raise SurveyError(
            f"`{call}` takes a method such as jaxsurvey.{example}, not {method!r:.60}."
        )

"""The correlation in a population, where only units with x within limits were sampled.

Reference: Im (2015), a doctoral thesis at Iowa State University, chapter 3.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from typing import NamedTuple, final

import numpy as np

from ... import _arguments as arguments
from ..._errors import SurveyError, counted, listing, warn
from ...design import as_written
from ...results import Estimate, Layout, intervals
from ...rows import Chain, Description, Domains
from ...variance import AbstractEstimator, Estimation, evaluate
from ..inputs import select_numbers, warn_if_distorted
from ..pooling import pooled
from .goodness_of_fit import GoodnessOfFit
from .marginals import LAWS, Distribution, mean_and_sd, plan_law, standard_normal_moments
from .methods import Aitkin, Columns, Marginal, Regression
from .skew_normal import SkewNormal, skew_normal

METHODS = ("marginal", "regression", "aitkin", "skew-normal")


@final
@dataclasses.dataclass(frozen=True)
class Truncated:
    """Tells `Survey.correlation` that only units with `x` within the limits were sampled.

    The line y = β₀ + β₁x + e is the same in the sample and the population, but the variance of x
    is not. The default method takes that from a law fitted to the truncated values, and gives
    ρ = β₁σ_x/√(σ²_e + β₁²σ²_x). Its result also has `marginal`, the law's parameters, and the test
    `goodness_of_fit(bins)`.

    Args:
        upper: The greatest value that could be sampled.
        lower: The least. Give one limit or both.
        marginal: The law of x in the population: "normal", "gamma", "lognormal" or a
            `Distribution`.
        method: "marginal"; "regression", for an x that is normal given y; "aitkin", for an x that
            is N(0, 1) in the population; or "skew-normal", for one limit at the mean of x, whose
            interval is from the profile likelihood.

    References:
        Im (2015), chapter 3. Its (3.10) is ρ², and Aitkin's formula is used in the form
        r/√(r² + v(1 − r²)), where v is the variance of N(0, 1) within the limits.
    Examples:
        Here r = 0.8 and v = 1 − 2/π.

        >>> data = pd.DataFrame({"x": [-1.4, -1.0, -0.6, -0.2], "y": [1.0, 3.0, 2.0, 4.0]})
        >>> below_mean = jsv.Truncated(upper=0, method="aitkin")
        >>> print(jsv.Survey(data).correlation("x", "y", truncated=below_mean).value.round(3))
        [0.911]
    """

    upper: float | None = None
    lower: float | None = None
    marginal: str | Distribution = "normal"
    method: str = "marginal"

    def __post_init__(self) -> None:
        arguments.choice(self.method, "method", METHODS)
        if not isinstance(self.marginal, Distribution):
            arguments.choice(self.marginal, "marginal", LAWS)
        lower, upper = self.limits
        if lower >= upper:
            raise SurveyError(f"The limit `lower` ({lower:g}) must be below `upper` ({upper:g}).")
        if np.isinf(self.limits).all():
            raise SurveyError("`Truncated` needs a limit. Give `upper`, `lower` or both.")
        if self.method == "skew-normal" and np.isfinite(self.limits).all():
            raise SurveyError(
                'method="skew-normal" takes one limit, at the mean of x, not two. With both '
                '`lower` and `upper`, use method="marginal".'
            )
        if self.marginal != "normal" and self.method != "marginal":
            raise SurveyError(
                f"method={self.method!r} is for a normal x. Leave `marginal` out, or use "
                'method="marginal".'
            )

    @property
    def limits(self) -> tuple[float, float]:
        """The lower and the upper limit. One that is absent is infinite."""
        return _limit(self.lower, "lower", -np.inf), _limit(self.upper, "upper", np.inf)


def truncated_correlation(
    chain: Chain, x: object, y: object, truncated: object, by: object, missing: object
) -> Estimate:
    if not isinstance(truncated, Truncated):
        raise SurveyError(
            f"`truncated` takes a jaxsurvey.Truncated(upper=…, lower=…), not {truncated!r:.60}."
        )
    names = (arguments.name(x, "x"), *arguments.names(y, "y", required=True))

    def plan(one: Chain) -> _Plan:
        return _plan(one, names, truncated, by, missing)

    if truncated.method == "skew-normal":
        return skew_normal(chain, lambda one: plan(one)[:2])
    return pooled(chain, lambda one: _estimate(plan(one), truncated, names))


class _Plan(NamedTuple):
    task: Estimation
    layout: Layout
    law_terms: Sequence[str]  # the parameters of a fitted marginal


def _plan(
    chain: Chain, names: tuple[str, ...], truncated: Truncated, by: object, missing: object
) -> _Plan:
    # Each value of x is checked against the limits, so only y may stay in a pool.
    degree = 2 if truncated.method in ("marginal", "aitkin") else None
    domains = select_numbers(chain, names, by, missing, "A correlation", degree, classes=names[:1])
    _require_within_limits(domains, names[0], truncated)
    warn_if_distorted(chain, names, "correlation")
    columns, refused = _standardize(domains, names)
    lower, upper = truncated.limits
    span = f"{lower:g} ≤ " * (lower > -np.inf) + names[0] + f" ≤ {upper:g}" * (upper < np.inf)
    layout = Layout.of(domains, "Correlation", [f"{names[0]}, {name}" for name in names[1:]])
    note = f"For the whole population, from a sample with {span} ({_describe(truncated)})."
    layout = dataclasses.replace(layout, notes=[*layout.notes, note])

    estimator: AbstractEstimator
    terms: list[str] = []
    if truncated.method == "marginal":
        law, terms = plan_law(truncated.marginal, domains, names[0], truncated.limits)
        estimator = Marginal(columns, law)
    elif truncated.method == "aitkin":
        mean, variance = standard_normal_moments(lower, upper)
        refused |= _not_standardized(columns, names[0], mean, variance)
        estimator = Aitkin(columns, np.array(variance))
    elif truncated.method == "skew-normal":
        estimator = SkewNormal(columns, np.array(1.0 if upper < np.inf else -1.0))
    else:
        ends = {name: x for name, x in (("lower", lower), ("upper", upper)) if np.isfinite(x)}
        limits = (np.array(list(ends.values())) - columns.centre[:, :1]) / columns.scale[:, :1]
        estimator = Regression(columns, limits, tuple(ends))
    view, about = domains.view(names, degree=degree), _about(truncated, names)
    is_own = isinstance(truncated.marginal, Distribution)
    task = Estimation(domains, view, estimator, about, rescue=is_own, refused=refused)
    return _Plan(task, layout, terms)


def _estimate(plan: _Plan, truncated: Truncated, names: tuple[str, ...]) -> Estimate:
    task, layout, terms = plan
    outcome, domains, x = evaluate(task), task.domains, names[0]
    if truncated.method != "marginal":
        return Estimate(outcome, layout, intervals.correlation)
    rows = np.arange(len(outcome.value)).reshape(domains.count, -1)
    rho, params, log_variance = (part.ravel() for part in np.split(rows, [len(names) - 1, -1], 1))
    # Near the edge where no maximum exists, ρ flattens toward ±1 and its own error looks small.
    vague = np.flatnonzero(outcome.covariance(diagonal=True)[log_variance] > 1).tolist()
    if vague:
        where = f" for {listing(f'({domains.name(d)})' for d in vague)}" * bool(domains.labels)
        warn(
            f"The sample says little about the variance of {x!r} in the population{where}: the "
            "standard error of its log is above 1. Do not rely on the correlation's interval."
        )
    title = f"Untruncated law of {x} ({_describe(truncated)})"
    diagnostics = {
        "marginal": Estimate(outcome.take(params), Layout.of(domains, title, terms)),
        "goodness_of_fit": GoodnessOfFit(task, truncated.marginal, x, truncated.limits),
    }
    return Estimate(outcome.take(rho), layout, intervals.correlation, diagnostics)


def _limit(value: object, argument: str, absent: float) -> float:
    if value is None or (isinstance(value, float) and value == absent):
        return absent
    return arguments.number(value, argument)


def _require_within_limits(domains: Domains, x: str, truncated: Truncated) -> None:
    table, (lower, upper) = domains.table, truncated.limits
    values = table.column(x).values
    way_on = "Correct the limit, or leave those rows out with `subset`."
    checks = [
        (as_written(values, upper) > upper, f"above the limit `upper` = {upper:.10g}. {way_on}"),
        (as_written(values, lower) < lower, f"below the limit `lower` = {lower:.10g}. {way_on}"),
    ]
    if truncated.marginal in ("gamma", "lognormal"):
        needs = f"the {truncated.marginal} law needs positive ones. Choose another `marginal`."
        checks.append((values <= 0, f"of 0 or less, but {needs}"))
    for wrong, fault in checks:
        if count := table.count_units(wrong & domains.inside):
            raise SurveyError(f"{x!r} has {counted(count, 'value')} {fault}")


def _standardize(
    domains: Domains, names: tuple[str, ...]
) -> tuple[Columns, dict[int, SurveyError]]:
    """The columns, and the domains in which one is constant."""
    table = domains.table
    found = [mean_and_sd(domains, table.column(name).values[domains.visible]) for name in names]
    centre, scale = np.transpose(found, (1, 2, 0))
    refused = {
        int(domain): SurveyError(
            f"{names[k]!r} takes one value, but a correlation needs it to vary."
        )
        for domain, k in np.argwhere(scale == 0)
        if not table.is_donated(names[k])
    }
    return Columns(centre, np.where(scale > 0, scale, 1)), refused


def _not_standardized(
    columns: Columns, x: str, mean: float, variance: float
) -> dict[int, SurveyError]:
    found = np.asarray(columns.centre)[:, 0]
    return {
        int(domain): SurveyError(
            f'method="aitkin" needs {x!r} to be standard normal in the population. '
            f"Within these limits its mean would be {mean:.3g}, but it is {found[domain]:.3g}. "
            'Standardize it and its limits, or use method="marginal".'
        )
        for domain in np.flatnonzero(abs(found - mean) > np.sqrt(variance))
    }


def _describe(truncated: Truncated) -> str:
    if truncated.method != "marginal":
        return truncated.method
    return f"{truncated.marginal if isinstance(truncated.marginal, str) else 'your own'} marginal"


def _about(truncated: Truncated, names: tuple[str, ...]) -> Description:
    x, ys = repr(names[0]), listing(map(repr, names[1:]))
    if truncated.method == "aitkin":
        return Description("The correlation", f"Each of {x} and {ys} must vary.")
    if truncated.method == "regression":
        return Description(
            f"The truncated regression of {x} on {ys}",
            "Its likelihood has no interior maximum, or the two slopes multiply to more than 1, "
            f'as when {x} is not normal given {ys}. Use method="marginal".',
        )
    if truncated.method == "skew-normal":
        return Description(
            f"The skew-normal fit of {ys}, truncated by {x},",
            "Its likelihood has no interior maximum if the values are symmetric, or more skewed "
            'than the law can be. Use method="marginal".',
        )
    if isinstance(truncated.marginal, Distribution):
        return Description(
            f"The fit of your `Distribution` to {x}",
            "Its likelihood may have no interior maximum. Try another `init`, and check that "
            "`logpdf` is finite at each value, `logcdf` at each limit, and `variance` above 0.",
        )
    return Description(
        f"The fit of the {truncated.marginal} law to {x}",
        "Its likelihood has no interior maximum when the values are more spread out, or more piled "
        "up at a limit, than any such law allows. Check the limits, or try another `marginal`.",
    )

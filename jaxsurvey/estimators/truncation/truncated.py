"""The correlation in a population, where only units with x within limits were sampled.

Reference: Im (2015), a doctoral thesis at Iowa State University, chapter 3.
"""

from __future__ import annotations

import dataclasses
from typing import final

import numpy as np

from ... import _arguments as arguments
from ..._errors import SurveyError, counted, listing, warn
from ...design import as_written
from ...results import Estimate, Layout
from ...rows import Chain, Description, Domains
from ...variance import AbstractEstimator, Estimation, evaluate
from ..inputs import select_numbers, warn_if_distorted
from .goodness_of_fit import GoodnessOfFit
from .marginals import LAWS, Distribution, mean_and_sd, plan_law, standard_normal_moments
from .methods import Aitkin, Columns, Marginal, Regression, SkewNormal

METHODS = ("marginal", "regression", "aitkin", "skew-normal")
_CLEAR_SKEWNESS = 4  # standard errors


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
            is N(0, 1) in the population; or "skew-normal", for one limit at the mean of x.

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

    def task(estimator: AbstractEstimator) -> Estimation:
        view, about = domains.view(names, degree=degree), _about(truncated, names)
        is_own = isinstance(truncated.marginal, Distribution)
        return Estimation(domains, view, estimator, about, rescue=is_own, refused=refused)

    side = np.array(1.0 if upper < np.inf else -1.0)
    if truncated.method == "marginal":
        law, terms = plan_law(truncated.marginal, domains, names[0], truncated.limits)
        return _with_marginal(task(Marginal(columns, law)), truncated, names, terms, layout)
    if truncated.method == "aitkin":
        mean, variance = standard_normal_moments(lower, upper)
        refused |= _not_standardized(columns, names[0], mean, variance)
        return Estimate(evaluate(task(Aitkin(columns, np.array(variance)))), layout)
    if truncated.method == "skew-normal":
        result = Estimate(evaluate(task(SkewNormal(columns, side))), layout)
        _warn_if_hardly_skewed(result, layout)
        return result
    ends = {name: x for name, x in (("lower", lower), ("upper", upper)) if np.isfinite(x)}
    limits = (np.array(list(ends.values())) - columns.centre[:, :1]) / columns.scale[:, :1]
    return Estimate(evaluate(task(Regression(columns, limits, tuple(ends)))), layout)


def _with_marginal(
    task: Estimation, truncated: Truncated, names: tuple[str, ...], terms: list[str], layout: Layout
) -> Estimate:
    outcome, domains, x = evaluate(task), task.domains, names[0]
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
    return Estimate(outcome.take(rho), layout, diagnostics=diagnostics)


def _warn_if_hardly_skewed(result: Estimate, layout: Layout) -> None:
    """ρ is near a cube root of the skewness γ, so it is far from normal unless γ is far from 0."""
    rho = abs(result.value)
    # γ ∝ ρ³/(1 − 2ρ²/π)^1.5, so its relative error is 3/(ρ − 2ρ³/π) times the error of ρ.
    weak = np.flatnonzero(rho - 2 / np.pi * rho**3 < 3 * _CLEAR_SKEWNESS * result.se)
    if len(weak):
        warn(
            f"The skew-normal fit for {listing(map(layout.name, weak))} rests on a skewness within "
            f"{_CLEAR_SKEWNESS} standard errors of 0. Its standard error, and even its sign, "
            'may be wrong. Use method="marginal".'
        )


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

"""Im (2015): callbacks (chapter 2), truncation (chapter 3) and the hot deck (chapter 4)."""

from collections.abc import Iterator
from functools import cache, partial

import numpy as np
import pandas as pd
import simulation
from scipy import special, stats
from simulation import Floats, Results

import jaxsurvey as jsv

from .rerun import Rerun, Summary, numbers, seed_from, variance, variance_bias
from .table import Table, worked_example

TITLE = "Im (2015), doctoral thesis, Iowa State University"
SAMPLES = 2000

# By y given x and the response model: the bias and the SD × 100 of each method.
CALLBACK_METHODS = ("alho", "chang-kott", "calibration")
TABLE_2_1 = {
    ("linear", "right"): "0.20 6.48 -0.51 6.00 0.77 5.92",
    ("quadratic", "right"): "0.15 5.00 1.74 7.75 0.23 5.57",
    ("linear", "wrong"): "-14.92 6.08 -2.97 5.82 -0.59 5.74",
    ("quadratic", "wrong"): "-14.21 5.29 -7.75 8.54 -1.19 4.90",
}
# By the laws of x and the error, and the rows before truncation: the bias and the variance × 1,000.
CORRELATIONS = (None, "skew-normal", "marginal")
TABLES_3_1_AND_3_2 = {
    ("normal", "normal", 400): ("-0.17 1.9", "-0.07 51.1", "0.00 2.4"),
    ("normal", "normal", 800): ("-0.17 1.0", "-0.03 18.2", "0.00 1.1"),
    ("gamma", "normal", 400): ("-0.45 3.0", "-0.55 133.5", "-0.05 4.3"),
    ("gamma", "normal", 800): ("-0.45 1.4", "-0.58 100.0", "-0.04 2.4"),
    ("normal", "t", 400): ("-0.19 3.4", "-0.18 155.0", "0.00 5.8"),
    ("normal", "t", 800): ("-0.19 1.6", "-0.14 110.5", "0.00 2.7"),
    ("normal", "gamma", 400): ("-0.19 3.9", "-1.06 204.7", "0.00 5.4"),
    ("normal", "gamma", 800): ("-0.19 1.9", "-1.06 206.2", "0.00 2.6"),
}
ERRORS = {"normal": stats.norm(scale=np.sqrt(0.5)), "t": stats.t(10), "gamma": stats.gamma(1)}


def called_back(
    shape: str, response: str, method: str, random: np.random.Generator
) -> dict[str, Floats]:
    """The mean of y, which is 0.8."""
    n = 600
    x = random.uniform(-2, 2, n)
    y = random.normal(0.8 + x if shape == "linear" else 0.4 * x + 0.6 * x**2, np.sqrt(0.5))
    if response == "right":
        chance = special.expit(np.array([-1, 0.5]) + y[:, None])
    else:
        chance = special.betainc([1, 0.5], 3, (y**2 / (1 + y**2))[:, None])
    answers = random.random((n, 2)) < chance
    attempt = (answers.argmax(axis=1) + 1) * answers.any(axis=1)
    data = pd.DataFrame({"x": x, "y": np.where(attempt, y, np.nan), "attempt": attempt, "w": 1 / n})
    callbacks = jsv.Callbacks("attempt", on="y", auxiliary="x", method=method)
    # Alho's weights are not rescaled, and the thesis divides by n. The others' weights sum to 1.
    return numbers([jsv.Survey(data, weights="w").reweight(callbacks).total("y")])


def callbacks(rerun: Rerun) -> Table:
    table = Table(
        "Table 2.1: the bias and the SD × 100 of a mean after `Callbacks`.",
        [
            "y given x, response model",
            *("Alho: bias", "SD", "Chang–Kott: bias", "SD", "Calibration: bias", "SD"),
            "its variance's RB",
        ],
        SAMPLES,
        "The thesis prints a beta density as the true chance under the wrong model, but that "
        "exceeds 1, so the beta CDF is used. With a quadratic y, Chang and Kott's equation often "
        "has no root, or only one far from the true slope. The thesis reports no failures, so "
        "those cells cannot be reproduced.",
    )
    for (shape, response), printed in TABLE_2_1.items():
        setting, summaries = f"callbacks-{shape}-{response}", []
        for method in CALLBACK_METHODS:
            sample = partial(called_back, shape, response, method)
            study = rerun.study(f"{setting}-{method}", sample, SAMPLES, seed=setting)
            figures = [
                simulation.bias(study["value"], 0.8),
                simulation.standard_deviation(study["value"]),
            ]
            summaries += [Summary(study, figure.times(100)) for figure in figures]
        table.add(f"{shape}, {response}", f"{printed} .", *summaries, variance_bias(study))
    return table


def labour_force() -> str:
    """Table 2.2 counts persons by their status and the attempt at which they answered."""
    counts = [81_685, 46_926, 28_124, 15_992, 1_509, 948, 597, 352, 57_882, 32_308, 19_086, 10_790]
    status = np.repeat(np.append(np.arange(12) // 4, np.nan), [*counts, 32_350])
    data = pd.DataFrame({"status": status, "employed": 1.0 * (status == 0)})
    data["unemployed"] = 1.0 * (status == 1)
    data.loc[np.isnan(status)] = np.nan
    data["attempt"] = np.repeat([1, 2, 3, 4] * 3 + [0], [*counts, 32_350])
    survey, rows = jsv.Survey(data), []
    for method, on, printed in (
        (None, "", "58.31 1.15 11.05 2.00"),
        ("alho", "unemployed", "58.30 1.19 10.94 2.56"),
        ("drew-fuller", "status", "58.47 1.19 10.90 2.46"),
        ("calibration", "unemployed", "58.35 1.19 11.05 2.32"),
    ):
        weighted = survey
        if method:
            weighted = survey.reweight(jsv.Callbacks("attempt", on=on, method=method))
        shares = weighted.mean(["employed", "unemployed"], missing="drop")
        label = f'`"{method}"`' if method else "Respondents alone"
        rows.append((label, printed, [*100 * shares.value, *10_000 * shares.se]))
    return worked_example(
        "Table 2.3: % employed and unemployed in Korea, then their standard errors × 10,000.",
        rows,
        "The thesis modelled households in a clustered design, but prints only counts of persons. "
        "So its standard errors, and two of its shares employed, cannot be reproduced.",
    )


def truncated(
    law: str, errors: str, n: int, method: str | None, random: np.random.Generator
) -> dict[str, Floats]:
    x = random.normal(1, size=n) if law == "normal" else random.gamma(1, size=n)
    data = pd.DataFrame({"x": x, "y": 1 + x + ERRORS[errors].rvs(n, random_state=random)})
    limit = None
    if method:
        marginal = law if method == "marginal" else "normal"
        limit = jsv.Truncated(upper=1, marginal=marginal, method=method)
    # A subset keeps the number of rows, so that no sample compiles again.
    return numbers([jsv.Survey(data).subset(x <= 1).correlation("x", "y", truncated=limit)])


def truncation(rerun: Rerun) -> Iterator[Table]:
    table = Table(
        "Tables 3.1 and 3.2: the bias and the variance × 1,000 of a truncated correlation.",
        ["x, error, n", "Naive: bias", "variance", "Marginal: bias", "variance", "variance's RB"],
        SAMPLES,
        "The marginal method is not reproduced for a gamma x. The thesis does not say how it "
        "fitted that law; ours frees both shape and rate, and fails where the likelihood rises "
        "toward a rate of 0.",
    )
    skewed = Table(
        "The same for the skew-normal fit.",
        ["x, error, n", "Bias", "Variance", "Negative fits as 0: bias", "variance"],
        SAMPLES,
        "These are not reproduced. The likelihood is always stationary at 0, where a start of the "
        "wrong sign stalls. Ours starts from the skewness of y, of either sign. With its negative "
        "values put to 0, as if stalled, it gives the thesis's bias but for gamma errors. There "
        "the thesis's bias and variance are those of 38% of fits at our −0.92 and the rest at 0. "
        "A fit fails where y has almost no skewness.",
    )
    for (law, errors, n), figures in TABLES_3_1_AND_3_2.items():
        setting, label = f"truncation-{law}-{errors}-{n}", f"{law}, {errors}, {n}"
        truth = (1 + ERRORS[errors].var()) ** -0.5
        naive, skew, marginal = (
            rerun.study(
                f"{setting}-{method or 'naive'}",
                partial(truncated, law, errors, n, method),
                SAMPLES,
                seed=setting,
            )
            for method in CORRELATIONS
        )
        table.add(
            label,
            f"{figures[0]} {figures[2]} .",
            *bias_and_variance(naive, naive["value"] - truth),
            *bias_and_variance(marginal, marginal["value"] - truth),
            variance_bias(marginal),
        )
        skewed.add(
            label,
            f"{figures[1]} {figures[1]}",
            *bias_and_variance(skew, skew["value"] - truth),
            *bias_and_variance(skew, np.maximum(skew["value"], 0) - truth),
        )
    yield table
    yield skewed


def bias_and_variance(study: Results, errors: Floats) -> list[Summary]:
    figures = simulation.mean(errors), simulation.variance(errors).times(1000)
    return [Summary(study, figure) for figure in figures]


def arm_circumference() -> str:
    """Made-up children with the thesis's count, law of x, slope and naive correlation."""
    n, law, slope, naive = 1115, stats.norm(161, np.sqrt(426)), 0.059, 0.336
    x = law.ppf((np.arange(n) + 0.5) / n * law.cdf(115))
    error = np.random.default_rng(0).normal(size=n)
    error -= np.polyval(np.polyfit(x, error, 1), x)
    y = slope * (x + error * x.std() / error.std() * np.sqrt(naive**-2 - 1))
    survey = jsv.Survey(pd.DataFrame({"x": x, "y": y}))
    rho = survey.correlation("x", "y", truncated=jsv.Truncated(upper=115))
    fitted = stats.norm(*rho.marginal.value)
    expected = n * fitted.cdf(105) / fitted.cdf(115)
    test = stats.chisquare([277, 838], [expected, n - expected])
    return worked_example(
        "Tables 3.3 and 3.4: children's arm circumference, on a stand-in.",
        [
            ("Expected below 105 mm, and χ²", "290 0.79", [expected, test.statistic]),
            ("Correlation and its standard error", "0.743 0.029", [*rho.value, *rho.se]),
        ],
        "The data are not public, so these are made to the thesis's rounded summaries. Rounding "
        "moves the expected count, and χ² with it. They give its correlation, but not its "
        "standard error, which is the same as it prints for the naive correlation.",
    )


def units(random: np.random.Generator, n: int, sd: float = 0.5**0.5) -> pd.DataFrame:
    y1 = random.uniform(0, 2, n)
    y2 = random.normal(1 + y1, sd)
    y3 = random.normal(2 + y1 + y2 / 2)
    return pd.DataFrame({"y1": y1, "y2": y2, "y3": y3, "domain": random.random(n) < 0.3})


def with_gaps(data: pd.DataFrame, random: np.random.Generator, **rates: float) -> pd.DataFrame:
    answers = {item: random.random(len(data)) < rate for item, rate in rates.items()}
    return data.assign(**{item: np.where(answers[item], data[item], np.nan) for item in rates})


ONE_ITEM = {"items": "y2", "using": "y1", "bins": {"y1": 5, "y2": 2}}
THREE_ITEMS = {"items": ["y1", "y2", "y3"], "bins": 3}


def simple_random(random: np.random.Generator) -> jsv.Survey:
    return jsv.Survey(with_gaps(units(random, 300), random, y2=0.7))


@cache
def clusters() -> tuple[pd.DataFrame, np.ndarray]:
    """A population, and the sizes of its 200 clusters."""
    random = np.random.default_rng(2015)
    sizes = random.poisson(200, 200)
    return units(random, sizes.sum()), sizes


def two_stage(random: np.random.Generator) -> jsv.Survey:
    population, sizes = clusters()
    chosen, first = random.choice(200, 30, replace=False), sizes.cumsum() - sizes
    rows = np.hstack([first[k] + random.choice(sizes[k], 10, replace=False) for k in chosen])
    psu = np.repeat(chosen, 10)
    data = with_gaps(population.iloc[rows], random, y2=0.7)
    data = data.assign(psu=psu, w=200 / 30 * sizes[psu] / 10)
    return jsv.Survey(data, weights="w", clusters="psu")


def three_items(random: np.random.Generator) -> jsv.Survey:
    # The thesis writes N(0, 1/2) here too, but its full-sample variances show that 1/2 is the SD.
    data = with_gaps(units(random, 300, sd=0.5), random, y1=0.5, y2=0.7, y3=0.9)
    return jsv.Survey(data)


def of_one_item(survey: jsv.Survey) -> list[jsv.Estimate]:
    return [
        survey.mean("y2"),
        survey.cdf("y2", 2),
        survey.subset("domain").mean("y2"),
        survey.glm("y2 ~ y1").transform(lambda coefficients: coefficients[1]),
        survey.correlation("y1", "y2"),
    ]


def of_three_items(survey: jsv.Survey) -> list[jsv.Estimate]:
    return [
        survey.mean(["y1", "y2", "y3"]),
        survey.solve(lambda share, row: (row["y1"] < 1) * (row["y2"] < 2) - share, 0.5),
        survey.subset("domain").mean("y3"),  # The thesis labels it y2, but its mean is that of y3.
    ]


STUDIES = {
    "4.3": (simple_random, ONE_ITEM, of_one_item),
    "4.4": (two_stage, ONE_ITEM, of_one_item),
    "4.5": (three_items, THREE_ITEMS, of_three_items),
}


def imputed(name: str, per_class: int | None, random: np.random.Generator) -> jsv.Survey:
    draw, arguments, _ = STUDIES[name]
    method = jsv.FHDI(**arguments, per_class=per_class) if per_class else jsv.FEFI(**arguments)
    return draw(random).impute(method, seed=seed_from(random))


def fully_efficient(rerun: Rerun) -> Table:
    table = Table(
        "Tables 4.3 to 4.5: `FEFI`'s variance × 1,000 at n = 300, and the RB of its estimates.",
        ["Table", "θ₁", "θ₂", "θ₃", "θ₄", "θ₅"],
        SAMPLES,
        "With one item (4.3, and 4.4 in clusters), θ is a mean, a share, a domain mean, a slope "
        "and a correlation. With three (4.5) it is their means, a joint share and a domain mean; "
        "there the thesis merges sparse classes for all, and ours widens only the pools that need "
        "it.",
    )
    for name, variances, biases in (
        ("4.3", "3.46 1.08 8.68 7.10 1.46", "2.4 2.4 3.3 2.0 4.3"),
        ("4.4", "3.46 1.08 9.11 7.04 1.49", "2.4 2.5 -0.8 4.8 2.2"),
        ("4.5", "1.88 2.56 6.57 1.19 20.18", "-2.9 0.8 0.3 5.1 -1.0"),
    ):
        draw, estimators = partial(imputed, name, None), STUDIES[name][2]
        study = rerun.estimates(f"fefi-{name}", draw, estimators, SAMPLES)
        table.add(f"{name}: variance", variances, variance(study, 1000))
        table.add("linearized RB", ". . . . .", variance_bias(study))
        jackknife = rerun.jackknife_bias(f"fefi-{name}-jackknife", draw, estimators, 100, study)
        table.add("jackknife RB", biases, jackknife)
    return table


def two_from_each_class(rerun: Rerun) -> Table:
    table = Table(
        "The FI rows of the same tables: `FHDI(per_class=2)`.",
        ["Table", "θ₁", "θ₂", "θ₃", "θ₄", "θ₅"],
        SAMPLES,
        "The thesis's RB is that of its two sets of replicates, and ours that of linearization.",
    )
    for name, variances, biases in (
        ("4.3", "3.54 1.08 9.05 7.42 1.49", "2.5 2.8 2.3 -2.4 1.4"),
        ("4.4", "3.57 1.08 9.38 7.26 1.52", "1.5 2.4 -0.6 1.6 0.4"),
        ("4.5", "1.92 2.61 6.62 1.19 20.44", "-2.8 0.8 0.2 5.7 -1.6"),
    ):
        draw, estimators = partial(imputed, name, 2), STUDIES[name][2]
        study = rerun.estimates(f"fi-{name}", draw, estimators, SAMPLES, seed=f"fefi-{name}")
        table.add(f"{name}: variance", variances, variance(study, 1000))
        table.add("RB", biases, variance_bias(study))
    return table


def tables(rerun: Rerun) -> Iterator[Table | str]:
    yield callbacks(rerun)
    yield labour_force()
    yield from truncation(rerun)
    yield arm_circumference()
    yield fully_efficient(rerun)
    yield two_from_each_class(rerun)

"""PFI against likelihoods that are written out here, in closed form or by quadrature."""

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
import samples
from numpy.testing import assert_allclose
from scipy import optimize, special, stats

import jaxsurvey as jsv
from jaxsurvey.imputation.parametric import iterations
from jaxsurvey.solve.newton_method import Status

DATA = samples.made_up()
W, X, Z, Y = (DATA[name].to_numpy() for name in ("w", "x", "z", "y"))
HAS_Y, HAS_Z = (DATA[name].notna().to_numpy() for name in ("y_gaps", "z_gaps"))
ITEMS = ["y_gaps", "z_gaps"]
METHOD = jsv.PFI(["z_gaps ~ x", "y_gaps ~ x + z_gaps"], draws=40, keep=8)
NODES, MASSES = np.polynomial.hermite_e.hermegauss(40)
MASSES = MASSES / MASSES.sum()
normal = stats.norm.logpdf


def fitted(imputed):
    """The parameters and diagnostics of `imputed.imputation`, without compiling its variance."""
    report = imputed._chain.reports["imputation"]
    values = dict(zip(report.terms, report.table.rows.reported, strict=True))
    return pd.Series(values), report.diagnostics


def assert_at_the_top(imputed, loglik, within, weights=W):
    """The fit is `within` so many standard errors of the top of the exact likelihood."""
    params, diagnostics = fitted(imputed)
    scale = weights.mean()
    top = optimize.minimize(lambda p: -weights @ loglik(p) / scale, params.to_numpy())
    scores = optimize.approx_fprime(top.x, loglik) * np.sqrt(weights / scale)[:, None]
    se = np.sqrt(np.diag(np.linalg.inv(scores.T @ scores)))
    assert (abs(params - top.x) <= within * se).all(), (params - top.x) / se
    assert abs(diagnostics["loglik"] / scale + top.fun) <= 5 * within
    return top.x


def mean_of(rows, name):
    return np.average(rows[name], weights=rows["_weight"])


def two_normals(p):
    mean_z, mean_y = p[0] + p[1] * X, p[3] + p[4] * X
    given_z = normal(Z, mean_z, p[2]) + HAS_Y * normal(Y, mean_y + p[5] * Z, p[6])
    alone = HAS_Y * normal(Y, mean_y + p[5] * mean_z, np.hypot(p[6], p[5] * p[2]))
    return np.where(HAS_Z, given_z, alone)


@pytest.fixture(scope="module")
def whole():
    return samples.survey().impute(jsv.PFI(METHOD.models, draws=40))


@pytest.fixture(scope="module")
def thin():
    return samples.survey().impute(METHOD)


def test_two_items_in_any_pattern(whole):
    assert_at_the_top(whole, two_normals, 0.1)
    rows, ess = whole.to_frame(), fitted(whole)[1]["ess"]
    units = rows.groupby("_unit")["_fraction"]
    assert (units.size() == np.where(HAS_Y & HAS_Z, 1, 40)).all()
    assert_allclose(units.sum(), 1)
    assert_allclose(ess, 1 / units.apply(lambda share: share @ share))
    assert ess[~HAS_Z].min() > 20  # The proposals were adapted.
    kept = rows[HAS_Y[rows["_unit"]]]
    assert (kept["y_gaps"] == kept["y"]).all()
    assert (rows["_imputed"] == ~(HAS_Y & HAS_Z)[rows["_unit"]]).all()


def test_thinning_keeps_the_means_and_the_fit(whole, thin):
    all_rows, rows = whole.to_frame(), thin.to_frame()
    assert rows.groupby("_unit").size().max() <= 8
    assert rows["_fraction"].min() > 0
    assert len(rows.merge(all_rows, on=["_unit", *ITEMS])) == len(rows)
    before, after = whole.mean(ITEMS), thin.mean(ITEMS)
    assert_allclose([after.value, after.se], [before.value, before.se], rtol=1e-7)
    root = np.sqrt(rows["_weight"].to_numpy())
    x = np.column_stack([np.ones(len(rows)), rows["x"], rows["z_gaps"]]) * root[:, None]
    assert_allclose(np.linalg.lstsq(x, rows["y_gaps"] * root)[0], fitted(whole)[0][3:6], rtol=1e-7)


def test_thinning_keeps_each_class_of_a_unit_that_lacks_an_amount_too():
    """With 40 draws and 8 kept, a sample along the amount would be in step with the classes."""
    models = ["z_gaps ~ x", jsv.Model("event_gaps ~ 1", family="binomial")]
    rows = samples.survey().impute(jsv.PFI(models, draws=40, keep=8)).to_frame()
    lacks_both = DATA.z_gaps.isna() & DATA.event_gaps.isna()
    assert set(rows.groupby("_unit")["event_gaps"].nunique()[lacks_both]) == {2}


def test_the_file_alone_gives_the_estimates_and_their_errors(thin):
    replicated = thin.replicate("jackknife")
    rows, result = replicated.to_frame(), replicated.mean(ITEMS)
    weights = rows.filter(regex="^_(rep)?weight").to_numpy()
    means = weights.T @ rows[ITEMS].to_numpy() / weights.sum(axis=0)[:, None]
    assert_allclose(means[0], result.value, rtol=1e-10)
    assert_allclose(np.sqrt(2 / 3 * ((means[1:] - means[0]) ** 2).sum(axis=0)), result.se)


def test_em_steps_reach_the_same_top(whole, monkeypatch):
    real, steps = iterations.fit, []

    def first_fails(step, rows):
        steps.append(step.em_first)
        found = real(step, rows)
        failed = found._replace(statuses=(np.array([Status.NOT_CONVERGED]),))
        return failed if len(steps) == 1 else found

    monkeypatch.setattr(iterations, "fit", first_fails)
    again = samples.survey().impute(jsv.PFI(METHOD.models, draws=40))
    assert steps[:3] == [False, True, False]
    assert_allclose(fitted(again)[0], fitted(whole)[0], rtol=1e-7)


def test_levels_are_listed_and_exact():
    data = DATA.assign(g=DATA.g.where(HAS_Z), grade=(10 * DATA.grade + 5).where(HAS_Y))
    models = ["g ~ 1", jsv.Model("grade ~ x + g", family="ordinal")]
    imputed = samples.survey(data).impute(jsv.PFI(models, draws=2))
    is_g = (DATA.g.to_numpy()[:, None] == list("abc")) | ~HAS_Z[:, None]
    is_grade = (DATA.grade.to_numpy()[:, None] == range(3)) | ~HAS_Y[:, None]

    def loglik(p):
        eta = p[2] * X[:, None] + [0, *p[3:5]]
        grade = np.diff(special.expit(p[5:] - eta[..., None]), prepend=0, append=1)
        return np.log(
            (is_g * (grade * is_grade[:, None]).sum(axis=2)) @ special.softmax([0, *p[:2]])
        )

    assert_at_the_top(imputed, loglik, 1e-4)
    assert list(fitted(imputed)[0].index[[0, 3, 6]]) == [
        "g: b: Intercept",
        "grade: g[T.b]",
        "grade: 15|25",
    ]
    rows = imputed.to_frame()
    assert (rows.groupby("_unit").size() == np.where(HAS_Z, 1, 3) * np.where(HAS_Y, 1, 3)).all()
    assert (set(rows.g), set(rows.grade)) == (set("abc"), {5, 15, 25})


def test_too_many_combinations_are_drawn():
    i = np.arange(240)
    data = DATA.assign(a=np.where(HAS_Y, i % 9, np.nan), b=np.where(HAS_Y, i // 9 % 8, np.nan))
    models = [jsv.Model(f"{name} ~ 1", family="multinomial") for name in "ab"]
    rows = samples.survey(data).impute(jsv.PFI(models, draws=60)).to_frame()
    assert (rows.groupby("_unit").size() == np.where(HAS_Y, 1, 60)).all()  # not 9 × 8
    shares = rows.groupby("a")["_weight"].sum() / W.sum()
    assert_allclose(shares, data.groupby("a").w.sum() / W[HAS_Y].sum(), atol=1e-3)


def test_gamma_and_counts_that_a_later_item_informs():
    size, count = DATA["size"].to_numpy(), DATA["count"].to_numpy()
    y = count + 2 * np.log(size) + Z / 2
    lacks_size, lacks_count = ~HAS_Z, ~HAS_Y & HAS_Z
    data = DATA.assign(size=np.where(lacks_size, np.nan, size), y=y)
    data["count"] = data["count"].where(~lacks_count).astype("Int64")
    models = [
        jsv.Model("size ~ x", family="gamma"),
        jsv.Model("count ~ x", family="poisson"),
        "y ~ count + np.log(size)",
    ]
    imputed = samples.survey(data).impute(jsv.PFI(models, draws=60))
    grid, step = np.linspace(-3, 4, 141, retstep=True)

    def joint(p, size, count):
        x, shape = X[:, None], p[2] ** -2
        return (
            stats.gamma.pdf(size, shape, scale=np.exp(p[0] + p[1] * x) / shape)
            * stats.poisson.pmf(count, np.exp(p[3] + p[4] * x))
            * stats.norm.pdf(y[:, None], p[5] + p[6] * count + p[7] * np.log(size), p[8])
        )

    def loglik(p):
        over_size = joint(p, np.exp(grid), count[:, None]) @ np.exp(grid) * step
        over_count = joint(p, size[:, None], np.arange(16)).sum(axis=1)
        complete = joint(p, size[:, None], count[:, None])[:, 0]
        return np.log(np.select([lacks_size, lacks_count], [over_size, over_count], complete))

    assert_at_the_top(imputed, loglik, 0.1)
    assert imputed.to_frame()["count"].dtype == "Int64"


def test_a_transformed_item_in_cells_with_a_fixed_slope():
    data = DATA.assign(size=DATA["size"].where(HAS_Y))
    model = jsv.Model("np.log(size) ~ x + z", cells="sex", fixed={"z": 0.1})
    imputed = samples.survey(data).subset("id >= 10").impute(jsv.PFI(model, draws=200))
    male, inside = (DATA.sex == "m").to_numpy(), DATA.id.to_numpy() >= 10

    def law(p):
        a, b, sigma = np.where(male, p[3:, None], p[:3, None])
        return stats.lognorm(sigma, scale=np.exp(a + b * X + 0.1 * Z))

    top = assert_at_the_top(
        imputed, lambda p: HAS_Y * law(p).logpdf(DATA["size"]), 0.05, W * inside
    )
    assert fitted(imputed)[0].index[-1] == "size: sex=m: sigma"
    rows = imputed.to_frame()
    expected = np.average(np.where(HAS_Y, DATA["size"], law(top).mean()), weights=W * inside)
    assert_allclose(mean_of(rows[rows["_weight"] > 0], "size"), expected, rtol=2e-3)
    assert rows["size"][:10].isna().tolist() == list(~HAS_Y[:10])


def test_a_latent_value_needs_a_known_error():
    data = DATA.assign(reported=100 * (Z + 0.6 * np.random.default_rng(3).normal(size=240)) + 500)

    def impute(**fixed):
        measure = jsv.Model("reported ~ 0 + t", fixed={"t": 1} | fixed)
        models = [jsv.Model("t ~ 1", latent=True), measure, "y ~ t + x"]
        return samples.survey(data).impute(jsv.PFI(models))

    def loglik(p):
        r, total = data.reported.to_numpy(), p[1] ** 2 + 60**2
        mean, sd = p[0] + p[1] ** 2 / total * (r - p[0]), p[1] * 60 / np.sqrt(total)
        given = normal(Y, p[2] + p[3] * mean + p[4] * X, np.hypot(p[5], p[3] * sd))
        return normal(r, p[0], np.sqrt(total)) + given

    assert_at_the_top(impute(sigma=60), loglik, 0.1)
    with pytest.raises(jsv.ConvergenceError, match="not identified"):
        impute()


def test_a_shared_intercept_with_gaps_in_the_outcome():
    group = DATA.id.to_numpy() // 10
    y = Y + 2 * np.random.default_rng(5).normal(size=24)[group]
    data = DATA.assign(household=group, y=np.where(HAS_Y, y, np.nan))
    models = [jsv.Model("u ~ 0", latent="household"), jsv.Model("y ~ x + u", fixed={"u": 1})]
    imputed = samples.survey(data).impute(jsv.PFI(models, draws=50))
    mean_weight = np.bincount(group, W) / 10
    power = HAS_Y * W / mean_weight[group]

    def loglik(p):
        residual = y - p[1] - p[2] * X
        precision = 1 / p[0] ** 2 + np.bincount(group, power) / p[3] ** 2
        pull = np.bincount(group, power * residual) / p[3] ** 2
        at_zero = np.bincount(group, power * normal(residual, 0, p[3]))
        return at_zero + pull**2 / precision / 2 - np.log(p[0] ** 2 * precision) / 2

    assert_at_the_top(imputed, loglik, 0.1, mean_weight)
    shares = imputed.to_frame().groupby(["household", "u", "_unit"])["_fraction"].sum()
    assert (shares.groupby(["household", "u"]).size() == 10).all()
    assert shares.groupby(["household", "u"]).std().max() < 1e-12


def test_a_density_ignores_draws_outside_its_support():
    def logpdf(p, row):
        log = jnp.log(row["size"])
        return -((log - p["mean"]) ** 2) / p["sd"] ** 2 / 2 - jnp.log(p["sd"] * 2.5066283) - log

    data = DATA.assign(size=DATA["size"].where(HAS_Y))
    method = jsv.PFI(jsv.Density("size", logpdf, {"mean": 0.0, "sd": 3.0}), draws=400)
    imputed = samples.survey(data).impute(method)
    law = stats.lognorm.logpdf
    assert_at_the_top(imputed, lambda p: HAS_Y * law(DATA["size"], p[1], 0, np.exp(p[0])), 0.25)
    assert imputed.to_frame()["size"].min() > 0


def test_nonignorable_response():
    seen = np.random.default_rng(7).logistic(size=240) < 0.8 + 0.6 * (Y - 10)
    data = DATA.assign(y=np.where(seen, Y, np.nan))
    imputed = samples.survey(data).impute(jsv.PFI("y ~ x + z", response="~ y"))

    def loglik(p):
        mean = p[0] + p[1] * X + p[2] * Z
        refused = special.expit(-p[4] - p[5] * (mean[:, None] + p[3] * NODES)) @ MASSES
        answered = normal(Y, mean, p[3]) + special.log_expit(p[4] + p[5] * Y)
        return np.where(seen, answered, np.log(refused))

    assert_at_the_top(imputed, loglik, 0.05)
    assert fitted(imputed)[0].index[-1] == "response(y): y"


def test_in_a_census_the_nonresponse_variance_is_left():
    data = DATA.assign(event=DATA.event_gaps.astype("boolean"), all=240)
    result = jsv.Survey(data, fpc="all").impute(jsv.PFI("event ~ 1")).total("event")
    p, r = data.event.mean(), data.event.count()
    assert_allclose(result.value[-1], 240 * p)
    assert_allclose(result.se[-1] ** 2, p * (1 - p) * 240 * (240 / r - 1), rtol=1e-8)


def test_after_a_column_that_moves_and_with_a_spline_of_a_drawn_item():
    data = DATA.assign(x=DATA.x.where(DATA.responded == 1))
    first = samples.survey(data).impute(jsv.MeanImputer("x"))
    method = jsv.PFI(["z_gaps ~ x", "y ~ x + bs(z_gaps, df=2, degree=2)"], draws=40)
    imputed = first.impute(method)
    rows = imputed.to_frame()
    assert rows.z_gaps.max() > DATA.z_gaps.max()  # past the spline's knots
    x = np.column_stack([np.ones(len(rows)), rows.x, rows.z_gaps, rows.z_gaps**2])
    root = np.sqrt(rows["_weight"].to_numpy())
    slopes, squares = np.linalg.lstsq(x * root[:, None], rows.y * root)[:2]
    expected = [slopes[1], np.sqrt(squares[0] / W.sum())]
    assert_allclose(fitted(imputed)[0][["y: x", "y: sigma"]], expected, rtol=1e-7)


def test_proposals_reach_an_outlier():
    data, unit = DATA.copy(), np.flatnonzero(HAS_Y & ~HAS_Z)[0]
    data.loc[unit, "y_gaps"] += 14
    ess = fitted(samples.survey(data).impute(jsv.PFI(METHOD.models, draws=40)))[1]["ess"]
    assert ess[unit] > 20


def test_few_effective_draws_are_a_warning(monkeypatch):
    monkeypatch.setattr(iterations, "_MOST_ADAPTATIONS", 0)
    data = DATA.assign(y_gaps=DATA.y_gaps + 12 * DATA.z)
    with pytest.warns(jsv.SurveyWarning, match="effective number of draws"):
        samples.survey(data).impute(jsv.PFI(METHOD.models, draws=40))

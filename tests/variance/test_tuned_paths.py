"""Each tuned path equals the general one: `Estimate.function`, differentiated or looped over."""

import itertools

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
import samples
from compiling import compilations
from numpy.testing import assert_allclose

import jaxsurvey as jsv
from jaxsurvey.estimators.descriptive import quantile
from jaxsurvey.imputation.fractional import fractions
from jaxsurvey.rows import view
from jaxsurvey.variance.fast import block_fits, blocks, choose, segments

DATA = samples.made_up()
W = DATA.w.to_numpy()
SEXES = {"sex": {"f": 1300, "m": 1100}}


@pytest.fixture
def taken(caplog):
    """A function that names the last path chosen."""
    caplog.set_level("DEBUG", "jaxsurvey")
    return lambda: [x.args[1] for x in caplog.records if x.name == "jaxsurvey"][-1]


def general_influence(estimate):
    with jax.enable_x64(True):
        return np.asarray(jax.jit(jax.jacrev(estimate.function))(W)).T * W[:, None]


def skewed(p, row):
    """Its Jacobian is not symmetric."""
    return (row["count"] - jnp.exp(p[0] + p[1] * row["x"])) * jnp.array([1.0, row["x"] ** 3])


def fefi(survey):
    return survey.impute(jsv.FEFI(["y_gaps", "z_gaps"], bins=2))


@pytest.mark.parametrize(
    ("path", "run"),
    [
        ("DOMAIN_TOTALS", lambda s: s.mean(["y", "sex"], by="g")),
        ("FIT_TOTALS", lambda s: s.glm("size ~ x", family="gamma").slopes("x")),
        ("DOMAIN_TOTALS", lambda s: s.glm("size ~ x", family="gamma")),
        ("DOMAIN_TOTALS", lambda s: s.glm("size ~ x", by="sex")),
        ("STORED_TOTALS", lambda s: s.calibrate(SEXES).solve(skewed, np.zeros(2), by="g")),
        ("PULLED_TOTALS", lambda s: s.calibrate(SEXES).glm("event ~ x", family="binomial")),
        ("STORED_TOTALS", lambda s: s.calibrate(SEXES).subset("x > -1").mean("y", by="g")),
        ("STORED_ROWS", lambda s: fefi(s).mean("y_gaps")),
        ("PULLED_TOTALS", lambda s: s.calibrate(SEXES).subset("x > -1").mean("y", by="g")),
        ("PULLED_ROWS", lambda s: fefi(s).mean("y_gaps")),
    ],
)
def test_linearization_equals_the_derivative_of_the_function(path, run, taken, monkeypatch):
    if path.startswith("PULLED"):
        monkeypatch.setattr(choose, "_FEW_NUMBERS", 0)
    estimate = run(samples.survey())
    assert taken() == path
    z = general_influence(estimate)
    assert_allclose(estimate.influence, z, rtol=1e-8, atol=1e-12)
    assert_allclose(estimate.se, samples.design_se(z, DATA), rtol=1e-8)


def truncated(survey):
    return survey.correlation("x", "y", truncated=jsv.Truncated(upper=9))


@pytest.mark.parametrize(
    ("path", "memory", "run"),
    [
        ("DOMAIN_TOTALS", "2GB", lambda s: s.mean(["y", "sex"], by="g")),
        ("PSU_TOTALS", "2GB", truncated),
        ("BLOCK_REFITS", "2GB", lambda s: s.glm("size ~ x", family="gamma", by="sex")),
        (
            "BLOCK_REFITS",
            "2GB",
            lambda s: s.calibrate(SEXES).subset("x > -1").solve(skewed, [0, 0]),
        ),
        ("STORED_TOTALS", "2GB", lambda s: s.calibrate(SEXES).subset("x > -1").mean("y", by="g")),
        ("STORED_ROWS", "2GB", lambda s: fefi(s).mean("y_gaps")),
        ("GENERAL", "10kB", lambda s: fefi(s).mean("y_gaps")),
    ],
)
def test_replicates_equal_a_loop_over_the_function(path, memory, run, taken):
    with jsv.options(memory=memory):
        estimate = run(samples.survey().replicate())
    assert taken() == path
    looped = [estimate.function(w) for w in samples.jackknife_weights(DATA)]
    assert_allclose(estimate.replicates, looped, rtol=1e-7)


@pytest.mark.parametrize(("path", "few"), [("STORED_ROWS", 2**22), ("PULLED_ROWS", 0)])
def test_forward_mode_equals_reverse_mode(path, few, taken, monkeypatch):
    monkeypatch.setattr(choose, "_FEW_NUMBERS", few)
    estimate = fefi(samples.survey()).cdf("y_gaps", np.arange(7, 14), by="g")  # More than PSUs.
    assert taken() == path
    assert_allclose(estimate.se, samples.design_se(estimate.influence, DATA), rtol=1e-9)


@pytest.mark.parametrize("method", [None, "jackknife", "bootstrap"])
def test_sparse_totals_equal_dense_ones(monkeypatch, method):
    survey = samples.survey(clusters=None)
    survey = survey.replicate(method) if method else survey
    dense = survey.mean(["y", "x"], by="g")
    monkeypatch.setattr(segments, "_DENSE_ENTRIES", 0)
    sparse = survey.mean(["y", "x"], by="g")
    assert_allclose(sparse.se, dense.se, rtol=1e-10)
    assert_allclose(sparse.cov, dense.cov, rtol=1e-8, atol=1e-14)


@pytest.mark.parametrize("memory", ["2GB", "50kB"])
def test_the_matrix_product_equals_a_loop_over_supplied_replicates(memory, taken):
    weights = (W * np.random.default_rng(0).integers(-1, 4, (7, len(W)))).astype(np.int32)
    survey = jsv.Survey(DATA, weights="w", replicate_weights=weights.T, replicate_type="sdr")
    with jsv.options(memory=memory):
        estimate = survey.mean("y_gaps", by="g", missing="drop")
    assert taken() == "SUPPLIED_TOTALS"
    assert_allclose(estimate.replicates, [estimate.function(w) for w in weights], rtol=1e-11)


@pytest.mark.parametrize(
    "run",
    [
        lambda s: s.mean(["y_gaps", "z_gaps"], by="sex"),
        lambda s: s.glm("y_gaps ~ z_gaps + x"),
        lambda s: s.cdf("y_gaps", [9, 11], by="sex"),
        lambda s: s.quantile("y_gaps", [0.3, 0.5], by="sex"),
        lambda s: s.gini("y_gaps", by="sex"),
        lambda s: s.glm("event ~ y_gaps:z_gaps", family="binomial"),
        lambda s: s.subset("y_gaps > 10 or x > 1").mean("z_gaps"),
    ],
    ids=["means", "moments", "kinds", "sorted donors", "by key", "pairs", "expanded"],
)
def test_fefi_without_its_pairs_equals_the_written_out_rows(run):
    imputed = samples.survey().impute(jsv.FEFI(["y_gaps", "z_gaps"], bins=2)).replicate()
    written = jsv.Survey(
        imputed.to_frame(),
        weights="_weight",
        replicate_weights=r"_repweight\d+",
        replicate_type="jkn",
        rscales=2 / 3,
        df=8,
    )
    ours, theirs = run(imputed), run(written)
    assert_allclose(ours.value, theirs.value, rtol=1e-10)
    assert_allclose(ours.se, theirs.se, rtol=1e-7)


def test_bisection_equals_sorting(monkeypatch):
    imputed, calls = fefi(samples.survey()), []
    by_sorting = imputed.quantile("y_gaps", [0.3, 0.5], by="sex")
    bisect = quantile._bisect_at_design
    monkeypatch.setattr(quantile, "_bisect_at_design", lambda *x: calls.append(1) or bisect(*x))
    monkeypatch.setattr(quantile, "donor_weights", lambda *_: None)  # as with too many donors
    by_bisection = imputed.quantile("y_gaps", [0.3, 0.5], by="sex")
    assert calls
    assert_allclose(by_bisection.ci(), by_sorting.ci(), rtol=1e-12)
    assert_allclose(by_bisection.value, by_sorting.value, rtol=1e-12)


def test_an_equation_as_a_matrix_product_equals_the_same_summed_by_row():
    def residual(p, row):
        return row["count"] - jnp.exp(p[0] + p[1] * row["x"])

    def product(p, row):
        return residual(p, row) * jnp.array([1.0, row["x"]])

    def by_row(p, row):
        return jnp.array([residual(p, row), residual(p, row) * row["x"]])

    fast, plain = (samples.survey().solve(f, np.zeros(2), by="sex") for f in (product, by_row))
    assert_allclose(fast.value, plain.value, rtol=1e-10)
    assert_allclose(fast.cov, plain.cov, rtol=1e-8)


def test_chunks_of_rows_give_the_same_as_all_at_once():
    copies = 137  # Enough for several chunks, the last of them short.
    data = pd.concat([DATA.assign(w=DATA.w / copies)] * copies + [DATA.iloc[:1].assign(w=0.0)])

    def run(table):
        survey = samples.survey(table).calibrate({"sex": {"f": 1300, "m": 1100}})
        return [each.ratio("y", "size", by="g").se for each in (survey, survey.replicate())]

    assert_allclose(run(data), run(DATA), rtol=1e-8)


@pytest.mark.parametrize("condition", ["x > -99", "x > 0"])
def test_a_model_matrix_in_chunks_gives_the_same_as_all_at_once(monkeypatch, condition):
    def run():
        survey = samples.survey().subset(condition)
        imputed = survey.impute(jsv.RegressionImputer("y_gaps ~ x"))
        return np.append(survey.glm("y ~ x").se, imputed.mean("y_gaps").se)

    whole = run()
    monkeypatch.setattr(view, "_CHUNK", 35)  # The last chunks are all padding.
    assert_allclose(run(), whole, rtol=1e-9)


@pytest.fixture
def in_blocks(monkeypatch):
    """A function after which the rows make five blocks, of which the last overlaps the fourth."""

    def shrink():
        monkeypatch.setattr(view, "_CHUNK", 48)
        monkeypatch.setattr(blocks, "_CHUNK", 7)
        monkeypatch.setattr(block_fits, "_BLOCKS_TO_SAMPLE", 5)

    return shrink


def test_a_fit_in_blocks_gives_the_same_as_all_at_once(in_blocks):
    def run():
        surveys = samples.survey(), samples.survey().replicate()
        fits = [x.subset("y > 8").glm("event ~ x", family="binomial", by="sex") for x in surveys]
        return [*(x.se for x in fits), fits[0].value, surveys[0].mean(["x", "y"], by="sex").se]

    whole = run()
    in_blocks()
    assert_allclose(run(), whole, rtol=1e-7)


def test_regressions_on_nearby_sizes_and_other_columns_share_their_kernels():
    samples.survey().glm("y ~ x")
    with compilations() as seen:
        samples.survey(DATA.iloc[7:]).glm("size ~ z")
    assert seen == []


def test_a_level_that_a_replicate_loses_is_found_in_blocks_too(in_blocks):
    in_blocks()
    psu = DATA.groupby(["stratum", "psu"]).ngroup()
    for lost, label in [(1, "A"), (10, "z")]:  # Their directions hold little of the probes' nudge.
        survey = samples.survey(DATA.assign(g=DATA.g.astype(str).where(psu != lost, label)))
        with pytest.raises(jsv.ConvergenceError, match=r"failed in replicate .* not identified"):
            survey.replicate().glm("y ~ x + g")


@pytest.mark.parametrize("supplied", [False, True])
def test_totals_by_cell_equal_a_loop_over_the_replicates(monkeypatch, supplied, taken):
    data = pd.concat([DATA.assign(w=DATA.w / 2)] * 2, ignore_index=True)
    survey = samples.survey(data).replicate("bootstrap", n=5, seed=1)
    weights = survey.to_frame().filter(like="_repweight").to_numpy()
    if supplied:
        survey = jsv.Survey(data, weights="w", replicate_weights=weights, replicate_type="sdr")
    monkeypatch.setattr(choose, "_FEW_NUMBERS", 0)
    margins = {"sex": {"f": 1300, "m": 1100}, "g": {"a": 700, "b": 800, "c": 900}}
    raked = survey.calibrate(margins, distance="raking").subset("x > -1")
    # A variance looks up its domain's origin in an array of its own.
    for estimator in (raked.mean, raked.variance):
        estimate = estimator("y_gaps", by="event", missing="drop")
        assert taken() == "CELL_TOTALS"
        assert_allclose(estimate.replicates, [estimate.function(w) for w in weights.T], rtol=1e-10)


def test_chunks_of_recipients_give_the_same_as_all_at_once(monkeypatch):
    def run():
        imputed = samples.survey().impute(jsv.FHDI(["y_gaps", "z_gaps"], bins=2, donors=3), seed=1)
        return imputed.to_frame(), imputed.mean("y_gaps").se

    rows, se = run()
    monkeypatch.setattr(fractions, "_CHUNK", 16)
    chunked_rows, chunked_se = run()
    pd.testing.assert_frame_equal(chunked_rows, rows, rtol=1e-9)
    assert_allclose(chunked_se, se, rtol=1e-9)


@pytest.mark.parametrize("path", ["BLOCK_REFITS", "GENERAL"])
def test_a_level_that_a_replicate_loses_is_found_whichever_psu_holds_it(path, taken, monkeypatch):
    monkeypatch.setattr(choose, "is_on_one_cpu", lambda: path == "BLOCK_REFITS")
    psu = DATA.groupby(["stratum", "psu"]).ngroup()
    for lost, label in itertools.product(range(12), "Az"):
        survey = samples.survey(DATA.assign(g=DATA.g.astype(str).where(psu != lost, label)))
        with pytest.raises(jsv.ConvergenceError, match=r"failed in replicate .* not identified"):
            survey.replicate().glm("y ~ x + g")
        assert taken() == path

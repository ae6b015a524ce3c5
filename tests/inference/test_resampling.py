from itertools import product

import numpy as np
import pandas as pd
import polars as pl
import pytest
from helpers import COLUMNS, IDS, dummies, dummy_ols, few_clusters, indexed, messy_panel
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from sklearn.linear_model import Ridge
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import skpanel as sp
from skpanel import inference
from skpanel.covariance import Clustered, DriscollKraay
from skpanel.datasets import make_grouped_panel
from skpanel.exceptions import InferenceWarning
from skpanel.inference import TimeBlocks

pytestmark = pytest.mark.filterwarnings("ignore:.*blocks of periods do not resample")
FRAME = messy_panel(n_years=24, shock=0.5)
X, Y = indexed(FRAME)
TWO_WAY = sp.FixedEffects(time_effects=True)


def test_sample_split_is_a_t_test_on_separate_fits():
    result = inference.sample_split(
        TWO_WAY, X, Y, TimeBlocks(4), sample_weight=FRAME["w"]
    )
    slopes = [
        dummy_ols(part, ["x1", "x2"], ["firm", "year"], part["w"]).coef
        for _, part in FRAME.groupby(((FRAME["year"] - 2000) // 6).to_numpy())
    ]
    expected = stats.ttest_1samp(slopes, 0)
    assert_allclose(result.split_coefs, slopes)
    assert_allclose(result.pvalues, expected.pvalue)
    assert_allclose(result.conf_int().T, expected.confidence_interval())


def test_sign_changes_equal_brute_force():
    result = inference.sample_split(TWO_WAY, X, Y, TimeBlocks(8), method="sign")
    gaps = result.split_coefs.to_numpy() - [1, -0.5]
    flips = np.array(list(product([1, -1], repeat=8)))[:, :, None] * gaps
    t = abs(stats.ttest_1samp(flips[:, :, 0], 0, axis=1).statistic)
    assert result.sign_change_test("x1", 1).pvalue == np.mean(t >= t[0] - 1e-9)
    wald = np.array(
        [f.mean(0) @ np.linalg.solve(np.cov(f.T), f.mean(0)) for f in flips]
    )
    assert result.sign_change_test(value=[1, -0.5]).pvalue == np.mean(
        wald >= wald[0] - 1e-9
    )
    for bound, outward in zip(
        result.conf_int(0.1).loc["x1"], (-1e-6, 1e-6), strict=True
    ):
        assert result.sign_change_test("x1", bound - outward).pvalue > 0.1
        assert result.sign_change_test("x1", bound + outward).pvalue <= 0.1


def test_too_few_splits_have_no_power():
    with pytest.warns(InferenceWarning, match="no power at 5%"):
        result = inference.sample_split(TWO_WAY, X, Y, TimeBlocks(5), method="sign")
    assert np.isinf(result.conf_int()).all(axis=None)


def test_a_regressor_without_variation_in_a_split_is_named():
    frame = FRAME.assign(x2=FRAME["x2"] * (FRAME["industry"] != 2))
    pipe = sp.make_panel_pipeline(
        StandardScaler(with_std=False), sp.FixedEffects(), **IDS
    )
    with pytest.warns(InferenceWarning, match="'x2' has no variation.*industry is 2"):
        result = inference.sample_split(
            pipe, frame[[*COLUMNS, "industry"]], frame["y"], "industry"
        )
    assert result.split_coefs.count().to_dict() == {"x1": 4, "x2": 3}


def test_entity_bootstrap_equals_a_loop_that_relabels():
    result = inference.entity_bootstrap(TWO_WAY, X, Y, n_boot=3, random_state=0)
    firms = [part for _, part in FRAME.groupby("firm")]
    for seed, draw in zip(
        np.random.RandomState(0).randint(2**31 - 1, size=3),
        result.draws.to_numpy(),
        strict=True,
    ):
        drawn = np.random.default_rng(seed).integers(40, size=40)
        frame = pd.concat([firms[i].assign(firm=j) for j, i in enumerate(drawn)])
        assert_allclose(draw, dummy_ols(frame, ["x1", "x2"], ["firm", "year"]).coef)


NUMBERS = FRAME[COLUMNS].assign(firm=FRAME["firm"].factorize(sort=True)[0])
CENTRE = StandardScaler(with_std=False)


@pytest.mark.parametrize(
    "procedure", [inference.entity_bootstrap, inference.block_bootstrap]
)
@pytest.mark.parametrize(
    ("model", "table", "y"),
    [
        (
            sp.FixedEffects(**IDS),
            FRAME[COLUMNS].astype({"firm": "category"}),
            FRAME["y"],
        ),
        (sp.FixedEffects(**IDS), pl.DataFrame(NUMBERS.to_dict("list")), Y.to_numpy()),
        (sp.FixedEffects(entity=0, time=1), NUMBERS.to_numpy(), Y.to_numpy()),
        (make_pipeline(CENTRE, sp.FixedEffects()), X.to_numpy(), Y),
        (sp.make_panel_pipeline(CENTRE, sp.FixedEffects(), **IDS), NUMBERS, FRAME["y"]),
    ],
    ids=["columns", "polars", "array", "ids in y", "pipeline"],
)
@pytest.mark.slow
def test_ids_are_relabelled_wherever_they_are(procedure, model, table, y):
    expected = procedure(sp.FixedEffects(), X, Y, n_boot=25, random_state=0)
    assert_allclose(
        procedure(model, table, y, n_boot=25, random_state=0).conf_int(),
        expected.conf_int(),
    )


@pytest.mark.slow
def test_bootstrap_errors_are_near_the_clustered_ones():
    result = inference.entity_bootstrap(TWO_WAY, X, Y, n_boot=300, random_state=0)
    assert_allclose(result.std_errors, TWO_WAY.fit(X, Y).std_errors_, rtol=0.15)


def test_misplaced_entities_are_less_stable():
    data = make_grouped_panel(200, 10, 2, c_theta=5, random_state=0)
    model = sp.GroupFixedEffects(random_state=0).fit(data.X, data.y)
    result = inference.entity_bootstrap(
        model, data.X, data.y, n_boot=30, random_state=0
    )
    wrong = model.labels_ != data.labels
    wrong = wrong if wrong.mean() < 0.5 else ~wrong
    stability = result.membership_stability
    assert 0.5 < stability[wrong].mean() < stability[~wrong].mean() < 1


@few_clusters
def test_failures_are_counted_and_reported():
    table = X.assign(rare=X["x1"] ** 2 * (FRAME["firm"] == "f001").to_numpy())
    with pytest.warns(InferenceWarning, match="of 30 replications failed.*'rare'"):
        result = inference.entity_bootstrap(
            TWO_WAY, table, Y, n_boot=30, random_state=0
        )
    assert result.n_failed == 30 - len(result.draws) > 0
    assert f"{result.n_failed} failed" in str(result.summary())


def test_block_bootstrap_equals_a_loop():
    model = sp.FixedEffects(cov=DriscollKraay(2))
    result = inference.block_bootstrap(
        model, X, Y, block_length=5, n_boot=19, random_state=0
    )
    seed = np.random.RandomState(0).randint(2**31 - 1, size=19)[0]
    years = [
        s + k
        for s in np.random.default_rng(seed).integers(20, size=5)
        for k in range(5)
    ]
    frame = pd.concat(
        [
            FRAME[FRAME["year"] == 2000 + t].assign(year=j)
            for j, t in enumerate(years[:24])
        ]
    )
    model.fit(*indexed(frame))
    assert_allclose(
        result.t_draws.iloc[0], (model.coef_ - result.coef) / model.std_errors_
    )
    half = result.t_draws.abs().max() * result.std_errors
    assert_allclose(result.conf_int()["upper"], result.coef + half)


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("entity_bootstrap", {"n_boot": 4}),
        ("block_bootstrap", {"n_boot": 4}),
        ("sample_split", {"by": TimeBlocks(3)}),
        ("wild_cluster_bootstrap", {"n_boot": 60_000}),
        ("sensitivity_analysis", {"clusterings": ["firm", "year"]}),
    ],
)
@pytest.mark.slow
def test_workers_change_nothing(name, options, capsys):
    serial, parallel = (
        getattr(inference, name)(
            sp.GroupFixedEffects(n_init=2),
            X,
            Y,
            **options,
            n_jobs=n_jobs,
            random_state=0,
            verbose=1,
        )
        for n_jobs in (1, 2)
    )
    assert_array_equal(serial.summary(0.5).to_frame(), parallel.summary(0.5).to_frame())
    assert "100%" in capsys.readouterr().err


def test_sensitivity_is_the_union_of_intervals():
    table = X.assign(region=FRAME["region"].to_numpy())
    schemes = ["firm", "region", TimeBlocks(6), DriscollKraay(2)]
    result = inference.sensitivity_analysis(sp.FixedEffects(), table, Y, schemes)
    covs = [*map(Clustered, schemes[:3]), schemes[3]]
    bounds = [
        sp.FixedEffects(cov=cov)
        .fit(table if "region" in repr(cov) else X, Y)
        .conf_int()
        for cov in covs
    ]
    assert_allclose(result.conf_int()["upper"], np.max(bounds, axis=0)[:, 1])
    assert_allclose(result.conf_int()["lower"], np.min(bounds, axis=0)[:, 0])


@pytest.mark.parametrize(("memory", "length"), [(1, 2), (40, 6)])
def test_block_length_follows_the_scores_memory(memory, length):
    frame = messy_panel(n_firms=20, n_years=160, missing=0.0, shock=0.0)
    slopes = np.repeat(np.resize([1, -1], 160), memory) * (memory > 1)
    frame["y"] += slopes[frame["year"] - 2000] * frame["x2"]
    assert inference.choose_block_length(TWO_WAY, *indexed(frame, ["x2"])) == length


def test_homogeneity_is_an_analysis_of_variance():
    table = inference.cluster_homogeneity(sp.FixedEffects(), X, Y, "year")
    squares = (X - X.groupby("firm").transform("mean")) ** 2
    expected = stats.f_oneway(*(part for _, part in squares.groupby("year")))
    assert_allclose(table["pvalue"], expected.pvalue)


def test_other_estimators_are_refused():
    with pytest.raises(ValueError, match="one of skpanel's estimators"):
        inference.entity_bootstrap(Ridge(), X, Y)


@pytest.mark.parametrize(
    ("procedure", "options"),
    [
        (inference.sample_split, {"by": "industry"}),
        (inference.sample_split, {"by": TimeBlocks(4)}),
        (inference.block_bootstrap, {"n_boot": 19, "block_length": 3}),
        (inference.entity_bootstrap, {"n_boot": 5}),
    ],
)
def test_a_pipeline_that_lags_equals_lagging_first(procedure, options):
    extra = (
        {"industry": FRAME["industry"].to_numpy()}
        if options.get("by") == "industry"
        else {}
    )
    pipe = sp.make_panel_pipeline(sp.Lagger(), sp.FixedEffects())
    found, expected = (
        procedure(model, table.assign(**extra), Y, **options, random_state=0).conf_int()
        for model, table in (
            (pipe, X),
            (sp.FixedEffects(), sp.Lagger().fit_transform(X)),
        )
    )
    assert_allclose(found, expected)


@pytest.mark.filterwarnings("ignore::skpanel.exceptions.SelectionWarning")
def test_a_cross_validated_model_need_not_be_fitted():
    model = sp.GroupFixedEffectsCV([1], cv=2)
    found, expected = (
        inference.cluster_homogeneity(m, X, Y, "year") for m in (model, TWO_WAY)
    )
    assert_allclose(found, expected)


def first_draw(frame, length):
    """Return the rows of the first resample under ``random_state=0``."""
    years = np.sort(frame["year"].unique())
    seed = np.random.RandomState(0).randint(2**31 - 1)
    starts = np.random.default_rng(seed).integers(
        len(years) - length + 1, size=-(-len(years) // length)
    )
    drawn = [years[s + k] for s in starts for k in range(length)]
    return pd.concat(
        frame[frame["year"] == t].assign(year=new)
        for new, t in zip(years, drawn, strict=False)
    )


BLOCKS = {"block_length": 5, "n_boot": 2, "random_state": 0}


@pytest.mark.parametrize("cov", [DriscollKraay(2), "cluster", Clustered("year"), "iid"])
@pytest.mark.parametrize(
    ("options", "plain"),
    [
        ({}, sp.PooledOLS(fit_intercept=False)),
        ({"fit_intercept": True}, sp.PooledOLS()),
        ({"time_effects": True}, sp.FixedEffects(False, True)),
    ],
)
def test_block_bootstrap_resamples_differences(options, plain, cov):
    past = FRAME.assign(year=FRAME["year"] + 1)
    frame = FRAME.merge(past, on=["firm", "year"], suffixes=("", "_"))
    for name in ("x1", "x2", "y"):
        frame[name] -= frame[f"{name}_"]
    frame = first_draw(frame.assign(w=2 / (1 / frame["w"] + 1 / frame["w_"])), 5)
    plain.set_params(cov=cov).fit(*indexed(frame), frame["w"].to_numpy())
    model = sp.FirstDifferenceOLS(**options, cov=cov)
    result = inference.block_bootstrap(
        model, X, Y, sample_weight=FRAME["w"].to_numpy(), **BLOCKS
    )
    assert_allclose(
        result.t_draws.iloc[0], (plain.coef_ - result.coef) / plain.std_errors_
    )


def test_block_bootstrap_resamples_recursive_deviations():
    frame = FRAME.sort_values(["firm", "year"]).reset_index(drop=True)

    def deviations(rows, name):
        by = rows.groupby("firm")[name]
        return (rows[name] - by.cumsum() / (by.cumcount() + 1)).where(by.cumcount() > 0)

    frame = frame.assign(
        z=deviations(frame, "x1"),
        x1=deviations(frame[::-1], "x1"),
        y=deviations(frame[::-1], "y"),
    )
    z, x, y, year = first_draw(frame.dropna(), 5)[["z", "x1", "y", "year"]].to_numpy().T
    slope = z @ y / (z @ x)
    error = np.linalg.norm(np.bincount(year.astype(int), z * (y - slope * x))) / abs(
        z @ x
    )
    model = sp.RecursiveDemeaningIV(cov=DriscollKraay(0))
    result = inference.block_bootstrap(model, X[["x1"]], Y, **BLOCKS)
    assert_allclose(result.t_draws.iloc[0], (slope - result.coef) / error)


@pytest.mark.parametrize(
    "step", [sp.ForwardDemeaner(), sp.BackwardDemeaner(), sp.FirstDifferencer()]
)
@pytest.mark.parametrize("nested", [False, True])
def test_block_bootstrap_runs_a_demeaning_step_once(step, nested):
    pipe = sp.make_panel_pipeline(step, sp.PooledOLS())
    found, expected = (
        inference.block_bootstrap(model, table, Y, **BLOCKS).t_draws
        for model, table in (
            (make_pipeline(pipe) if nested else pipe, X),
            (sp.PooledOLS(), step.fit_transform(X)),
        )
    )
    assert_allclose(found, expected)


def test_sign_changes_in_chunks_equal_those_at_once(monkeypatch):
    def run():
        result = inference.sample_split(
            sp.PooledOLS(),
            X,
            Y - X @ [1.5, -0.5],
            "year",
            method="sign",
            n_draws=999,
            random_state=0,
        )
        return result.summary().to_frame()

    expected = run()
    monkeypatch.setattr(inference._sample_split, "_CHUNK", 170)
    assert_allclose(run(), expected)


def test_absurd_numbers_of_draws_are_refused():
    many = 10**12
    for procedure in (
        inference.entity_bootstrap,
        inference.block_bootstrap,
        inference.wild_cluster_bootstrap,
    ):
        with pytest.raises(ValueError, match="n_boot"):
            procedure(TWO_WAY, X, Y, n_boot=many)
    with pytest.raises(ValueError, match="n_boot"):
        inference.hausman_test(TWO_WAY, sp.PooledOLS(), X, Y, n_boot=many)
    with pytest.raises(ValueError, match="Lower n_draws"):
        inference.sample_split(
            sp.PooledOLS(), X, Y, "year", method="sign", n_draws=many
        )
    few = inference.wild_cluster_bootstrap(TWO_WAY, X, Y, TimeBlocks(6), n_boot=many)
    assert len(few.t_draws) == 64


@pytest.mark.parametrize("cov", ["cluster", Clustered("firm", "year")], ids=repr)
def test_block_bootstrap_warns_of_clusters_that_it_does_not_resample(cov):
    with pytest.warns(InferenceWarning, match="too narrow.*DriscollKraay"):
        inference.block_bootstrap(sp.FixedEffects(cov=cov), X, Y, **BLOCKS)


def test_hausman_from_scores_equals_one_stacked_regression():
    models = TWO_WAY, sp.FixedEffects()
    test = inference.hausman_test(*models, X, Y, method="scores")
    firms, gap, pulls = dummies(FRAME, ["firm"]), 0.0, 0.0
    for sign, terms in ((1, ["firm", "year"]), (-1, ["firm"])):
        ols = dummy_ols(FRAME, ["x1", "x2"], terms)
        scores = np.linalg.pinv(ols.design, 1e-11)[:2] * (Y.to_numpy() - ols.fitted)
        gap, pulls = gap + sign * ols.coef, pulls + sign * scores @ firms
    assert_allclose(
        test.statistic, gap @ np.linalg.solve(pulls @ pulls.T * 40 / 39, gap)
    )

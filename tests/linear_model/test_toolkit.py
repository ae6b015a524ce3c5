"""The methods without a stored case, against independent computations."""

import pickle
from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from helpers import IDS, dummies, dummy_ols, few_clusters, messy_panel, seeds
from hypothesis import given, settings
from numpy.testing import assert_allclose
from scipy import linalg, stats
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import QuantileRegressor

import skpanel as sp
from skpanel import inference
from skpanel._numerics import quantile
from skpanel.covariance import NeweyWest

FRAME = messy_panel(n_firms=80, missing=0.15).reset_index(drop=True)
NOISE = np.random.default_rng(5).normal(size=(3, len(FRAME)))
FRAME = FRAME.assign(
    z=FRAME["x1"] + NOISE[0], v=FRAME["x1"] + 2 * NOISE[1], k=1.0 + FRAME["industry"]
)
X, Y = FRAME[["x1", "x2"]].to_numpy(), FRAME["y"].to_numpy()
F = {"formula": "y ~ x1 + x2", **IDS}
SAME = FRAME["firm"].to_numpy()[:, None] == FRAME["firm"].to_numpy()
APART = np.abs(FRAME["year"].to_numpy()[:, None] - FRAME["year"].to_numpy())


def gls(design, y, cov):
    weighted = np.linalg.solve(cov, design)
    bread = np.linalg.pinv(design.T @ weighted, 1e-12)
    return bread @ weighted.T @ y, bread


def two_stage(x, z, y):
    fitted = z @ np.linalg.lstsq(z, x, rcond=None)[0]
    return np.linalg.lstsq(fitted, y, rcond=None)[0]


def shifted(frame, k):
    other = frame.assign(year=frame["year"] + k)
    return frame[["firm", "year"]].merge(other, how="left").select_dtypes("number")


@settings(max_examples=10)
@given(seeds)
@few_clusters
def test_quantiles_reach_the_linear_programmes_minimum(seed):
    frame, tau = (
        messy_panel(seed).round({"y": seed % 3, "x2": 0}),
        0.05 + seed % 10 / 10,
    )
    model = sp.QuantileRegression(tau, **F).fit(frame, sample_weight="w")
    peer = QuantileRegressor(quantile=tau, alpha=0).fit(
        frame[["x1", "x2"]], frame["y"], frame["w"]
    )
    errors = (frame["y"] - peer.predict(frame[["x1", "x2"]])) * frame["w"]
    assert_allclose(model.objective_, quantile.check_loss(errors.to_numpy(), tau), 1e-9)


@pytest.mark.parametrize("tau", [0.02, 0.5, 0.9])
@few_clusters
def test_setting_rows_aside_changes_no_quantile(tau, monkeypatch):
    random = np.random.default_rng(0)
    x = np.column_stack([random.lognormal(size=30_000), random.random(30_000) < 0.001])
    y = x[:, 0] * random.standard_t(2, 30_000)
    found = sp.QuantileRegression(tau).fit(x, y).objective_
    monkeypatch.setattr(quantile, "_DIRECT", np.inf)
    assert_allclose(found, sp.QuantileRegression(tau).fit(x, y).objective_, 1e-9)


@few_clusters
def test_trimmed_squares_equal_the_best_of_all_subsets():
    frame = FRAME[:13]
    model = sp.LeastTrimmedSquares(0.6, random_state=0, **F).fit(
        frame, sample_weight="w"
    )
    subsets = (
        frame.iloc[list(rows)].assign(one=1)
        for rows in combinations(range(13), model.n_kept_)
    )
    assert_allclose(
        model.objective_,
        min(dummy_ols(s, ["x1", "x2", "one"], [], s["w"]).ssr for s in subsets),
    )


@pytest.mark.parametrize("effects", [[], ["firm"], ["firm", "year"]])
@pytest.mark.parametrize("errors", ["ar1", "auto"])
def test_feasible_gls_equals_dense_gls(errors, effects):
    frame = FRAME.assign(
        y=FRAME.sort_values("year").groupby("firm")["y"].cumsum() / 3 + NOISE[2]
    )
    model = sp.FeasibleGLS(
        errors, "firm" in effects, time_effects="year" in effects, **F
    ).fit(frame, sample_weight="k")
    nugget, rho, trend, _ = model.error_model_
    clock = FRAME["year"].to_numpy() - 2000.0
    cov = SAME * (
        nugget * (APART == 0) + rho**APART / (1 - rho) + trend * np.outer(clock, clock)
    )
    design = np.column_stack(
        [X, dummies(frame, effects) if effects else np.ones(len(X))]
    )
    if errors == "ar1" or effects:  # or else the origin of the entities' trends matters
        assert_allclose(
            model.coef_,
            gls(design, frame["y"], cov / np.sqrt(np.outer(frame["k"], frame["k"])))[0][
                :2
            ],
            1e-6,
        )
    assert_allclose(np.average(model.residuals(frame), weights=frame["k"]), 0, atol=0.5)


def test_a_free_covariance_on_an_unbalanced_panel():
    model = sp.FeasibleGLS("unstructured", cov="iid", **F).fit(FRAME)
    design, years = (
        np.column_stack([X, np.ones(len(X))]),
        FRAME["year"].to_numpy() - 2000,
    )
    wide = FRAME.assign(e=Y - design @ np.linalg.lstsq(design, Y, rcond=None)[0]).pivot(
        index="firm", columns="year", values="e"
    )
    omega = np.nanmean(wide.to_numpy()[:, :, None] * wide.to_numpy()[:, None], axis=0)
    coef, bread = gls(design, Y, SAME * omega[np.ix_(years, years)])
    assert_allclose(
        [model.coef_, model.std_errors_], [coef[:2], np.diag(bread)[:2] ** 0.5]
    )


@pytest.mark.filterwarnings("ignore:A typical entity")
def test_entity_variances_are_weights():
    model = sp.FeasibleGLS("heteroskedastic", True, **F).fit(FRAME)
    weights = 1 / FRAME["firm"].map(model.entity_variances_)
    assert_allclose(
        model.cov_, sp.FixedEffects(**F).fit(FRAME, sample_weight=weights).cov_
    )


@pytest.mark.slow
def test_the_weighted_likelihood_of_random_effects_is_at_its_maximum():
    model = sp.RandomEffects(True, method="ml", **F).fit(FRAME, sample_weight="w")
    means = (
        FRAME[["x1", "x2"]]
        .mul(FRAME["w"], axis=0)
        .groupby(FRAME["firm"])
        .transform("sum")
    )
    design = np.column_stack(
        [
            X,
            means.div(FRAME.groupby("firm")["w"].transform("sum"), axis=0),
            np.ones(len(X)),
        ]
    )

    def value(e, u):
        cov = np.diag(e / FRAME["w"]) + u * SAME
        return stats.multivariate_normal.logpdf(Y, design @ gls(design, Y, cov)[0], cov)

    e, u = model.sigma2_e_, model.sigma2_u_
    assert_allclose(model.log_likelihood_, value(e, u))
    assert all(
        value(e * a, u * b) < value(e, u)
        for a, b in [(1.01, 1), (0.99, 1), (1, 1.01), (1, 0.99)]
    )


def test_a_system_with_gaps_equals_dense_gls():
    frame = messy_panel(n_firms=3, n_years=40, missing=0.1).reset_index(drop=True)
    model = pickle.loads(pickle.dumps(sp.SeeminglyUnrelated(**F).fit(frame)))
    own, codes = dummies(frame, ["firm"]), frame.groupby("firm").ngroup().to_numpy()
    design = np.column_stack(
        [*(own[:, [i]] * frame[["x1", "x2"]] for i in range(3)), own]
    )
    cov = (
        frame[["year"]].to_numpy() == frame["year"].to_numpy()
    ) * model.error_cov_.to_numpy()[np.ix_(codes, codes)]
    coef, bread = gls(design, frame["y"], cov)
    assert_allclose(
        model.summary().to_frame().iloc[:, :2].T, [coef, np.diag(bread) ** 0.5]
    )
    assert_allclose(model.predict(frame), design @ coef)
    scores = (
        design * np.linalg.solve(cov, frame["y"] - design @ coef)[:, None]
    ).T @ dummies(frame, ["year"])
    assert_allclose(
        model.set_params(cov="robust").fit(frame)._cov,
        bread @ scores @ scores.T @ bread,
        atol=1e-12,
    )


def factor_panel(seed=0, n_assets=12, n_periods=90):
    random = np.random.default_rng(seed)
    f, betas = (
        random.normal(0.6, 1, (n_periods, 2)),
        random.normal(1, 0.6, (2, n_assets)),
    )
    returns = f @ betas + random.normal(size=(n_periods, n_assets))
    year, firm = np.divmod(np.arange(returns.size), n_assets)
    columns = {
        "firm": firm,
        "year": year,
        "y": returns.ravel(),
        "x1": f[year, 0],
        "x2": f[year, 1],
    }
    return pd.DataFrame(columns).sample(frac=1, random_state=0), returns, f


def test_two_passes_equal_shankens_formula():
    frame, returns, f = factor_panel()
    model, design = (
        sp.TwoPassFamaMacBeth(**F).fit(frame),
        np.column_stack([f, np.ones(len(f))]),
    )
    lines = np.linalg.lstsq(design, returns, rcond=None)[0]
    solver = np.linalg.pinv(np.column_stack([lines[:2].T, np.ones(12)]))
    premia, spread = solver @ returns.mean(axis=0), np.cov(f.T)
    c = premia[:2] @ np.linalg.solve(spread, premia[:2])
    cov = (1 + c) * solver @ np.cov(
        (returns - design @ lines).T
    ) @ solver.T + linalg.block_diag(spread, 0)
    assert_allclose(model.coef_, premia[:2])
    assert_allclose(model._cov, cov / len(f))
    with pytest.raises(ValueError, match="differs across entities"):
        model.fit(FRAME)


@pytest.mark.parametrize(("window", "full"), [(12, False), (None, False), (12, True)])
def test_betas_equal_a_loop_and_continue_on_later_rows(window, full):
    frame = factor_panel(1, 4, 40)[0].iloc[:140].reset_index(drop=True)
    frame.loc[::15, "y"] = np.nan
    step = sp.RollingBetas("y", window, min_periods=6, full_sample=full, **IDS)
    found, expected = step.fit_transform(frame), []
    for firm, year in frame[["firm", "year"]].to_numpy():
        rows = frame[
            (frame["firm"] == firm)
            & (full | frame["year"].between(year - (window or 99), year - 1))
        ].dropna()
        expected.append(
            dummy_ols(rows, ["x1", "x2"], ["firm"]).coef
            if len(rows) >= 6
            else [np.nan] * 2
        )
    assert_allclose(found, expected, 1e-8)
    late = frame["year"] > 30
    assert_allclose(step.fit(frame[~late]).transform(frame[late]), found[late], 1e-8)


def test_trimming_leaves_rows_out():
    pipe = sp.make_panel_pipeline(sp.Trimmer(0.1, 0.9), sp.PooledOLS(), **IDS)
    pipe.fit(FRAME[["firm", "year", "x1"]], FRAME["y"])
    assert np.array_equal(
        pipe[-1].sample_mask_, FRAME["x1"].between(*FRAME["x1"].quantile([0.1, 0.9]))
    )


def test_instruments_after_each_transformation():
    formula, before, second = (
        "y ~ x2 | x1 ~ z + v",
        shifted(FRAME, 1),
        shifted(FRAME, 2),
    )
    changes = (FRAME.select_dtypes("number") - before).dropna()
    model = sp.FirstDifferenceIV(formula=formula, **IDS).fit(FRAME)
    assert_allclose(
        model.coef_,
        two_stage(
            changes[["x1", "x2"]], changes[["x2", "z", "v"]].to_numpy(), changes["y"]
        ),
    )
    rows = changes.assign(past=second["x1"]).dropna()
    rows["past"] -= rows["past"].mean()  # the differenced equation has no constant
    expected = two_stage(rows[["x1", "x2"]], rows[["x2", "past"]].to_numpy(), rows["y"])
    with pytest.warns(Warning, match="weak"):
        assert_allclose(
            sp.MeasurementErrorIV("x1", n_lags=1, **F).fit(FRAME).coef_, expected
        )
    model = sp.RandomEffectsIV(formula=formula, **IDS).fit(FRAME)
    table = FRAME[["x1", "x2", "z", "v", "y"]].assign(one=1.0)
    table -= (
        table.groupby(FRAME["firm"])
        .transform("mean")
        .mul(FRAME["firm"].map(model.theta_), axis=0)
    )
    assert_allclose(
        model.coef_,
        two_stage(
            table[["x1", "x2", "one"]],
            table[["x2", "z", "v", "one"]].to_numpy(),
            table["y"],
        )[:2],
    )
    within = sp.FixedEffectsIV(formula=formula, **IDS).fit(FRAME).residuals(FRAME)
    assert_allclose(model.sigma2_e_, within @ within / (len(FRAME) - 82))
    long = (FRAME.select_dtypes("number") - shifted(FRAME, 3)).dropna()
    assert_allclose(
        sp.FirstDifferenceOLS(length=3, **F).fit(FRAME).coef_,
        dummy_ols(long, ["x1", "x2"], []).coef,
    )


def test_iterated_gmm_reports_its_rounds(monkeypatch):
    model = sp.FixedEffectsIV(formula="y ~ x2 | firm | x1 ~ z + v", method="iterated")
    needed = model.fit(FRAME).n_iter_
    assert model.converged_ is True and needed > 1
    monkeypatch.setattr("skpanel._steps.linear.two_stage._MOST_ROUNDS", needed - 1)
    with pytest.warns(ConvergenceWarning, match="Iterated GMM did not converge"):
        model.fit(FRAME)
    assert model.converged_ is False and model.n_iter_ == needed - 1
    assert not hasattr(model.set_params(method="gmm").fit(FRAME), "converged_")


def test_iterated_gmm_is_a_fixed_point():
    model = sp.FixedEffectsIV(
        formula="y ~ x2 | firm | x1 ~ z + v", method="iterated"
    ).fit(FRAME)
    table = FRAME.select_dtypes("number") - FRAME.select_dtypes("number").groupby(
        FRAME["firm"]
    ).transform("mean")
    x, z = table[["x1", "x2"]].to_numpy(), table[["x2", "z", "v"]]
    sums = (
        z.mul(table["y"] - x @ model.coef_, axis=0)
        .groupby(FRAME["firm"])
        .sum()
        .to_numpy()
    )
    assert_allclose(
        model.coef_,
        gls(z.to_numpy().T @ x, z.to_numpy().T @ table["y"], sums.T @ sums)[0],
    )


@pytest.mark.filterwarnings("ignore:The instruments are weak")
@pytest.mark.parametrize("instruments", ["z + v", "z", "w"])
def test_anderson_rubin_is_a_wald_test_and_its_set_ends_at_the_level(instruments):
    model = sp.FixedEffectsIV(formula=f"y ~ x2 | firm + year | x1 ~ {instruments}").fit(
        FRAME
    )
    test = inference.anderson_rubin_test(model, FRAME, value=0.4)
    reduced = sp.FixedEffects(
        formula=f"y - 0.4 * x1 ~ x2 + {instruments} | firm + year"
    ).fit(FRAME)
    assert_allclose(
        test.pvalue,
        inference.wald_test(reduced, instruments.split(" + "), form="f").pvalue,
    )
    ends = np.ravel(test.confidence_set)
    assert np.isinf(ends).any() == (instruments == "w")
    for end in ends[np.isfinite(ends)]:
        assert_allclose(
            inference.anderson_rubin_test(model, FRAME, value=end).pvalue, 0.05
        )
    if len(instruments) == 1:
        assert_allclose(model.effective_f_, model.first_stage_["f_robust"])


def test_the_effective_f():
    model = sp.FixedEffectsIV(formula="y ~ 1 | firm | x1 ~ z + v").fit(FRAME)
    first = sp.FixedEffects(formula="x1 ~ z + v | firm").fit(FRAME)
    z = (
        FRAME[["z", "v"]] - FRAME.groupby("firm")[["z", "v"]].transform("mean")
    ).to_numpy()
    assert_allclose(
        model.effective_f_,
        first.coef_ @ z.T @ z @ first.coef_ / np.trace(first.cov_ @ z.T @ z),
    )


def test_uniform_weights_over_all_lags_are_clusters():
    found = sp.PooledOLS(cov=NeweyWest(9, "uniform"), **F).fit(FRAME).cov_
    n = len(FRAME)
    assert_allclose(
        found * 80 / 79 * (n - 1) / (n - 3), sp.PooledOLS(**F).fit(FRAME).cov_
    )


@pytest.mark.parametrize("effects", ["0", "firm", "firm + year + region"])
def test_a_studentized_residual_is_the_t_of_a_dummy(effects):
    model = sp.FixedEffects(formula=f"y ~ x1 | {effects}", cov="iid", **IDS)
    found = inference.studentized_residuals(model, FRAME, sample_weight="w")
    for row in (0, 57):
        model.set_params(formula=f"y ~ own + x1 | {effects}").fit(
            FRAME.assign(own=FRAME.index == row), sample_weight="w"
        )
        assert_allclose(found[row], model.coef_[0] / model.std_errors_[0])


@pytest.mark.parametrize("effects", [[], ["firm"], ["firm", "year"]])
def test_poolability_is_an_f_test_on_dummies(effects):
    test = inference.poolability_test(
        sp.FixedEffects(formula=f"y ~ x1 | {'+'.join(effects) or 0}", **IDS), FRAME
    )
    small = dummy_ols(FRAME.assign(one=1), ["x1", "one"], effects)
    large = np.hstack(
        [small.design, dummies(FRAME, ["firm"]), dummies(FRAME, ["firm"]) * X[:, :1]]
    )
    ssr, ranks = (
        np.sum((Y - large @ np.linalg.lstsq(large, Y, rcond=1e-10)[0]) ** 2),
        list(map(np.linalg.matrix_rank, (small.design, large))),
    )
    assert test.df == (ranks[1] - ranks[0], len(Y) - ranks[1])
    assert_allclose(test.statistic, (small.ssr - ssr) / test.df[0] / (ssr / test.df[1]))


def test_the_books_statistics_on_a_balanced_panel():
    frame = messy_panel(missing=0).sort_values(["firm", "year"])
    model, errors = (
        sp.FixedEffects(**F),
        (frame["y"] - dummy_ols(frame, ["x1", "x2"], ["firm"]).fitted).to_numpy(),
    )
    r2 = np.corrcoef(errors**2, frame["x1"])[0, 1] ** 2
    assert_allclose(
        inference.heteroskedasticity_test(model, frame, columns="x1").statistic,
        40 * 6 * r2,
    )
    assert_allclose(
        inference.durbin_watson(model, frame).statistic,
        np.sum(np.diff(errors.reshape(40, 7)) ** 2) / (errors @ errors),
    )

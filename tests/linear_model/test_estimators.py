"""The standard estimators against dummy regressions and peers, on messy panels."""

import numpy as np
import pandas as pd
import pytest
from helpers import COLUMNS, IDS, dummies, dummy_ols, indexed, messy_panel, seeds
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import skpanel as sp
from skpanel.covariance import Clustered, NeweyWest
from skpanel.exceptions import CollinearityWarning, InferenceWarning

FRAME = messy_panel(shock=0.3)
X, Y = indexed(FRAME)
W = FRAME["w"].to_numpy()


@given(
    seeds,
    st.booleans(),
    st.booleans(),
    st.sampled_from([[], ["region"], ["region", ("industry", "year")]]),
    st.booleans(),
)
def test_fixed_effects_equal_dummy_ols(seed, entity, time, absorb, weighted):
    frame = messy_panel(seed, missing=0.45).assign(one=0)
    table = frame[COLUMNS + [n for n in ("industry", "region") if n in str(absorb)]]
    weights = frame["w"] if weighted else None
    model = sp.FixedEffects(entity, time, absorb, **IDS).fit(table, frame["y"], weights)
    terms = ["one", *["firm"] * entity, *["year"] * time, *absorb]
    expected = dummy_ols(frame, ["x1", "x2"], terms, weights)
    assert_allclose(model.coef_, expected.coef, rtol=1e-8)
    assert_allclose(model.predict(table), expected.fitted, atol=1e-8)


def test_effects_add_up_and_need_no_regressors():
    model = sp.FixedEffects(time_effects=True).fit(None, Y)
    total = FRAME["firm"].map(model.entity_effects_) + FRAME["year"].map(
        model.time_effects_
    )
    assert_allclose(total, dummy_ols(FRAME, [], ["firm", "year"]).fitted)
    assert abs(FRAME["year"].map(model.time_effects_).mean()) < 1e-12


def test_singletons_are_counted_or_kept():
    frame = messy_panel(missing=0.65)
    alone = (frame.groupby("firm")["y"].transform("size") == 1).to_numpy()
    dropped, kept = (
        sp.FixedEffects(drop_singletons=drop).fit(*indexed(frame))
        for drop in (True, False)
    )
    assert dropped.n_dropped_ == {"singleton": alone.sum()}
    assert (dropped.sample_mask_ == ~alone).all()
    assert_allclose(dropped.cov_, sp.FixedEffects().fit(*indexed(frame[~alone])).cov_)
    assert kept.inference_df_ == dropped.inference_df_ + alone.sum()
    with pytest.raises(ValueError, match=r"No row is left.*singleton"):
        sp.FixedEffects().fit(*indexed(frame[alone]))


def test_each_block_of_firms_and_years_has_its_own_normalisation():
    frame = messy_panel(missing=0.0)
    frame["year"] += 10 * frame["group"]
    model = sp.FixedEffects(time_effects=True, cov="iid").fit(*indexed(frame))
    design = dummy_ols(frame, ["x1", "x2"], ["firm", "year"]).design
    assert model.inference_df_ == len(frame) - np.linalg.matrix_rank(design)


def test_a_large_mean_costs_no_digits():
    shifted = sp.PooledOLS().fit(X + 1e7, Y)
    assert_allclose(
        shifted.std_errors_, sp.PooledOLS().fit(X, Y).std_errors_, rtol=1e-7
    )


def test_size_is_no_obstacle():
    random = np.random.default_rng(0)
    cells = random.choice(5000 * 2000, 100_000, replace=False)
    index = pd.MultiIndex.from_arrays(np.divmod(cells, 2000))
    x = random.normal(size=len(cells))
    y = pd.Series(2 * x + cells // 2000 + np.sin(cells % 2000), index)
    assert_allclose(sp.FixedEffects(time_effects=True).fit(x[:, None], y).coef_, 2)


@pytest.mark.parametrize("name", ["PooledOLS", "FirstDifferenceOLS"])
@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_weights_as_in_linearmodels(name):
    peer = getattr(pytest.importorskip("linearmodels"), name)
    table, y = X.assign(w=W).sort_index(), Y.sort_index()
    expected = peer(y, table[X.columns], weights=table["w"]).fit()
    model = getattr(sp, name)(fit_intercept=False, cov="iid").fit(X, Y, W)
    assert_allclose(model.coef_, expected.params)
    assert_allclose(model.std_errors_, expected.std_errors)


def test_weighted_random_effects_are_gls_with_the_best_linear_prediction():
    model = sp.RandomEffects(cov="iid").fit(X, Y, W)
    firms, design = dummies(FRAME, ["firm"]), np.column_stack([X, np.ones(len(X))])
    precision = np.linalg.inv(
        np.diag(model.sigma2_e_ / W) + model.sigma2_u_ * firms @ firms.T
    )
    coef = np.linalg.solve(design.T @ precision @ design, design.T @ precision @ Y)
    assert_allclose([*model.coef_, model.intercept_], coef)
    effects = model.sigma2_u_ * firms.T @ precision @ (Y - design @ coef)
    assert_allclose(model.predict(X), design @ coef + firms @ effects)


def test_mundlak_slopes_are_the_within_ones():
    model = sp.RandomEffects(mundlak=True).fit(X, Y, W)
    assert_allclose(model.coef_[:2], sp.FixedEffects().fit(X, Y, W).coef_)
    assert model.score(X, Y) > sp.PooledOLS().fit(X, Y).score(X, Y)


def test_hausman_taylor_recovers_an_endogenous_constant():
    random = np.random.default_rng(0)
    firm, year = np.divmod(random.permutation(30_000)[:20_000], 6)
    u, common, noise = random.normal(size=(3, 5000))[:, firm]
    table = pd.DataFrame({"firm": firm, "year": year, "z": u + common + noise})
    table["x1"], table["x2"] = random.normal(size=(2, len(firm))) + np.array(
        [common, u]
    )
    y = table[["z", "x1", "x2"]].sum(axis=1) + u + random.normal(size=len(firm))
    model = sp.HausmanTaylor(["z", "x2"], **IDS).fit(table, y)
    assert (abs(model.coef_ - 1) < 3 * model.std_errors_).all()
    assert_allclose([model.sigma2_u_, model.sigma2_e_], 1, rtol=0.1)
    with pytest.raises(ValueError, match="not identified"):
        model.set_params(endog=["z", "x1", "x2"]).fit(table, y)


def test_differences_never_span_rows_left_out():
    holed = X.assign(x1=X["x1"].where(FRAME["year"].to_numpy() % 2 == 0))
    with pytest.raises(ValueError, match="consecutive periods"):
        sp.FirstDifferenceOLS().fit(holed, Y)


@pytest.mark.parametrize("option", ["fit_intercept", "time_effects"])
def test_first_differences_predict_levels(option):
    y = X @ [1, 2] + 0.5 * FRAME["year"].to_numpy() + FRAME["industry"].to_numpy()
    model = sp.FirstDifferenceOLS(**{option: True}).fit(X, y)
    assert_allclose(model.predict(X), y)


def test_fama_macbeth_names_a_market_factor_and_counts_thin_periods():
    frame = FRAME[(FRAME["year"] != 2003) | (FRAME["firm"] < "f003")]
    frame = frame.assign(market=np.sin(frame["year"]))
    with pytest.warns(CollinearityWarning, match="'market'"):
        model = sp.FamaMacBeth(cov=NeweyWest(1)).fit(
            *indexed(frame, ["market", "x1", "x2"])
        )
    parts = [part.assign(one=0) for year, part in frame.groupby("year") if year != 2003]
    fits = [dummy_ols(part, ["x1", "x2"], ["one"]) for part in parts]
    slopes = np.array([fit.coef for fit in fits])
    assert model.n_skipped_periods_ == 1
    assert_allclose(model.period_coefs_[["x1", "x2"]], slopes)
    totals = [part["y"].var(ddof=0) * len(part) for part in parts]
    assert_allclose(
        model.mean_r2_, 1 - np.mean([fit.ssr for fit in fits] / np.array(totals))
    )
    gaps = slopes - slopes.mean(axis=0)
    neighbours = (gaps[1:] * gaps[:-1])[[0, 1, 3, 4]].sum(axis=0)
    assert_allclose(
        model.std_errors_[1:] ** 2, ((gaps**2).sum(axis=0) + neighbours) / 30
    )


def instrumented(seed=0, strength=1.0):
    frame = messy_panel(seed, n_firms=80, missing=0.2, shock=0.0).reset_index(drop=True)
    frame["z1"], frame["z2"], shock = np.random.default_rng(seed + 1).normal(
        size=(3, len(frame))
    )
    frame["x1"] += strength * (frame["z1"] + frame["z2"]) + shock
    return frame.assign(y=frame["y"] + shock)


@pytest.mark.parametrize("method", ["2sls", "gmm"])
@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_iv_equals_linearmodels_on_dummies(method):
    iv = pytest.importorskip("linearmodels.iv")
    frame = instrumented()
    model = sp.FixedEffectsIV(
        "x1", ["z1", "z2"], method=method, time_effects=True, **IDS
    )
    model.fit(frame[[*COLUMNS, "z1", "z2"]], frame["y"], frame["w"])
    names = ["y", "x1", "x2", "z1", "z2"]
    free = pd.DataFrame(
        {
            n: frame[n] - dummy_ols(frame, [], ["firm", "year"], frame["w"], n).fitted
            for n in names
        }
    )
    data, clusters = (
        (free["y"], free["x2"], free["x1"], free[names[3:]]),
        frame["firm"].factorize()[0],
    )
    options = (
        {"weight_type": "clustered", "clusters": clusters} if method == "gmm" else {}
    )
    peer = (iv.IVGMM if options else iv.IV2SLS)(*data, weights=frame["w"], **options)
    peer = peer.fit(cov_type="clustered", clusters=clusters)
    factor = 80 / 79 * (len(frame) - 1) / (len(frame) - 9)
    assert_allclose(model.coef_, peer.params[["x1", "x2"]])
    assert_allclose(model.std_errors_, factor**0.5 * peer.std_errors[["x1", "x2"]])


def test_endogeneity_test_is_the_control_function():
    frame = instrumented()
    model = sp.FixedEffectsIV("x1", ["z1", "z2"], **IDS)
    model.fit(frame[[*COLUMNS, "z1", "z2"]], frame["y"])
    first = dummy_ols(frame, ["x2", "z1", "z2"], ["firm"], outcome="x1")
    control = sp.FixedEffects(**IDS).fit(
        frame[COLUMNS].assign(v=frame["x1"] - first.fitted), frame["y"]
    )
    assert_allclose(
        model.endogeneity_.pvalue, control.summary().to_frame().loc["v", "p_value"]
    )


def test_weak_and_absent_instruments():
    frame = instrumented(strength=0.0)
    model = sp.FixedEffectsIV("x1", "z1", **IDS)
    with pytest.warns(InferenceWarning, match="weak for 'x1'"):
        model.fit(frame[[*COLUMNS, "z1"]], frame["y"])
    with pytest.raises(ValueError, match="not identified"):
        model.fit(frame[COLUMNS].assign(z1=frame["industry"]), frame["y"])
    with pytest.raises(ValueError, match="endog= names 'x3'"):
        model.set_params(endog="x3").fit(frame[[*COLUMNS, "z1"]], frame["y"])


def test_between_needs_clusters_of_whole_entities():
    with pytest.raises(ValueError, match="'year' varies within entities"):
        sp.BetweenOLS(cov=Clustered("year")).fit(X, Y)


def test_unused_levels_of_an_index_count_for_nothing():
    kept = (FRAME["firm"] < "f020").to_numpy()
    assert sp.FixedEffects().fit(X[kept], Y[kept]).inference_df_ == 19


def test_the_square_of_the_year_is_no_collinearity():
    year = FRAME["year"].to_numpy()
    raw, centred = (
        sp.FixedEffects().fit(X.assign(t=t, square=t**2), Y)
        for t in (year, year - 2003)
    )
    assert_allclose(raw.std_errors_[-1], centred.std_errors_[-1], rtol=1e-6)


def test_the_summary_says_which_statistic_it_shows():
    text = str(sp.FixedEffects().fit(X, Y).summary())
    assert all(
        f"R2, {kind}" in text
        for kind in ("with effects", "within", "between", "overall")
    )
    frame = instrumented()
    model = sp.FixedEffectsIV("x1", "z1", **IDS).fit(
        frame[[*COLUMNS, "z1"]], frame["y"]
    )
    first = sp.FixedEffects(**IDS).fit(frame[["firm", "year", "x2", "z1"]], frame["x1"])
    assert f"plain, {(first.coef_[1] / first.std_errors_[1]) ** 2:.2f} robust" in str(
        model.summary()
    )

"""Rounding, levels, outliers and missing values in the likelihoods and robust fits."""

import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from registry.cases import ESTIMATORS
from sklearn.exceptions import ConvergenceWarning

import skpanel as sp
from skpanel.exceptions import (
    FewClustersWarning,
    InferenceWarning,
    PanelStructureWarning,
)
from skpanel.inference import likelihood_ratio_test

IDS = {"entity": "firm", "time": "year"}


def draws(names, count=600, seed=0):
    values = np.random.default_rng(seed).normal(size=(count, len(names)))
    frame = pd.DataFrame(values, columns=list(names))
    return frame.assign(firm=frame.index // 6, year=frame.index % 6)


def spells():
    frame = draws("xz", 300)
    life = np.random.default_rng(1).exponential(np.exp(-0.8 * frame["x"]))
    return frame.assign(t=1 + life, exit=frame["z"] < 0.8, side=frame.index % 3)


def by_month():
    frame = spells()
    months = np.ceil(4 * (frame["t"] - 1)).clip(1, 24).astype(int)
    rows = frame.loc[frame.index.repeat(months)].assign(firm=lambda f: f.index)
    rows["year"] = rows.groupby("firm").cumcount().to_numpy() + 1
    rows["exit"] &= rows["year"].to_numpy() == months[rows["firm"]].to_numpy()
    return rows.reset_index(drop=True)


@pytest.mark.parametrize("strata", [None, "side"])
@pytest.mark.parametrize(("x", "t"), [(1500.0, 0.5), (60.0, 0.5), (-1500.0, 99.0)])
def test_cox_ignores_a_row_that_it_predicts_perfectly(x, t, strata):
    frame, model = spells(), sp.CoxRegression("exit", strata=strata, formula="t ~ x")
    expected = model.fit(frame).summary().to_frame()[["coef", "std_error"]]
    wild = pd.DataFrame({"x": [x], "t": t, "exit": True, "side": 1})
    found = model.fit(pd.concat([frame, wild])).summary().to_frame()
    assert_allclose(found[["coef", "std_error"]], expected, 1e-6)


@pytest.mark.parametrize("dtype", ["float64", "float32"])
def test_cox_times_may_differ_by_rounding(dtype):
    rows, model = by_month(), sp.CoxRegression("exit", "start", formula="t ~ x", **IDS)
    whole = rows.assign(t=rows["year"], start=rows["year"] - 1)
    expected = model.fit(whole).log_likelihood_, model.residuals(whole)
    t = (rows["year"] / 12).astype(dtype)
    years = rows.assign(t=t, start=t - np.dtype(dtype).type(1 / 12))
    assert model.fit(years).log_likelihood_ == pytest.approx(expected[0], rel=1e-10)
    assert_allclose(model.residuals(years), expected[1], atol=1e-8)


def test_cox_takes_exits_at_time_zero():
    frame, model = (
        spells().eval("t = t // 1 - 1"),
        sp.CoxRegression("exit", formula="t ~ x"),
    )
    expected = model.fit(frame.eval("t = t + 1")).coef_
    assert_allclose(model.fit(frame).coef_, expected)


def test_martingale_residuals_follow_efrons_rule():
    frame = spells().eval("t = t * 3 // 1")
    model = sp.CoxRegression("exit", formula="t ~ x").fit(frame)
    risk, hazard = np.exp(model.coef_[0] * frame["x"]), 0.0
    for t in frame["t"][frame["exit"]].unique():
        at_risk, tied = frame["t"] >= t, (frame["t"] == t) & frame["exit"]
        for k in range(tied.sum()):
            present = at_risk - tied * k / tied.sum()
            hazard = hazard + present / (present @ risk)
    assert_allclose(model.residuals(frame), frame["exit"] - risk * hazard, atol=1e-10)


@pytest.mark.parametrize("kind", [sp.CoxRegression, sp.ParametricDuration])
def test_short_lives_by_period_need_their_start(kind):
    with pytest.warns(PanelStructureWarning, match="start="):
        kind(event="exit", formula="t ~ x", **IDS).fit(by_month().eval("t = year"))


def test_a_stall_does_not_blame_max_iter():
    with warnings.catch_warnings(record=True) as seen:
        warnings.simplefilter("always")
        sp.CoxRegression(formula="t ~ x").fit(spells().eval("t = exp(-x)"))
    said = [str(w.message) for w in seen if w.category is ConvergenceWarning]
    assert said and "max_iter" not in said[0]


@pytest.mark.parametrize("kind", [sp.Tobit, sp.TruncatedRegression])
def test_a_pile_just_inside_the_limit_is_noticed(kind):
    frame = draws("xe").eval("y = 1.5 + x + e")
    frame["y"] = frame["y"].clip(np.log(2))
    with pytest.warns(PanelStructureWarning, match="use Tobit with lower=0.693147"):
        kind(0.693, formula="y ~ x").fit(frame)


def selected():
    frame = draws("xzuek", 1500).eval("works = x + z + u > 0")
    return frame.assign(
        y=(frame["x"] + frame["u"] / 2 + frame["e"]).where(frame["works"])
    )


def test_the_unselected_may_have_the_log_of_zero():
    frame = selected().assign(wage=lambda f: np.exp(f["y"]).fillna(0))
    fits = [
        sp.Heckman("z", "works", formula=f"{y} ~ x").fit(frame)
        for y in ("y", "log(wage)")
    ]
    assert_allclose(fits[1].coef_, fits[0].coef_)


def test_losing_mostly_unselected_rows_warns():
    frame, model = selected(), sp.Heckman("z", formula="y ~ x + k")
    model.fit(frame.assign(k=frame["k"].where(frame.index % 4 > 0)))
    with pytest.warns(PanelStructureWarning, match="of the unselected rows"):
        model.fit(
            frame.assign(k=frame["k"].where(frame["works"] | (frame.index % 4 == 0)))
        )


@pytest.mark.parametrize("formula", ["y ~ x", None])
@pytest.mark.parametrize(
    "model",
    [
        sp.Heckman("kids", **IDS),
        sp.Heckman("kids", mundlak=True, **IDS),
        sp.FixedEffectsIV("x", "kids", **IDS),
    ],
    ids=str,
)
def test_an_instrument_may_be_text(model, formula):
    frame = selected()
    frame = frame[frame.groupby("firm")["works"].transform("sum") > 1].copy()
    frame["kids"] = 1 * (frame["z"] + frame["x"] > 0)
    found = []
    for kids in (frame["kids"], frame["kids"].map({0: "no", 1: "yes"})):
        X = frame[["firm", "year", "x"]].assign(kids=kids)
        model.set_params(formula=formula).fit(X, frame["y"])
        found.append([*model.coef_, model.score(X, frame["y"]), *model.predict(X)[:5]])
    assert_allclose(*found)


@pytest.mark.parametrize("kind", [sp.FixedEffectsPoisson, sp.RandomEffectsPoisson])
def test_the_margin_of_an_exposure_is_the_derivative_of_predict(kind):
    frame = draws("x").eval("pop = exp(x / 2 + 1)")
    scale = 1 + frame["firm"] % 3
    frame["y"] = np.random.default_rng(0).poisson(2 * scale * frame["pop"] ** 0.7)
    model = kind(exposure="pop", formula="y ~ log(pop)", **IDS).fit(frame)
    rows = frame if kind is sp.FixedEffectsPoisson else frame.assign(firm=-1)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # a new firm has the average effect
        high, low = (
            model.predict(rows.assign(pop=rows["pop"] + h)).mean()
            for h in (1e-5, -1e-5)
        )
    assert model.marginal_effects()["coef"]["pop"] == pytest.approx(
        (high - low) / 2e-5, 1e-5
    )


def test_a_far_scale_column_keeps_finite_slopes():
    frame = draws("xze").eval("y = x + exp(z / 2) * e > 0")
    model = sp.HeteroskedasticProbit("z", formula="y ~ x + z")
    centred = frame.assign(z=frame["z"] - frame["z"].mean())
    expected = model.fit(centred).coef_, model.predict_proba(centred)
    with pytest.warns(InferenceWarning, match="spread at their means"):
        model.fit(frame.eval("z = z + 1e8"))
    assert_allclose(model.coef_, expected[0], 1e-4)
    assert_allclose(model.predict_proba(frame.eval("z = z + 1e8")), expected[1], 1e-4)


@pytest.mark.parametrize(
    "effects",
    ["ind + year + ind^year", "ind^year + side^year", "ind + side + pair + year"],
)
def test_a_likelihood_ratio_counts_effects_that_span_each_other_once(effects):
    frame = draws("xe", 3000).eval("y = x + 2 * e > 0")
    frame = frame.assign(
        ind=frame["firm"] % 4, side=frame["firm"] % 3, pair=frame["firm"] % 6
    )
    written = " + ".join(
        ":".join(f"C({n})" for n in e.split("^")) for e in effects.split(" + ")
    )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of the collinear dummies
        small, absorbed, dummies = (
            sp.FixedEffectsClassifier(formula=f"y ~ x{more}", **IDS).fit(frame)
            for more in ("", f" | {effects}", f" + {written}")
        )
    assert (
        likelihood_ratio_test(small, absorbed).df
        == likelihood_ratio_test(small, dummies).df
    )


@pytest.mark.filterwarnings("ignore::skpanel.exceptions.PanelWarning")
@pytest.mark.parametrize(
    ("small", "large", "y"),
    [
        (sp.CoxRegression("exit"), sp.CoxRegression("other"), "t"),
        (sp.Tobit(1.2), sp.Tobit(1.5), "t"),
        (sp.OrderedClassifier("logit"), sp.OrderedClassifier("probit"), "side"),
        (sp.ParametricDuration("loglogistic"), sp.ParametricDuration(), "t"),
    ],
    ids=str,
)
def test_likelihoods_of_different_laws_are_not_compared(small, large, y):
    frame = spells().eval("other = z < 0")
    small.set_params(formula=f"{y} ~ x").fit(frame)
    large.set_params(formula=f"{y} ~ x + year").fit(frame)
    with pytest.raises(ValueError, match="cannot be compared"):
        likelihood_ratio_test(small, large)


ROBUST = [sp.QuantileRegression(), sp.LeastTrimmedSquares(n_init=20, random_state=0)]


@pytest.mark.parametrize("model", ROBUST, ids=str)
def test_the_size_of_an_outlier_does_not_matter(model):
    frame = draws("xe").eval("y = x + e")
    tables = []
    for wild in (1e3, 1e12):
        frame.loc[3, "y"] = wild
        tables.append(model.set_params(formula="y ~ x").fit(frame).summary().to_frame())
    assert_allclose(
        tables[1][["coef", "std_error"]], tables[0][["coef", "std_error"]], 1e-6
    )


@pytest.mark.slow
@pytest.mark.parametrize("typo", [None, 300.0, 1e10])
def test_trimmed_squares_cover_with_and_without_typos(typo):
    covered = []
    for seed in range(150):
        frame = draws("xe", 500, seed).eval("y = x + e")
        frame.loc[:: 50 if typo else 10**6, "x"] = typo or frame["x"][0]
        model = sp.LeastTrimmedSquares(n_init=10, random_state=0, formula="y ~ x").fit(
            frame
        )
        covered.append(abs(model.coef_[0] - 1) < 1.96 * model.std_errors_[0])
    assert 0.9 <= np.mean(covered) <= 0.99


@pytest.mark.parametrize("cov", ["cluster", "iid"])
def test_a_quantile_with_five_rows_beyond_it_warns(cov):
    with pytest.warns(FewClustersWarning, match="rows beyond the quantile"):
        sp.QuantileRegression(0.99, formula="y ~ x", cov=cov).fit(draws("xy", 500))


@pytest.mark.parametrize(
    "model",
    [sp.Heckman("z"), sp.SwitchingRegression("chosen", "z"), sp.Tobit(-2, scale="x")],
    ids=str,
)
def test_what_rests_on_normal_errors_warns_of_outliers(model):
    frame = selected().eval("chosen = z + k > 0")
    frame.loc[frame["y"].dropna().index[:3], "y"] = 40
    with pytest.warns(Warning) as seen:
        model.set_params(formula="y ~ x").fit(frame)
    assert any("rests on normal errors" in str(w.message) for w in seen)


@pytest.mark.filterwarnings("ignore")
def test_a_pooled_start_that_ran_off_does_not_break_the_count_of_clusters():
    case = next(c for c in ESTIMATORS if str(c).startswith("Tobit(random"))
    X, y = case.data()
    model = case.build().fit(X.assign(x1=X["x1"].mask(X.index == 5, 1e10)), y)
    assert model.effective_clusters_.shape == model.coef_.shape

"""Checks against brute force and peers, and the inputs that have no answer."""

import numpy as np
import pandas as pd
import pytest
from helpers import seeds
from hypothesis import given
from limited.simulated import draw, model_for
from numpy.testing import assert_allclose
from scipy import stats
from scipy.special import expit
from sklearn.exceptions import ConvergenceWarning

import skpanel as sp
from skpanel import inference
from skpanel.covariance import Clustered
from skpanel.exceptions import (
    CollinearityWarning,
    InferenceWarning,
    PanelStructureWarning,
)
from skpanel.plotting import SurvivalDisplay

FRAME = draw(2).reset_index(drop=True)
GRID = np.linspace(-9, 9, 1201)
DENSITY = stats.norm.pdf(GRID) / stats.norm.pdf(GRID).sum()


def test_the_integral_and_the_cross_fit_equal_sums_on_a_grid():
    model = model_for("re-logit").fit(FRAME)
    index = FRAME[["x", "d"]].to_numpy() @ model.coef_ + model.intercept_
    chance = expit(index[:, None] + model.sigma_u_ * GRID)
    own = np.where(FRAME[["logit"]], chance, 1 - chance)
    joint = pd.DataFrame(own).groupby(FRAME["firm"]).prod() * DENSITY
    assert_allclose(model.log_likelihood_, np.log(joint.sum(axis=1)).sum(), 1e-8)
    assert_allclose(
        model.entity_effects_,
        model.sigma_u_ * joint @ GRID / joint.sum(axis=1),
        atol=1e-5,
    )
    # Predictions take the posterior as normal, which is nearly so.
    others = joint.loc[FRAME["firm"]].to_numpy() / own
    panel, found = model._cross_fit(FRAME.assign(firm=-1 - FRAME["firm"]), None, None)
    assert_allclose(
        panel.restore(found),
        (others * chance).sum(axis=1) / others.sum(axis=1),
        atol=0.004,
    )
    shares = FRAME["logit"].value_counts()
    assert_allclose(
        model.pseudo_r2_,
        1 - model.log_likelihood_ / (shares @ np.log(shares / len(FRAME))),
    )
    hits = (chance @ DENSITY > 0.5) == FRAME["logit"]
    assert_allclose(model.hit_rates_, hits.groupby(FRAME["logit"]).mean())


def test_a_frailty_with_late_entry_equals_its_integral():
    frame = draw(3, 2000).groupby("firm").head(1)
    frame = frame[frame["frail"] > frame["entry"]]
    middle = (frame["entry"] + frame["frail"]) / 2
    halves = pd.concat(
        [
            frame.assign(frail=middle, frail_exit=False, year=0),
            frame.assign(entry=middle, year=1),
        ]
    )
    model = model_for("frailty", start="entry").fit(halves)
    index = frame[["x", "d"]].to_numpy() @ model.coef_ + model.intercept_
    before, after = (
        (frame[t].to_numpy() / np.exp(index)) ** (1 / model.scale_)
        for t in ("entry", "frail")
    )
    shape = 1 / model.frailty_variance_
    v = stats.gamma.ppf((np.arange(4000) + 0.5) / 4000, shape, scale=1 / shape)[:, None]
    density = (v * after / model.scale_ / frame["frail"].to_numpy()) ** frame[
        "frail_exit"
    ].to_numpy()
    expected = (density * np.exp(-v * after)).mean(axis=0) / np.exp(-v * before).mean(
        axis=0
    )
    assert_allclose(model.log_likelihood_, np.log(expected).sum(), 1e-3)
    assert_allclose(
        np.diag(model.predict_survival(frame[:5], model.predict(frame[:5]))), 0.5
    )


def test_the_tobits_four_kinds_and_their_errors():
    model = model_for("re-tobit").fit(FRAME)
    theta = model.summary().to_frame()["coef"].to_numpy()

    def kinds(theta, x, d):
        m = theta[0] * x + theta[1] * d + theta[2]
        s = np.hypot(np.exp(theta[3]), np.exp(theta[4] + theta[5] * d))
        low, high = stats.norm.cdf(-1, m, s), stats.norm.sf(1.5, m, s)
        inside = m + s * (
            stats.norm.pdf((-1 - m) / s) - stats.norm.pdf((1.5 - m) / s)
        ) / (1 - low - high)
        return np.mean(
            [m, 1 - low - high, inside, 1.5 * high - low + inside * (1 - low - high)],
            axis=1,
        )

    def effects(theta):
        x, d = FRAME["x"], FRAME["d"]
        slope = (kinds(theta, x + 1e-4, d) - kinds(theta, x - 1e-4, d)) / 2e-4
        return np.column_stack([slope, kinds(theta, x, 1) - kinds(theta, x, 0)]).ravel()

    jacobian = np.array(
        [(effects(theta + h) - effects(theta - h)) / 2e-4 for h in 1e-4 * np.eye(6)]
    ).T
    table = pd.concat(
        map(model.marginal_effects, ["latent", "probability", "conditional", "mean"])
    )
    assert_allclose(table["coef"], effects(theta), 1e-5)
    assert_allclose(
        table["std_error"] ** 2, np.diag(jacobian @ model._cov @ jacobian.T), 1e-4
    )


def test_the_two_iv_methods_agree_when_just_identified():
    ml, steps = (model_for(name).fit(FRAME) for name in ("iv-ml", "iv-steps"))
    assert_allclose(ml.predict_proba(FRAME), steps.predict_proba(FRAME), 1e-5)
    assert_allclose(ml.marginal_effects(), steps.marginal_effects(), 0.01, 1e-6)


def test_the_tobits_intercept_under_cr3_is_at_zero():
    frame, settings = FRAME.assign(x=FRAME["x"] + 20), {"scale": None}
    errors = [
        model_for("het-tobit", cov=Clustered(kind=kind), **settings)
        .fit(frame)
        .intercept_std_error_
        for kind in ("CR1", "CR3")
    ]
    assert_allclose(*errors, 0.03)


def test_the_poissons_marginal_effect_is_its_slope_times_the_mean():
    model = sp.FixedEffectsPoisson(formula="count ~ x | year").fit(FRAME)
    assert_allclose(
        model.marginal_effects()["coef"], model.coef_ * FRAME["count"].mean()
    )


@pytest.mark.filterwarnings("ignore")
def test_cox_with_strata_ties_and_curves_equals_statsmodels():
    peer = pytest.importorskip("statsmodels.api").PHReg
    frame = FRAME.dropna(subset="weibull").assign(
        weibull=lambda f: np.ceil(f["weibull"] * 10) / 10
    )
    for ties in ("efron", "breslow"):
        model = model_for("cox", ties=ties, cov="iid").fit(frame)
        other = peer(
            frame["weibull"],
            frame[["x", "d"]],
            frame["weibull_exit"],
            frame["entry"],
            frame["w"],
            ties=ties,
        ).fit()
        assert_allclose(
            [model.coef_, model.std_errors_], [other.params, other.bse], 1e-6
        )
    rows = frame[frame["w"] == 1.5]
    risk = np.exp(rows[["x", "d"]] @ model.coef_)
    exits = rows["weibull"][rows["weibull_exit"] & (rows["weibull"] <= 1)]
    hazard = sum(
        1 / risk[(rows["entry"] < t) & (rows["weibull"] >= t)].sum() for t in exits
    )
    assert_allclose(
        model.predict_survival(rows, [0, 1]), np.exp(-np.outer(risk, [0, hazard]))
    )
    assert abs(model.residuals(frame).sum()) < 1e-8
    assert_allclose(model.hazard_ratios()[["lower", "upper"]], np.exp(model.conf_int()))
    lines = SurvivalDisplay.from_estimator(model, rows[:2]).ax_.lines
    assert_allclose(
        lines[1].get_ydata()[-1], model.predict_survival(rows[1:2]).iloc[0, -1]
    )


def test_weibull_hazard_ratios_by_the_delta_method():
    model = model_for("weibull").fit(FRAME)
    logs = inference.delta_method(
        model, lambda b: -b[["x", "d"]] / np.exp(b["log_scale"])
    )
    assert_allclose(model.hazard_ratios()[["lower", "upper"]], np.exp(logs.conf_int()))


COX = model_for("cox").fit(FRAME)


@given(seeds)
def test_concordance_counts_pairs(seed):
    frame = draw(seed, 15).dropna(subset="weibull").round({"x": 0})
    frame["weibull"] = np.ceil(frame["weibull"] * 4) / 4
    names = "entry", "weibull", "weibull_exit", "w", "year"
    start, stop, event, strata, weights = (
        frame[name].to_numpy()[:, None] for name in names
    )
    stays = (stop < stop.T) | ((stop == stop.T) & ~event.T)
    pairs = (
        (event & stays & (stop > start.T) & (strata == strata.T))
        * (weights + 1)
        * (weights.T + 1)
    )
    risk = COX.predict(frame)[:, None]
    expected = (pairs * (np.sign(risk - risk.T) + 1) / 2).sum() / pairs.sum()
    assert_allclose(COX.score(frame, sample_weight=frame["year"] + 1), expected)


def test_likelihood_ratios():
    large, small = (
        model_for("het-probit", scale=s).fit(FRAME) for s in (["x", "d"], None)
    )
    test = inference.likelihood_ratio_test(small, large)
    assert_allclose(
        [test.statistic, test.df],
        [2 * (large.log_likelihood_ - small.log_likelihood_), 2],
    )
    mixed, pooled = (
        model_for("re-ordered", random_effects=r).fit(FRAME[:400])
        for r in (True, False)
    )
    test = inference.likelihood_ratio_test(mixed, pooled)
    assert_allclose(test.pvalue, stats.chi2.sf(test.statistic, 1) / 2)
    with pytest.raises(ValueError, match="different rows"):
        inference.likelihood_ratio_test(small, mixed)
    with pytest.raises(ValueError, match="no maximised likelihood"):
        inference.likelihood_ratio_test(model_for("heckit").fit(FRAME), large)


def test_fama_macbeth_logit_is_a_split_by_period():
    model = sp.FixedEffectsClassifier(
        formula="logit ~ x + d", entity="firm", time="year"
    )
    found = inference.sample_split(model, FRAME, by="year")
    slopes = pd.DataFrame([model.fit(rows).coef_ for _, rows in FRAME.groupby("year")])
    assert_allclose([found.coef, found.std_errors], [slopes.mean(), slopes.sem()])


@pytest.mark.parametrize(
    ("name", "rows"),
    [
        ("re-logit", "logit"),
        ("cre-probit", "probit"),
        ("het-probit", "spread"),
        ("iv-ml", "chosen"),
        ("iv-steps", "chosen"),
        ("re-ordered", "ranks == 3"),
        ("multinomial", "choice == 2"),
        ("gamma", "gamma == 0"),
        ("lognormal", "count == 0"),
        ("re-tobit", "censored == -1"),
        ("heckit", "seen != seen"),
        ("heckman", "seen != seen"),
        ("weibull", "~weibull_exit"),
        ("cox", "~weibull_exit"),
    ],
)
def test_separation_gives_no_errors(name, rows):
    frame = FRAME.assign(tell=FRAME.eval(rows) & (FRAME.index % 5 == 0))
    model = model_for(name)
    with pytest.warns(Warning) as caught:
        model.set_params(formula=model.formula + " + tell").fit(frame)
    assert any(
        w.category is ConvergenceWarning and "no maximum" in str(w.message)
        for w in caught
    )
    assert not any(w.category is RuntimeWarning for w in caught)
    assert np.isnan(model.std_errors_).all()


@pytest.mark.parametrize(
    "name", ["re-logit", "gamma", "lognormal", "re-tobit", "frailty"]
)
def test_a_variance_at_zero_gives_the_pooled_model(name):
    # Each entity gets outcomes from low to high, so they are less alike than by chance.
    model = model_for(name)
    frame = FRAME.sort_values(model.formula.split()[0], kind="stable").assign(
        x=lambda f: f["z"]
    )
    frame["gamma"] = frame["gamma"].clip(upper=4)
    frame["year"], frame["firm"] = np.divmod(np.arange(len(frame)), 100)
    with pytest.warns(InferenceWarning, match="estimated at zero"):
        model.fit(frame)
    assert np.isfinite(model.summary().to_frame()).all(axis=None)
    assert np.isfinite(model.score(frame))


def test_a_correlation_at_one():
    error = np.random.default_rng(0).normal(size=len(FRAME))
    frame = FRAME.assign(
        seen=np.where(FRAME["z"] + error > 0, FRAME["x"] + error, np.nan)
    )
    with (
        pytest.warns(InferenceWarning),
        pytest.warns(ConvergenceWarning, match="errors runs to 1"),
    ):
        assert np.isnan(model_for("heckman").fit(frame).std_errors_).all()


def test_doubtful_input_warns():
    with pytest.warns(InferenceWarning, match="No instrument is excluded"):
        model_for(
            "heckman", instruments=None, mundlak=False, formula="part ~ x + z"
        ).fit(FRAME)
    with pytest.warns(PanelStructureWarning, match="Every row is selected"):
        model_for("heckman").fit(FRAME.dropna())
    with pytest.warns(PanelStructureWarning, match="are left out"):
        model_for("truncated", lower=0).fit(FRAME)
    with pytest.warns(PanelStructureWarning, match="class.* 1 of 'rank' are empty"):
        model = model_for("ordered").fit(FRAME, sample_weight=FRAME["rank"] != 1)
    assert model.cutpoints_.index.tolist() == ["0|2", "2|3"]
    with pytest.warns(PanelStructureWarning, match="ranked by their letters"):
        model_for("ordered").fit(
            FRAME.assign(rank=np.array(["AAA", "AA", "A", "B"])[FRAME["rank"]])
        )
    with pytest.warns(CollinearityWarning, match="'w'"):
        model_for("cox", formula="weibull ~ x + w").fit(FRAME)
    with pytest.warns(InferenceWarning, match="with two values"):
        model_for("iv-ml").fit(FRAME.assign(endog=FRAME["endog"] > 0))


@pytest.mark.parametrize(
    ("name", "settings", "message"),
    [
        ("iv-ml", {"instruments": None}, "not identified"),
        ("weibull", {"start": "year"}, "do not exit after their entry"),
        ("cox", {"event": "rank"}, "must be 0 or 1"),
        ("cox", {"cov": Clustered(kind="CR2")}, "not available"),
        ("multinomial", {"base": 7}, "base=7"),
        ("re-logit", {"cov": Clustered("year")}, "varies within entities"),
        ("gamma", {"formula": "x ~ d"}, "negative"),
    ],
)
def test_bad_input_is_refused(name, settings, message):
    with pytest.raises(ValueError, match=message):
        model_for(name, **settings).fit(FRAME)

"""Weighting, matching, discontinuities and switching, against independent sums."""

import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
from helpers import IDS
from numpy.testing import assert_allclose
from sklearn.base import clone
from sklearn.ensemble import HistGradientBoostingRegressor
from treatment.designs import selected, staggered

import skpanel as sp
from skpanel.covariance import Clustered
from skpanel.exceptions import InferenceWarning
from skpanel.inference import entity_bootstrap, with_covariance
from skpanel.plotting import DiscontinuityDisplay
from skpanel.reporting import compare
from skpanel.treatment import density_test

FRAME, F = selected(0), {"formula": "y ~ x + d"}
ESTIMATORS = [
    sp.TreatmentEffect("on", **F),
    sp.Matching("on", 2, **F),
    sp.RegressionDiscontinuity("z", formula="jump ~ x"),
    sp.RegressionDiscontinuity("z", 0, "above", 0.8, formula="jump ~ x"),
    sp.SwitchingRegression("chosen", "z", formula="wage ~ x"),
    sp.SwitchingRegression("chosen", "z", "separate", "two-step", formula="wage ~ x"),
    sp.DifferenceInDifferences("on", formula="y ~ x"),
]


@pytest.mark.parametrize("estimator", ESTIMATORS, ids=repr)
@pytest.mark.slow
def test_what_holds_for_every_estimator(estimator):
    frame = staggered(0, 300) if hasattr(estimator, "control") else FRAME
    before, model = frame.copy(), clone(estimator).set_params(**IDS).fit(frame)
    pd.testing.assert_frame_equal(frame, before)
    moved = frame.sample(frac=1, random_state=1).assign(x=lambda f: 1e3 * f["x"] + 5e3)
    for other in (moved, pl.from_pandas(frame), frame.set_index(["firm", "year"])):
        found = clone(model).fit(other)
        assert_allclose(
            [found.effect_, found.effect_std_error_],
            [model.effect_, model.effect_std_error_],
            1e-6,
        )
    restored = pickle.loads(pickle.dumps(model))
    assert_allclose(restored.predict(frame), model.predict(frame))
    assert 0.1 < restored.score(frame) < 1
    assert abs(model.residuals(frame).median()) < 0.6
    assert f"{model.effect_:.3f}" in str(compare([model]))
    if hasattr(model, "bandwidth_"):  # or else the errors would choose another
        model.set_params(bandwidth=model.bandwidth_).fit(frame)
    other = with_covariance(model, frame, cov="robust")
    assert (
        other.effect_std_error_
        == clone(model).set_params(cov="robust").fit(frame).effect_std_error_
    )


@pytest.mark.parametrize("estimand", ["ate", "att"])
@pytest.mark.parametrize("method", ["ipw", "ra", "ipwra", "aipw"])
@pytest.mark.slow
def test_an_influence_is_the_derivative_in_a_rows_weight(method, estimand):
    frame = FRAME[:150].assign(firm=lambda f: f.index % 12, year=lambda f: f.index)
    model = sp.TreatmentEffect("on", method, estimand, **F, **IDS)

    def effect(firm, step):
        return model.fit(
            frame, sample_weight=frame["w"] * (1 + step * (frame["firm"] == firm))
        ).effect_

    slopes = [(effect(firm, 1e-5) - effect(firm, -1e-5)) / 2e-5 for firm in range(12)]
    effect(0, 0)
    assert_allclose(model.effect_std_error_, np.linalg.norm(slopes), 1e-5)


@pytest.mark.parametrize("estimand", ["ate", "att"])
@pytest.mark.slow
def test_learners_remove_a_bias_that_lines_leave(estimand):
    random = np.random.default_rng(0)
    x, y = random.uniform(-2, 2, 4000), random.normal(size=4000)
    on = random.random(4000) < 0.2 + 0.15 * x**2
    frame = pd.DataFrame(
        {"x": x, "on": on, "y": y + on + x**2, "firm": np.arange(4000) // 4}
    )
    model = sp.TreatmentEffect("on", estimand=estimand, formula="y ~ x", entity="firm")
    assert model.fit(frame).effect_ > 1.5
    model.set_params(outcome_model=HistGradientBoostingRegressor(max_iter=50)).fit(
        frame
    )
    assert abs(model.effect_ - 1) < 3 * model.effect_std_error_ < 0.15
    with pytest.raises(ValueError, match='Use method="aipw"'):
        model.set_params(method="ra").fit(frame)


def test_poor_overlap_warns_and_none_is_refused():
    model = sp.TreatmentEffect("on", **F)
    with pytest.warns(InferenceWarning, match="overlap is poor|weights are extreme"):
        model.fit(FRAME.assign(on=3 * FRAME["x"] + FRAME["z"] * 3 > 3))
    with pytest.raises(ValueError, match="give 'on' away"):
        model.fit(FRAME.assign(on=FRAME["on"] & (FRAME["d"] == 0)))


def test_matching_equals_a_table_of_all_distances():
    frame = FRAME[:300].round({"x": 1})
    with pytest.warns(InferenceWarning, match="no match within the caliper"):
        model = sp.Matching("on", 3, "ate", caliper=0.15, **F).fit(
            frame, sample_weight="w"
        )
    x, on, y = (
        frame[["x", "d"]].to_numpy(),
        frame["on"].to_numpy(),
        frame["y"].to_numpy(),
    )
    gaps = x[:, None] - x
    squares = np.einsum("ijk,kl,ijl->ij", gaps, np.linalg.inv(np.cov(x.T)), gaps)
    squares[on[:, None] == on] = np.inf
    near = squares <= np.minimum(np.sort(squares)[:, [2]], 0.15**2) + 1e-10
    kept, shares = near.any(axis=1), near * frame["w"].to_numpy(float)
    shares /= shares.sum(axis=1, keepdims=True).clip(1e-9)
    assert model.n_unmatched_ == (~kept).sum()
    assert_allclose(
        model.effect_,
        np.average((2 * on - 1) * (y - shares @ y), weights=frame["w"] * kept),
    )
    after = frame["w"] * kept + (frame["w"] * kept) @ shares
    assert_allclose(model.balance_["after", "treated"], np.average(x, 0, after * on))


def test_matching_on_the_propensity_and_with_clusters():
    model = sp.Matching("on", 4, metric="propensity", **F).fit(FRAME)
    assert (
        abs(model.effect_ - 1 - FRAME["x"][FRAME["on"]].mean())
        < 3 * model.effect_std_error_
    )
    assert model.balance_["after", "std_difference"].abs().max() < 0.1
    # Four copies of each row tell no more than one.
    plain, copies = (
        sp.Matching("on", **F).fit(FRAME),
        pd.concat([FRAME.assign(firm=FRAME.index)] * 4),
    )
    clustered = sp.Matching("on", entity="firm", **F).fit(copies)
    assert_allclose(clustered.effect_std_error_, plain.effect_std_error_, 0.1)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("fuzzy", [None, "above"])
@pytest.mark.parametrize("kind", ["covariates", "weights", "mass points", "clusters"])
@pytest.mark.slow
def test_discontinuities_equal_rdrobust(kind, fuzzy, capsys):
    peer = pytest.importorskip("rdrobust").rdrobust
    frame = selected(1, 4000).round({"z": 1 if kind == "mass points" else 12})
    options = {
        "covariates": {"covs": frame[["x", "d"]]},
        "weights": {"weights": frame["w"]},
        "clusters": {"cluster": frame["firm"], "vce": "cr1"},
    }.get(kind, {})
    other = peer(
        frame["jump"], frame["z"], 0.05, fuzzy and 1.0 * frame[fuzzy], **options
    )
    model = sp.RegressionDiscontinuity(
        "z", 0.05, fuzzy, cov=Clustered("firm") if kind == "clusters" else "nn",
        formula="jump ~ x + d" if kind == "covariates" else "jump ~ 1",
    ).fit(frame, sample_weight=options.get("weights"))  # fmt: skip
    assert_allclose(
        [model.bandwidth_, model.bias_bandwidth_], other.bws.iloc[:, 0], 1e-5
    )
    assert_allclose(
        model.summary().to_frame().iloc[:, :2],
        np.hstack([other.coef, other.se])[::2],
        1e-5,
    )


def test_a_sharp_jump_is_a_weighted_regression_and_is_drawn():
    model = sp.RegressionDiscontinuity(
        "z", bandwidth=0.7, cov="robust", formula="jump ~ x"
    ).fit(FRAME)
    other = sp.PooledOLS(formula="jump ~ I(z >= 0) * z + x", **IDS)
    other.fit(FRAME, sample_weight=(1 - FRAME["z"].abs() / 0.7).clip(0))
    assert_allclose(model.effect_, other.coef_[0])
    assert_allclose(model.predict(FRAME), other.predict(FRAME))
    lines = DiscontinuityDisplay.from_estimator(model, FRAME).lines
    assert_allclose(lines[1, 1, 0] - lines[0, 1, 1], model.effect_)


def test_doubtful_discontinuities():
    with pytest.raises(ValueError, match="No value of 'z' lies at or above cutoff=9"):
        sp.RegressionDiscontinuity("z", 9, formula="jump ~ 1").fit(FRAME)
    with pytest.raises(ValueError, match="Too few distinct values"):
        sp.RegressionDiscontinuity("z", bandwidth=1e-4, formula="jump ~ 1").fit(FRAME)
    with pytest.warns(InferenceWarning, match="jump in 'on' is weak"):
        sp.RegressionDiscontinuity("z", 0, "on", formula="jump ~ 1").fit(FRAME)
    with pytest.raises(ValueError, match="One side"):
        density_test(FRAME["z"], 9)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("digits", [2, 12])
def test_the_density_test_equals_rddensity(digits):
    values = FRAME["z"].round(digits)
    other = pytest.importorskip("rddensity").rddensity(values, 0.305)
    assert_allclose(density_test(values, 0.305).statistic, other.test["t_jk"], 1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("regimes", ["common", "separate"])
def test_switching_in_two_steps_recovers_the_effect_with_the_bootstraps_errors(regimes):
    model = sp.SwitchingRegression(
        "chosen", "z", regimes, "two-step", formula="wage ~ x", **IDS
    ).fit(FRAME)
    assert abs(model.effect_ - 1) < 3 * model.effect_std_error_
    boot = entity_bootstrap(model, FRAME, n_boot=1000, random_state=0)
    for cov in ("cluster", "iid"):
        assert_allclose(
            model.set_params(cov=cov).fit(FRAME).std_errors_.ravel(),
            boot.std_errors,
            0.13,
        )

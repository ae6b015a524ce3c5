"""Realistic input that would give a confident and wrong number."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.model_selection import cross_val_score

import skpanel as sp
from skpanel.exceptions import InferenceWarning
from skpanel.inference import grs_test, likelihood_ratio_test

pytestmark = pytest.mark.filterwarnings(
    "ignore::skpanel.exceptions.PanelStructureWarning"
)
x, z, e = np.random.default_rng(0).normal(size=(3, 1500))
X, y = pd.DataFrame({"x": x}), x + e
firm, year = np.divmod(np.arange(1500), 10)
IDS = {"entity": "firm", "time": "year"}


@pytest.mark.parametrize("model", [sp.OrderedClassifier(), sp.MultinomialLogit()])
@pytest.mark.slow
def test_ranked_text_is_scored_like_its_codes(model):
    codes = np.digitize(y, [-1, 0, 1])
    text = pd.Series(pd.Categorical.from_codes(codes, ["B", "BB", "BBB", "A"], True))
    for scoring in ("neg_log_loss", "roc_auc_ovr", "accuracy", None):
        scores = [cross_val_score(model, X, v, scoring=scoring) for v in (text, codes)]
        assert_allclose(*scores)


@pytest.mark.parametrize("kind", [sp.Tobit, sp.TruncatedRegression])
def test_limits_in_single_precision(kind):
    clipped, model = y.clip(-1.3, 1.9), kind(-1.3, 1.9)
    expected = model.fit(X, clipped).coef_
    assert_allclose(model.fit(X, clipped.astype("float32")).coef_, expected, 1e-4)


def test_a_cutoff_in_single_precision():
    running = z.round(1)
    model, outcome = (
        sp.RegressionDiscontinuity("z", 0.7, None, 1.05),
        e + (running >= 0.7),
    )
    expected = model.fit(X.assign(z=running), outcome).effect_
    found = model.fit(X.assign(z=running.astype("float32")), outcome).effect_
    assert found == pytest.approx(expected, 1e-5)


@pytest.mark.parametrize("covariate", [1.0 * (z >= 0), 0 * z + 3.3, 2 * z + 1])
def test_a_covariate_that_the_lines_explain_is_left_out(covariate):
    model, outcome = sp.RegressionDiscontinuity("z"), e + 2 * (z >= 0)
    expected = model.fit(X.assign(z=z), outcome).effect_
    assert model.fit(X.assign(z=z, w=covariate), outcome).effect_ == pytest.approx(
        expected
    )


@pytest.mark.parametrize("method", ["callaway-santanna", "imputation", "twfe"])
def test_one_treated_entity(method):
    frame = pd.DataFrame({"firm": firm, "year": year, "on": (firm == 0) & (year > 4)})
    with pytest.warns(InferenceWarning) as seen:
        sp.DifferenceInDifferences("on", method, **IDS).fit(frame, e)
    assert "'on' rests on about 1.0 clusters" in str(seen[0].message)


def test_leads_when_everyone_adopts():
    frame = pd.DataFrame({"firm": firm, "year": year, "on": year >= 3 + 2 * (firm % 3)})
    with pytest.warns(InferenceWarning) as caught:
        sp.DifferenceInDifferences("on", "imputation", **IDS).fit(frame, e)
    assert any("pass window=" in str(w.message) for w in caught)


def test_matching_without_overlap():
    frame = pd.DataFrame({"large": 1 * (x > 1), "e": e, "on": (z > 0) | (x > 1)})
    with pytest.warns(InferenceWarning, match="still differ in 'large'"):
        sp.Matching("on").fit(frame, y)


def test_likelihoods_that_do_not_compare():
    wide, amount = X.assign(z=z), y.clip(0)
    pairs = [
        (
            sp.CoxRegression().fit(X, np.exp(y)),
            sp.ParametricDuration().fit(X, np.exp(y)),
        ),
        (sp.Tobit().fit(X, amount), sp.Tobit().fit(wide, np.log1p(amount))),
    ]
    for pair in pairs:
        with pytest.raises(ValueError, match="cannot be compared"):
            likelihood_ratio_test(*pair)
    weighted = [sp.Tobit().fit(v, amount, 1000 + 0 * x) for v in (X, wide)]
    with pytest.warns(InferenceWarning, match="weights as counts"):
        likelihood_ratio_test(*weighted)


@pytest.mark.parametrize(
    "model",
    [sp.LeastTrimmedSquares(n_init=20, random_state=0), sp.QuantileRegression()],
)
def test_an_outcome_that_is_mostly_zero(model):
    with pytest.warns(InferenceWarning, match="exactly on the line"):
        assert np.isnan(model.fit(X, (y - 1.5).clip(0)).pvalues_).all()


def test_periods_against_dates_are_paired_by_position():
    months = pd.period_range("2000-01", periods=100, freq="M")
    returns, factor = e[:300].reshape(100, 3), x[:100]
    found = grs_test(
        pd.DataFrame(returns, months.to_timestamp()), pd.Series(factor, months)
    )
    assert found.statistic == pytest.approx(grs_test(returns, factor).statistic)


def test_a_window_too_short_for_its_minimum():
    frame = X.assign(ret=y, firm=firm, year=year)
    with pytest.raises(ValueError, match="exceeds window"):
        sp.RollingBetas("ret", 5, min_periods=8, **IDS).fit(frame)

"""Residuals, restrictions as text, functions of the coefficients, period effects."""

import numpy as np
import pandas as pd
import pytest
from helpers import COLUMNS, IDS, dummy_ols, messy_panel
from numpy.testing import assert_allclose
from scipy import stats

import skpanel as sp
from skpanel.covariance import Clustered
from skpanel.inference import (
    delta_method,
    linear_combination,
    wald_test,
    wild_cluster_bootstrap,
    with_covariance,
)

FRAME = messy_panel()
MODEL = sp.FixedEffects(formula="y ~ x1 * x2 + I(x1**2) + C(region)", **IDS).fit(FRAME)
B = pd.Series(MODEL.coef_, MODEL.coef_names_)
V = pd.DataFrame(MODEL.cov_, B.index, B.index)


def test_residuals_and_pvalues():
    frame = FRAME.assign(x1=FRAME["x1"].mask(np.arange(len(FRAME)) == 2))
    model = sp.FixedEffects(**IDS).fit(frame[COLUMNS], frame["y"])
    found, complete = model.residuals(frame[COLUMNS], frame["y"]), frame.dropna()
    assert found.index.equals(frame.index)
    expected = complete["y"] - dummy_ols(complete, ["x1", "x2"], ["firm"]).fitted
    assert_allclose(found.dropna(), expected, atol=1e-10)
    t = model.coef_ / model.std_errors_
    assert_allclose(model.pvalues_, 2 * stats.t.sf(abs(t), 39))
    assert not hasattr(sp.FixedEffects(), "pvalues_")


@pytest.mark.parametrize(
    ("text", "rows", "values"),
    [
        ("x1 + x2 = 0, x1:x2 = 1", [{"x1": 1, "x2": 1}, {"x1:x2": 1}], [0, 1]),
        ("2*x1 - I(x1**2)/4 = -1e-1", [{"x1": 2, "I(x1 ** 2)": -0.25}], [-0.1]),
        ("x1 = -x2", [{"x1": 1, "x2": 1}], [0]),
        (["x1 = x2 = `x1:x2`"], [{"x1": 1, "x2": -1}, {"x1": 1, "x1:x2": -1}], [0, 0]),
        ("C(region)[T.1] - .5", [{"C(region)[T.1]": 1}], [0.5]),
        ("C(region)", [{f"C(region)[T.{k}]": 1} for k in range(1, 5)], [0] * 4),
    ],
)
def test_restrictions_as_text(text, rows, values):
    matrix = pd.DataFrame(rows, columns=B.index).fillna(0)
    gap = matrix @ B - values
    expected = gap @ np.linalg.solve(matrix @ V @ matrix.T, gap)
    assert_allclose(wald_test(MODEL, text).statistic, expected)


def test_sums_and_functions():
    total = linear_combination(MODEL, "x1 + x2")
    error = np.sqrt(V.loc[["x1", "x2"], ["x1", "x2"]].sum().sum())
    assert_allclose(
        [total.coef.item(), total.std_errors.item()], [B["x1"] + B["x2"], error]
    )
    one = linear_combination(MODEL, "x1, x2")
    assert_allclose(one.conf_int(), MODEL.conf_int().iloc[:2])
    ratio = delta_method(MODEL, lambda b: {"ratio": b["x1"] / b["x2"]})
    gradient = np.array([1, -B["x1"] / B["x2"]]) / B["x2"]
    assert_allclose(ratio.cov, gradient @ MODEL.cov_[:2, :2] @ gradient)


def test_bad_requests():
    with pytest.raises(ValueError, match=r"'x3'.*are \['x1'"):
        wald_test(MODEL, "x1 + x3 = 0")
    with pytest.raises(ValueError, match="delta_method"):
        linear_combination(MODEL, "x1 * x2")
    with pytest.raises(ValueError, match="not finite"), np.errstate(all="ignore"):
        delta_method(MODEL, lambda b: np.log(b["x2"]))
    with pytest.raises(ValueError, match="another estimate"):
        with_covariance(MODEL, FRAME.iloc[9:], cov="iid")


def test_other_errors_need_no_search_and_take_a_new_column(monkeypatch):
    model = sp.GroupFixedEffects(3, errors="auto", **IDS).fit(
        FRAME[COLUMNS], FRAME["y"]
    )
    before = model.cov_.copy()
    monkeypatch.setattr("skpanel._steps.groups.persistence.fit_error_model", None)
    assert_allclose(with_covariance(model, FRAME, FRAME["y"], "cluster").cov_, before)
    other = with_covariance(model, FRAME, FRAME["y"], Clustered("region"))
    assert other.summary().facts["Standard errors"] == "clustered by region (5)"
    assert other.labels_.equals(model.labels_)
    assert_allclose(other.predict(FRAME[COLUMNS]), model.predict(FRAME[COLUMNS]))
    assert np.array_equal(model.cov_, before)


@pytest.mark.parametrize("cov", ["iid", "cluster", Clustered(kind="CR2")], ids=repr)
@pytest.mark.parametrize(
    "estimator", [sp.PooledOLS(), sp.RandomEffects(), sp.RandomEffects(True)], ids=repr
)
def test_period_effects_equal_dummies(estimator, cov):
    def fit(formula, time_effects):
        settings = {**estimator.get_params(), **IDS, "cov": cov, "formula": formula}
        model = type(estimator)(**settings | {"time_effects": time_effects})
        return model.fit(FRAME, sample_weight="w")

    model, dummies = fit("y ~ x1 + x2", True), fit("y ~ x1 + x2 + C(year)", False)
    assert_allclose(model.coef_[:2], dummies.coef_[:2])
    assert_allclose(model.cov_[:2, :2], dummies.cov_[:2, :2])
    assert_allclose(model.predict(FRAME), dummies.predict(FRAME))
    assert_allclose(np.diff(model.time_effects_)[0], dummies.coef_[2])
    if cov == "cluster":
        options = {"coefs": "x1", "value": 1, "n_boot": 99, "random_state": 0}
        found = [
            wild_cluster_bootstrap(m, FRAME, sample_weight="w", **options).t_draws
            for m in (model, dummies)
        ]
        assert_allclose(*found, 1e-6)


def test_lagger_keeps_the_other_columns():
    frame = FRAME.assign(note="text")
    found = sp.Lagger([1, 2], columns="x1", keep=True, **IDS).fit_transform(frame)
    pd.testing.assert_frame_equal(found[frame.columns], frame)
    plain = sp.Lagger([1, 2], **IDS).fit_transform(frame[["firm", "year", "x1"]])
    pd.testing.assert_frame_equal(found.iloc[:, -2:], plain)
    alone = sp.Lagger([1, 2], columns=["x1"], **IDS).fit_transform(frame)
    pd.testing.assert_frame_equal(alone, plain)

import warnings

import numpy as np
import pandas as pd
import pytest
from helpers import COLUMNS, IDS, indexed, messy_panel
from numpy.testing import assert_allclose
from sklearn.preprocessing import StandardScaler

import skpanel as sp
from skpanel import inference
from skpanel.datasets import make_grouped_panel
from skpanel.exceptions import InferenceWarning

FRAME = messy_panel(shock=0.3)
X, Y = indexed(FRAME)


def last_p_value(model, table, y):
    return model.fit(table, y).summary().to_frame()["p_value"][table.columns[-1]]


def test_wald_forms_agree():
    model = sp.PooledOLS().fit(X, Y)
    gap, variance = model.coef_ @ [1, -1] - 2, model.cov_ @ [1, -1] @ [1, -1]
    for matrix in ([1, -1], pd.DataFrame([{"x2": -1, "x1": 1}])):
        assert_allclose(
            inference.wald_test(model, matrix, 2).statistic, gap**2 / variance
        )
    test = inference.wald_test(model, {"Intercept": 0}, form="f")
    assert_allclose(test.pvalue, model.summary().to_frame()["p_value"].iloc[-1])
    with pytest.raises(ValueError, match="singular"):
        inference.wald_test(model, ["x1", "x1"])


def test_classical_hausman_says_when_it_is_invalid():
    within, random = (m.fit(X, Y) for m in (sp.FixedEffects(), sp.RandomEffects()))
    with pytest.warns(InferenceWarning, match="not efficient"):
        inference.hausman_test(within, random)
    with pytest.warns(InferenceWarning, match="not positive definite"):
        inference.hausman_test(random, within)


@pytest.mark.parametrize(
    ("shocks", "rejects"), [("frequent", True), ("homogeneous", False)]
)
@pytest.mark.slow
def test_bootstrap_hausman_of_grouped_against_interacted_effects(shocks, rejects):
    data = make_grouped_panel(300, 15, 3, shocks=shocks, c_theta=5, random_state=0)
    table = data.X.assign(industry=np.repeat(list("abc"), 1500))
    models = sp.GroupFixedEffects(3), sp.FixedEffects(absorb=[("industry", "time")])
    test = inference.hausman_test(*models, table, data.y, n_boot=30, random_state=0)
    assert test.df == 2
    assert (test.pvalue < 0.01) == rejects


def test_strict_exogeneity_adds_the_calendar_lead():
    lead = FRAME[["firm", "year", "x1"]].assign(year=FRAME["year"] - 1)
    frame = FRAME.merge(lead.rename(columns={"x1": "lead"}))
    model = sp.FixedEffects(time_effects=True)
    expected = last_p_value(model, *indexed(frame, ["x1", "x2", "lead"]))
    assert_allclose(
        inference.strict_exogeneity_test(model, X, Y, coefs="x1").pvalue, expected
    )


def test_attrition_adds_presence():
    present = pd.MultiIndex.from_arrays([FRAME["firm"], FRAME["year"] - 1]).isin(
        X.index
    )
    frame = FRAME.assign(
        lag=present, count=FRAME.groupby("firm")["y"].transform("size")
    )
    within, random = sp.FixedEffects(), sp.RandomEffects()
    assert_allclose(
        inference.attrition_test(within, X, Y).pvalue,
        last_p_value(within, *indexed(frame.query("year > 2000"), ["x1", "x2", "lag"])),
    )
    assert_allclose(
        inference.attrition_test(random, X, Y, indicator="count").pvalue,
        last_p_value(random, *indexed(frame, ["x1", "x2", "count"])),
    )
    with pytest.raises(ValueError, match="balanced"):
        inference.attrition_test(within, *indexed(messy_panel(missing=0.0)))


def test_attrition_after_bad_years_is_found():
    frame = messy_panel(n_firms=200, missing=0.0, shock=0.0).sort_values("year")
    left = frame["y"] - frame["x1"] + frame["x2"] / 2
    bad = (
        left - left.groupby(frame["firm"].to_numpy()).transform("mean").to_numpy()
        < -1.2
    )
    gone = bad.groupby(frame["firm"].to_numpy()).cumsum().to_numpy() > bad.to_numpy()
    assert (
        inference.attrition_test(sp.FixedEffects(), *indexed(frame[~gone])).pvalue
        < 1e-4
    )


@pytest.mark.parametrize(
    "name",
    [
        "effects_f",
        "breusch_pagan",
        "wooldridge",
        "pesaran_cd",
        "strict_exogeneity",
        "attrition",
    ],
)
def test_a_pipeline_gives_the_same_test(name):
    test = getattr(inference, f"{name}_test")
    pipe = sp.make_panel_pipeline(StandardScaler(), sp.FixedEffects(), **IDS)
    assert_allclose(
        test(pipe, FRAME[COLUMNS], FRAME["y"]).pvalue,
        test(sp.FixedEffects(), X, Y).pvalue,
    )


def test_f_test_uses_the_rank_of_interacted_effects():
    model = sp.FixedEffects(time_effects=True, absorb=[("industry", "year")], **IDS)
    frame = messy_panel(missing=0.0)
    test = inference.effects_f_test(model, frame[[*COLUMNS, "industry"]], frame["y"])
    assert test.df[0] == 40 + 4 * 6 - 1


@pytest.mark.parametrize(
    "name", ["wooldridge", "breusch_pagan", "strict_exogeneity", "attrition"]
)
def test_tests_of_static_models_refuse_dynamic_ones(name):
    with pytest.raises(ValueError, match="static"):
        getattr(inference, f"{name}_test")(sp.DynamicPanelGMM(collapse=True), X, Y)


def test_hausman_warns_of_different_samples():
    within = sp.FixedEffects(cov="iid").fit(X.where(X < 1), Y)
    with pytest.warns(InferenceWarning, match="different rows"):
        inference.hausman_test(within, sp.RandomEffects(cov="iid").fit(X, Y))


def test_nulls_show_their_restrictions_and_values():
    model = sp.PooledOLS().fit(X, Y)
    wald = inference.wald_test
    assert wald(model, {"x1": 1, "x2": -0.5}).null == "x1 = 1, x2 = -0.5"
    assert wald(model, [[1, -2], [-1, 0]], [3, 0]).null == "x1 - 2 x2 = 3, -x1 = 0"
    with pytest.raises(ValueError, match="2 entries, but there are 1"):
        wald(model, "x1", [1, 2])
    split = inference.sample_split(model, X, Y, "year")
    assert split.sign_change_test(value=[1, 2]).null == "x1 = 1, x2 = 2"
    assert "lead of x2 = 0" in inference.strict_exogeneity_test(model, X, Y).null
    assert inference.effects_f_test(sp.FixedEffects(), X, Y).null.endswith("of firm")


def test_classical_hausman_leaves_out_a_trend_on_an_unbalanced_panel():
    frame = messy_panel(n_firms=200, shock=0.0)
    X = frame[COLUMNS].assign(trend=frame["year"] - 2000)
    models = [
        m(cov="iid", **IDS).fit(X, frame["y"])
        for m in (sp.FixedEffects, sp.RandomEffects)
    ]
    with warnings.catch_warnings(action="ignore"):
        assert inference.hausman_test(*models).df == 2

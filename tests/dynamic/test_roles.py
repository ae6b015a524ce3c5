"""Columns made from y or from a named regressor are never their own instruments."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import skpanel as sp
from skpanel.datasets import make_dynamic_panel
from skpanel.exceptions import CollinearityWarning, InferenceWarning

DATA = make_dynamic_panel(300, 9, feedback=0.3, missing=0.1, random_state=0)
X, Y = DATA.X.sample(frac=1, random_state=0), DATA.y.sample(frac=1, random_state=0)
FORMS = [
    lambda v: v,
    lambda v: v.astype("float32"),
    lambda v: (v * 1e-3 + 5).astype("float32"),
    lambda v: (100 * v - 7).round(3),
]


def lag(values, k):
    return sp.Lagger(k).fit_transform(values.to_frame("v")).iloc[:, 0]


def gmm(*args, **options):
    return sp.DynamicPanelGMM(*args, collapse=True, **options)


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("model", [gmm(), gmm(system=True), sp.AndersonHsiao()])
def test_a_repeated_lag_of_y_changes_nothing(model, form):
    expected = model.fit(X, Y).coef_, model.std_errors_
    with pytest.warns(CollinearityWarning, match="'last'"):
        model.fit(X.assign(last=form(lag(Y, 1))), Y)
    assert_allclose([model.coef_[:2], model.std_errors_[:2]], expected)


@pytest.mark.parametrize("transformation", ["difference", "orthogonal"])
@pytest.mark.parametrize(
    ("lags", "column"),
    [
        (1, lag(Y, 2)),
        (1, (lag(Y, 2) / 10 + 1).astype("float32")),
        (1, lag(Y, 1) - lag(Y, 2)),
        (0, lag(Y, 1)),
    ],
)
def test_a_further_lag_of_y_is_treated_as_a_built_one(lags, column, transformation):
    built = gmm(lags + 1, transformation=transformation).fit(X, Y)
    with pytest.warns(InferenceWarning, match="'old' is made from lags"):
        model = gmm(lags, transformation=transformation).fit(X.assign(old=column), Y)
    assert_allclose(model.long_run_, built.long_run_, rtol=1e-4)
    assert_allclose(model.hansen_.statistic, built.hansen_.statistic, rtol=1e-4)


@pytest.mark.parametrize(
    "model", [gmm(), sp.AndersonHsiao(), sp.RecursiveDemeaningIV()]
)
def test_a_lead_of_y_is_refused(model):
    for column in (FORMS[2](lag(Y, -1)), lag(Y, -2), lag(Y, -1) - Y):
        with pytest.raises(ValueError, match="'next' is made from the current or a"):
            model.fit(X.assign(next=column), Y)


def test_the_change_in_y_is_named():
    with pytest.warns(InferenceWarning, match="'change' is made from the current"):
        sp.DynamicPanelGMM(steps=1).fit(X.assign(change=Y - lag(Y, 1)), Y)


def test_anderson_hsiao_takes_only_older_lags_as_exogenous():
    with pytest.raises(ValueError, match="'change' is made from the last"):
        sp.AndersonHsiao().fit(X.assign(change=lag(Y, 1) - lag(Y, 2)), Y)
    model = sp.AndersonHsiao().fit(X.assign(old=lag(Y, 3)), Y)
    b = model.coef_
    assert_allclose(model.long_run_["coef"], [b[1] / (1 - b[0] - b[2])])


@pytest.mark.parametrize("role", ["endog", "predetermined"])
@pytest.mark.parametrize("name", ["x_lag1", "old"])
def test_a_lag_takes_its_parents_role(role, name):
    table = X.assign(**{name: lag(X["x"], 1)})
    both = gmm(**{role: ["x", name]}).fit(table, Y)
    assert_allclose(gmm(**{role: "x"}).fit(table, Y).coef_, both.coef_)


@pytest.mark.parametrize("column", [FORMS[2](lag(X["x"], 1)), X["x"] - lag(X["x"], 1)])
@pytest.mark.parametrize("make", [gmm, sp.RecursiveDemeaningIV])
def test_a_changed_lag_spans_what_the_plain_one_does(make, column):
    plain = make(endog=["x", "x_lag1"]).fit(X.assign(x_lag1=lag(X["x"], 1)), Y)
    with pytest.warns(InferenceWarning, match="'other' and 'x'"):
        model = make(endog="x").fit(X.assign(other=column), Y)
    expected = plain.predict_cross_fitted(X.assign(x_lag1=lag(X["x"], 1)), Y)
    found = model.predict_cross_fitted(X.assign(other=column), Y)
    assert_allclose(found, expected, atol=0.01)


@pytest.mark.parametrize(
    ("name", "column"),
    [
        ("x_lag1", lag(X["x"], 1)),
        ("old", lag(X["x"], 1)),
        ("d", X["x"] - lag(X["x"], 1)),
    ],
)
def test_naming_only_the_derived_column_is_pointed_out(name, column):
    table = X.assign(**{name: column})
    with pytest.warns(InferenceWarning, match=f"'x' and '{name}'"):
        model = gmm(endog=name).fit(table, Y)
    assert "exogenous regressors" not in model.difference_in_hansen_.index
    with pytest.raises(ValueError, match="'x' holds later values"):
        sp.RecursiveDemeaningIV(endog=name).fit(table, Y)


def test_a_named_lead_supplies_no_instruments():
    table = sp.Lagger([-1, 0]).fit_transform(X)
    with pytest.warns(InferenceWarning, match="'x_lead1' and 'x'"):
        model = gmm(endog=["x", "x_lead1"]).fit(table, Y)
    assert model.difference_in_hansen_.index.tolist() == ["lags of y", "lags of x"]


def test_recursive_demeaning_instruments_lags_that_were_not_named():
    table = X.assign(x_lag1=lag(X["x"], 1), last=lag(Y, 1))
    with pytest.warns(InferenceWarning, match="'last'"):
        model = sp.RecursiveDemeaningIV(endog="x").fit(table, Y)
    assert_allclose(model.coef_, sp.RecursiveDemeaningIV().fit(table, Y).coef_)


@pytest.mark.parametrize(
    "model",
    [
        gmm(endog="x"),
        gmm(endog="x", system=True, transformation="orthogonal"),
        sp.RecursiveDemeaningIV("both", endog="x"),
        sp.AndersonHsiao(),
    ],
)
def test_a_collinear_regressor_is_no_instrument(model):
    table = X.assign(w=np.random.default_rng(0).normal(size=len(X)))
    table = table.assign(w=table["w"].where(lag(Y, 1).notna()))
    expected = model.fit(table, Y).coef_
    part = lag(Y, 1) if isinstance(model, sp.AndersonHsiao) else X["x"]
    with pytest.warns(CollinearityWarning, match="'both'"):
        model.fit(table.assign(both=(part + table["w"]).astype("float32")), Y)
    assert_allclose(model.coef_[:-1], expected)


def test_ordinary_regressors_keep_their_role():
    entity, period = (X.index.get_level_values(k).to_numpy() for k in (0, 1))
    level, rng = 1e6 * np.sin(entity), np.random.default_rng(0)
    table = X.assign(
        size=level + rng.normal(size=len(X)),
        treated=period > entity % 12,
        trend=period,
        close=X["x"] + 0.05 * rng.normal(size=len(X)),
    )
    model = gmm(endog="x", time_effects=False).fit(table, Y + level)
    assert model.n_instruments_ == 7 + 7 + 4

import numpy as np
import pytest
from helpers import COLUMNS, IDS, dummy_ols, indexed, messy_panel, seeds
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from sklearn.ensemble import HistGradientBoostingRegressor
from sklearn.linear_model import LinearRegression
from sklearn.model_selection import KFold, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import skpanel as sp
from skpanel.exceptions import CollinearityWarning


@pytest.mark.parametrize(
    ("demeaner", "effects"),
    [
        (None, ["firm"]),
        (sp.WithinTransformer("two-way"), ["firm", "year"]),
        (sp.WithinTransformer(["year", "region"]), ["year", "region"]),
        (sp.ForwardDemeaner(orthogonal=True), ["firm"]),
    ],
)
@given(seed=seeds, weighted=st.booleans())
def test_equals_dummy_ols(demeaner, effects, seed, weighted):
    frame = messy_panel(seed, missing=0.5)
    frame.iloc[3, frame.columns.get_loc("x2")] = np.nan
    X = frame[COLUMNS + ["region"] * ("region" in effects)]
    model = sp.DemeanedRegressor(LinearRegression(), demeaner, **IDS)
    model.fit(X, frame["y"], frame["w"] if weighted else None)
    complete = frame.dropna()
    expected = dummy_ols(
        complete, ["x1", "x2"], effects, complete["w"] if weighted else None
    )
    assert_allclose(model.coef_, expected.coef, rtol=1e-8)
    assert_allclose(model.predict(X.dropna()), expected.fitted, atol=1e-8)


def test_first_differences_leave_out_rows_without_a_predecessor():
    X, y = indexed(messy_panel())
    differences = X.assign(y=y).unstack(0).sort_index().diff().stack().dropna()
    model = sp.DemeanedRegressor(LinearRegression(), sp.FirstDifferencer()).fit(X, y)
    assert model.n_obs_ == len(differences)
    assert_allclose(
        model.coef_,
        np.linalg.lstsq(differences[X.columns], differences["y"], rcond=1e-11)[0],
    )


def test_scores_as_two_way_effects_do():
    X, y = indexed(messy_panel().sort_values("firm"))
    model = sp.DemeanedRegressor(LinearRegression(), sp.WithinTransformer("two-way"))
    assert_allclose(
        cross_val_score(model, X, y),
        cross_val_score(sp.GroupFixedEffects(1), X, y),
        atol=0.01,
    )


def test_weights_reach_the_end_of_a_pipeline():
    frame = messy_panel()
    X, y = indexed(frame)
    predictions = [
        sp.DemeanedRegressor(regressor).fit(X, y, frame["w"].to_numpy()).predict(X)
        for regressor in (
            LinearRegression(),
            make_pipeline(StandardScaler(), LinearRegression()),
        )
    ]
    assert_allclose(*predictions)


def test_an_absorbed_column_gets_no_slope():
    frame = messy_panel()
    X, y = indexed(frame.assign(size=frame["industry"] / 3), ["x1", "size"])
    with pytest.warns(CollinearityWarning, match="'size'"):
        assert sp.DemeanedRegressor(LinearRegression()).fit(X, y).coef_[1] == 0


@pytest.mark.slow
def test_boosting_gains_from_the_effects():
    frame = messy_panel(n_firms=200, n_years=12, shock=0.0)
    X, y = indexed(frame.assign(y=frame["y"] + frame["firm"].str[1:].astype(int) % 7))
    booster, cv = HistGradientBoostingRegressor(max_iter=30), KFold(3)
    ours = cross_val_score(sp.DemeanedRegressor(booster), X, y, cv=cv)
    assert ours.mean() > cross_val_score(booster, X, y, cv=cv).mean() + 0.3


def test_only_demeaners_serve():
    with pytest.raises(ValueError, match="demeaner must be"):
        sp.DemeanedRegressor(LinearRegression(), sp.Lagger()).fit(
            *indexed(messy_panel())
        )

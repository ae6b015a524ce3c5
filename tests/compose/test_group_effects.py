import numpy as np
import pytest
from helpers import COLUMNS, IDS, messy_panel
from numpy.testing import assert_allclose
from sklearn.ensemble import ExtraTreesRegressor, HistGradientBoostingRegressor
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import LinearRegression

from skpanel import GroupEffectsRegressor, GroupFixedEffects
from skpanel.datasets import make_grouped_panel
from skpanel.metrics import misclassification_rate
from skpanel.model_selection import CellKFold


def nonlinear():
    data = make_grouped_panel(300, 15, 3, c_theta=5, random_state=0)
    data.y += 6 * np.sin(data.X["x1"]) + (data.X["x2"] - 2) ** 2 / 2
    return data


@pytest.mark.parametrize("weighted", [False, True])
def test_linear_regressor_agrees_with_group_fixed_effects(weighted):
    frame = messy_panel(shock=0.7)
    data = frame[[*COLUMNS, "region"]], frame["y"], frame["w"] if weighted else None
    options = {"n_groups": 3, **IDS, "absorb": "region", "random_state": 0}
    model = GroupEffectsRegressor(LinearRegression(), **options).fit(*data)
    expected = GroupFixedEffects(**options).fit(*data)
    assert model.labels_.equals(expected.labels_)
    assert_allclose(model.regressor_.coef_, expected.coef_)
    assert_allclose(model.predict(data[0]), expected.predict(data[0]))
    assert model.predict_group(*data).equals(expected.predict_group(*data))


@pytest.mark.slow
def test_boosting_beats_the_linear_model_and_boosting_alone():
    data = nonlinear()
    train, test = next(CellKFold().split(data.X))
    booster = HistGradientBoostingRegressor(max_iter=50, max_depth=4)
    ours, *others = (
        model.fit(data.X.iloc[train], data.y.iloc[train]).score(
            data.X.iloc[test], data.y.iloc[test]
        )
        for model in (
            GroupEffectsRegressor(booster, 3, random_state=0),
            GroupFixedEffects(3, random_state=0),
            booster,
        )
    )
    assert 1 - ours < (1 - max(others)) / 2


@pytest.mark.slow
def test_an_interpolating_regressor_does_not_swallow_the_effects():
    data = nonlinear()
    forest = ExtraTreesRegressor(15, random_state=0)
    models = (
        GroupEffectsRegressor(forest, 3, cv=3, random_state=0),
        GroupFixedEffects(3, random_state=0),
    )
    ours, linear = (
        misclassification_rate(data.labels, model.fit(data.X, data.y).labels_)
        for model in models
    )
    assert ours < linear / 2


def test_round_cap_warns():
    data = nonlinear()
    with pytest.warns(ConvergenceWarning, match="max_iter=1 "):
        GroupEffectsRegressor(LinearRegression(), max_iter=1).fit(data.X, data.y)

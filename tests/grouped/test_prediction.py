import pickle

import numpy as np
import pandas as pd
import pytest
from helpers import dummy_ols, indexed, messy_panel
from numpy.testing import assert_allclose, assert_array_equal

from skpanel import GroupFixedEffects
from skpanel.exceptions import UnseenLevelWarning


@pytest.fixture(scope="module")
def fitted():
    X, y = indexed(messy_panel(shock=4.0))
    return GroupFixedEffects(3, random_state=0).fit(X, y), X, y


def renamed(data):
    return data.rename(index=lambda firm: "new " + firm, level=0)


def test_transform_removes_the_effects(fitted):
    model, X, y = fitted
    frame = X.reset_index()
    frame["label"] = frame["firm"].map(model.labels_)
    effects = dummy_ols(frame, [], ["firm", ("label", "year")], outcome="x1").fitted
    within = model.transform(X)
    assert within.index.equals(X.index)
    assert_allclose(within["x1"], X["x1"] - effects, atol=1e-9)
    assert_allclose(np.linalg.lstsq(within, y, rcond=1e-11)[0], model.coef_)


def test_predict_group_places_new_entities(fitted):
    model, X, y = fitted
    placed = model.predict_group(renamed(X), renamed(y) + 100)
    assert_array_equal(placed, model.labels_)
    assert placed.index[0] == "new f000"


def test_unseen_policies(fitted):
    model, X, _ = fitted
    model = pickle.loads(pickle.dumps(model))
    new = pd.concat([X[:2], renamed(X[2:3])])
    with pytest.warns(UnseenLevelWarning, match="new f"):
        assert np.isfinite(model.predict(new)).all()
    assert_array_equal(np.isnan(model.set_params(unseen="nan").predict(new)), [0, 0, 1])
    with pytest.raises(ValueError, match="did not occur in fit"):
        model.set_params(unseen="raise").predict(new)


def test_a_missing_regressor_predicts_nan_in_its_row(fitted):
    model, X, _ = fitted
    holed = X.copy()
    holed.iloc[3, 0] = np.nan
    expected = model.predict(X)
    expected[3] = np.nan
    assert_allclose(model.predict(holed), expected)


def test_empty_cell_is_nan_and_falls_back_on_the_period():
    frame = messy_panel(missing=0.0, shock=8.0)
    frame["y"] += 50 * (frame["year"] == 2003)
    hole = ((frame["group"] == 0) & (frame["year"] == 2003)).to_numpy()
    model = GroupFixedEffects(3, random_state=0).fit(*indexed(frame[~hole]))
    assert model.group_effects_.isna().sum().to_dict()[2003] == 1
    assert model.group_effects_.isna().to_numpy().sum() == 1
    X = indexed(frame[hole])[0]
    levels = model.entity_effects_[X.index.get_level_values(0)].to_numpy()
    period = model.predict(X) - X @ model.coef_ - levels
    observed = model.group_effects_[2003]
    assert_allclose(period, period.iloc[0])
    assert observed.min() < period.iloc[0] < observed.max()


def test_keeps_no_copy_of_x():
    X, y = indexed(messy_panel(n_firms=50, n_years=200))
    model = GroupFixedEffects(n_init=1, random_state=0).fit(X, y)
    assert len(pickle.dumps(model)) < X.to_numpy().nbytes / 2

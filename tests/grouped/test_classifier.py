import numpy as np
import pytest
from helpers import COLUMNS, IDS, messy_panel
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import expit
from sklearn.base import clone

from skpanel import GroupFixedEffectsClassifier
from skpanel.metrics import cross_fitted_log_likelihood

pytestmark = pytest.mark.filterwarnings("ignore::skpanel.exceptions.PanelWarning")


def binary(**options):
    frame = messy_panel(shock=1.0, **options).reset_index(drop=True)
    draws = np.random.default_rng(0).random(len(frame))
    return frame.assign(y=1.0 * (draws < expit(frame["y"] / 2)))


def with_true_groups(frame, **options):
    labels = frame.groupby("firm")["group"].first()
    return GroupFixedEffectsClassifier(
        3, penalty=0, demean=False, init=labels, max_iter=0, **IDS, **options
    )


def cross_fitted(model, X, y, weights=None):
    panel, predicted = model._cross_fit(X, y, weights)
    return panel.restore(predicted)


@pytest.mark.parametrize(
    "options",
    [
        {"mundlak": True, "mean_outcome": True},
        {"link": "probit", "demean": False},
        {"demean": False, "penalty": 0},
        {},
    ],
    ids=repr,
)
def test_levels_and_units_change_nothing(options):
    frame = binary(n_firms=50, n_years=8)
    X, y, w = frame[COLUMNS], frame["y"], frame["w"]
    train = (frame["firm"] < "f040") & (frame["year"] < 2007)
    model = GroupFixedEffectsClassifier(n_init=1, random_state=0, **IDS, **options)
    one = clone(model).fit(X[train], y[train], w[train])
    for shift, unit, weight in [(1e6, 1, 1e4), (0, 1e-8, 1e-12)]:
        moved = X.assign(x1=X["x1"] * unit + shift)
        two = clone(model).fit(moved[train], y[train], w[train] * weight)
        assert two.labels_.equals(one.labels_)
        assert_allclose(two.coef_[0] * unit, one.coef_[0], rtol=1e-6)
        assert_allclose(two.std_errors_[0] * unit, one.std_errors_[0], rtol=1e-6)
        assert_allclose(two.start_objectives_, one.start_objectives_ * weight)
        assert_allclose(two.predict_proba(moved), one.predict_proba(X), atol=1e-7)
        assert two.predict_group(moved, y).equals(one.predict_group(X, y))
        for given, other in ((None, np.full(len(y), weight)), (w, w * weight)):
            assert_allclose(
                cross_fitted(two, moved, y, other),
                cross_fitted(one, X, y, given),
                atol=1e-7,
            )


@pytest.mark.parametrize("shift", [-1e5, 1e5])
def test_constant_cells_periods_groups_and_levels_predict_their_outcome(shift):
    frame = binary(n_firms=120, n_years=6)
    cell = (frame["group"] == 0) & (frame["year"] == 2001)
    period, group = frame["year"] == 2003, frame["group"] == 2
    level = frame["region"] == 0
    y = frame["y"].mask(level, 1).mask(cell | period | group, 0)
    X = frame[[*COLUMNS, "region"]].assign(x1=frame["x1"] + shift)
    model = with_true_groups(frame, absorb="region").fit(X, y)
    out = cell | period | group | level
    assert_array_equal(model.predict_proba(X)[out, 1], y[out])
    assert_array_equal(cross_fitted(model, X, y)[out], y[out])
    assert np.isneginf(model.group_effects_[2003]).all()

    entities, periods = X.assign(firm="new " + X["firm"]), X.assign(year=X["year"] + 9)
    for new, zero in ((entities, period), (periods, group)):
        chances = model.predict_proba(new)[:, 1]
        assert not chances[zero].any()
        assert not cross_fitted(model, new, y)[zero].any()
        assert (np.abs(chances[~zero & ~level] - 0.5) < 0.499).all()
        assert np.isfinite(cross_fitted_log_likelihood(model, new, y))


def test_separated_rows_are_at_their_limit():
    frame = binary(n_firms=150, n_years=6)
    flag = frame["region"] == 0
    X, y = frame[COLUMNS].assign(flag=flag + 2000.0), frame["y"].mask(flag, 1)
    train = (frame["firm"] < "f130") & (frame["year"] < 2005)
    model = with_true_groups(frame[train]).fit(X[train], y[train])
    plain = clone(model).fit(X[train & ~flag][COLUMNS], y[train & ~flag])
    assert_array_equal(model.predict_proba(X)[flag, 1], 1)
    assert_allclose(cross_fitted(model, X, y)[flag], 1)
    assert_allclose(
        cross_fitted(model, X, y)[~flag & train],
        plain.predict_proba(X[~flag & train][COLUMNS])[:, 1],
    )
    assert (model.predict_proba(X)[~flag, 1] < 0.999).all()

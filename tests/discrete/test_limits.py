"""Rows whose fitted index is infinite, and results that no level or unit may move."""

import pickle

import numpy as np
import pandas as pd
import pytest
from helpers import COLUMNS, IDS, dummies, messy_panel
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import linprog
from scipy.special import expit
from sklearn.base import clone
from sklearn.metrics import get_scorer

import skpanel as sp
from skpanel.exceptions import InferenceWarning

pytestmark = pytest.mark.filterwarnings("ignore::skpanel.exceptions.PanelWarning")
MODELS = [
    sp.ConditionalLogit(**IDS),
    sp.FixedEffectsClassifier(entity_effects=True, **IDS),
    sp.FixedEffectsClassifier("probit", entity_effects=True, time_effects=True, **IDS),
    sp.FixedEffectsPoisson(True, True, **IDS),
]


def binary(seed=0, **options):
    frame = messy_panel(seed, shock=0.3, **options).reset_index(drop=True)
    draws = np.random.default_rng(seed).random(len(frame))
    return frame.assign(y=1.0 * (draws < expit(frame["y"] / 2)))


def means(model, X):
    if hasattr(model, "predict_proba"):
        return model.predict_proba(X)[:, 1]
    return model.predict(X)


def cross_fitted(model, X, y, weights=None):
    panel, predicted = model._cross_fit(X, y, weights)
    return panel.restore(predicted)


@pytest.mark.parametrize("model", MODELS, ids=repr)
@pytest.mark.parametrize("shift", [-1e6, 1e6])
def test_a_constant_entity_predicts_its_outcome_at_any_x(model, shift):
    frame = binary(n_years=10)
    never = (frame["firm"] < "f003").to_numpy()
    X, y = frame[COLUMNS].assign(x1=frame["x1"] + shift), frame["y"].mask(never, 0)
    model = pickle.loads(pickle.dumps(clone(model).fit(X, y)))
    for rows in (X, X.assign(x1=X["x1"] + 1e4), X.assign(year=X["year"] + 50)):
        assert not means(model, rows)[never].any()
        assert not model.predict(rows)[never].any()
        assert not cross_fitted(model, rows, y)[never].any()
    assert model.entity_effects_["f000"] == -np.inf
    assert np.isnan(means(model, X.assign(x2=np.nan))).all()
    if hasattr(model, "decision_function"):
        assert get_scorer("roc_auc")(model, X, y) > 0.7


@pytest.mark.parametrize("link", ["logit", "probit"])
def test_an_earlier_limit_outruns_a_later_one(link):
    frame = binary(n_firms=60, n_years=8, missing=0.0)
    # Each of these is constant only once those before it are left out.
    for column, level, outcome in reversed(
        [
            ("firm", "f000", 0),
            ("year", 2000, 1),
            ("region", 0, 0),
            ("firm", "f001", 1),
            ("year", 2001, 0),
            ("region", 1, 1),
            ("firm", "f002", 0),
        ]
    ):
        frame.loc[frame[column] == level, "y"] = outcome
    X = frame[[*COLUMNS, "region"]].assign(x1=frame["x1"] + 1e4)
    model = sp.FixedEffectsClassifier(
        link, time_effects=True, absorb=["region", "firm"], **IDS
    ).fit(X, frame["y"])
    out = ~model.sample_mask_
    assert_array_equal(means(model, X)[out], frame["y"][out])
    assert model.time_effects_[2000] == np.inf
    assert model.absorbed_effects_["region"][0] == -np.inf


def test_opposite_limits_of_equal_rank_give_nan_but_a_finite_score():
    frame = binary(missing=0.0)
    frame.loc[frame["year"] == 2000, "y"] = 1
    frame.loc[frame["firm"] == "f000", "y"] = 0
    both = ((frame["year"] == 2000) & (frame["firm"] == "f000")).to_numpy()
    X, y = frame[COLUMNS], frame["y"]
    model = clone(MODELS[2]).fit(X[~both], y[~both])
    with pytest.warns(InferenceWarning, match="1 row.* predicted as NaN"):
        assert_array_equal(np.isnan(means(model, X)), both)
    assert np.isfinite(cross_fitted(model, X, y)).all()


@pytest.mark.parametrize("model", [*MODELS, sp.FixedEffectsClassifier(**IDS)], ids=repr)
@pytest.mark.parametrize(("shift", "unit"), [(0, 1), (1e6, 1), (0, 1e-9)])
def test_separated_rows_are_at_their_limit_and_move_no_other(model, shift, unit):
    frame = binary(n_firms=50, n_years=30)
    flag = (frame["region"] == 0).to_numpy()
    # Amounts so unlike take more than one round to separate.
    amount = flag * 10.0 ** -(2 * (frame["industry"] % 3))
    X = frame[COLUMNS].assign(x3=(frame["x1"] + amount + shift) * unit)
    y = frame["y"].mask(flag, 0)
    train = ((frame["firm"] < "f040") & (frame["year"] < 2027)).to_numpy()
    fitted = clone(model).fit(X[train], y[train])
    plain = clone(model).fit(X[train & ~flag][COLUMNS], y[train & ~flag])
    found, scored = means(fitted, X), cross_fitted(fitted, X, y)
    assert not found[flag].any() and not scored[flag].any()
    rest = X[~flag][COLUMNS]
    assert_allclose(found[~flag], means(plain, rest), rtol=1e-5)
    assert_allclose(scored[~flag], cross_fitted(plain, rest, y[~flag]), rtol=1e-5)


def test_two_separating_regressors_and_rows_beyond_them():
    frame = binary(n_firms=60)
    X = frame[COLUMNS].assign(up=frame["region"] == 0, down=frame["region"] == 1)
    y = frame["y"].mask(X["up"], 1).mask(X["down"], 0)
    model = sp.FixedEffectsClassifier(**IDS).fit(X, y)
    new = X.iloc[:4].assign(up=[3, 0, -1, 2], down=[0, 0.01, 1, 1])
    assert_array_equal(means(model, new), [1, 0, 0, np.nan])
    counts = sp.FixedEffectsPoisson(**IDS).fit(X, y)
    new = X[counts.sample_mask_].iloc[:2].assign(down=[1, -1])
    assert_array_equal(counts.predict(new), [0, np.nan])
    assert np.isfinite(counts.score(new, [0, 1]))


def test_separating_amounts_of_any_size_beside_a_large_level():
    frame = binary(5, n_firms=30)
    sizes = np.exp(4 * np.random.default_rng(0).normal(size=len(frame)))
    down, up = frame["region"] == 0, frame["region"] == 1
    X = frame[COLUMNS].assign(down=down * sizes, up=up + 1e6)
    y = frame["y"].mask(down, 0).mask(up, 1)
    model = sp.ConditionalLogit(**IDS).fit(X, y)
    assert_array_equal(means(model, X)[down | up], y[down | up])


def test_a_new_entity_has_no_limit_where_each_has_its_own_border():
    frame = binary(n_firms=20, n_years=30)
    side, border = np.sign(frame["region"] - 2) * (frame["region"] % 2), frame["group"]
    X = frame[COLUMNS].assign(x3=border + side)
    y = frame["y"].mask(side != 0, 1.0 * (side > 0))
    model = sp.ConditionalLogit(**IDS).fit(X, y)
    assert_array_equal(means(model, X)[side != 0], y[side != 0])
    new = X.iloc[:3].assign(firm="new", x3=[-1, 1.5, 3])
    assert_array_equal(means(model, new), [0, np.nan, 1])


@pytest.mark.parametrize("seed", range(6))
def test_limits_of_held_out_rows_agree_with_linear_programs(seed):
    frame = binary(seed, n_firms=16, n_years=8, missing=0.0)
    frame["rare"] = 1.0 * (frame["region"] == 0) * (frame["x2"] > 0)
    frame["y"] = frame["y"].mask(frame["rare"] > 0, 1)
    X, y, train = frame[[*COLUMNS, "rare"]], frame["y"], frame.index < 100
    model = sp.FixedEffectsClassifier(entity_effects=True, time_effects=True, **IDS)
    found = means(model.fit(X[train], y[train]), X)
    out = ~model.sample_mask_
    assert_array_equal(found[train][out], y[train][out])
    design = np.hstack([X.iloc[:, 2:], dummies(frame, ["firm", "year"])])
    inward = (design * (1 - 2 * y.to_numpy())[:, None])[train]
    for row, chance in zip(design[~train], found[~train], strict=True):
        down, up = (
            linprog(side * row, inward, np.zeros(100), bounds=(-1, 1)).fun < -1e-7
            for side in (1, -1)
        )
        if down != up:
            assert chance == up
        elif not up:
            assert 0 < chance < 1


@pytest.mark.parametrize(
    "model",
    [*MODELS, sp.FixedEffectsClassifier(time_effects=True, mundlak=True, **IDS)],
    ids=repr,
)
@pytest.mark.parametrize(
    ("shift", "unit", "weight"), [(1e6, 1, 1e4), (0, 1e-8, 1e-12), (2e11, 1e8, 1)]
)
def test_levels_and_units_change_nothing(model, shift, unit, weight):
    frame = binary(n_years=10)
    X, y, w = frame[COLUMNS], frame["y"], 1.0 + frame["industry"]
    train = (frame["firm"] < "f032") & (frame["year"] < 2008)
    moved = X.assign(x1=X["x1"] * unit + shift)
    one = clone(model).fit(X[train], y[train], w[train])
    two = clone(model).fit(moved[train], y[train], w[train] * weight)
    assert_allclose(two.coef_[:2] * [unit, 1], one.coef_[:2], rtol=1e-6)
    assert_allclose(two.std_errors_[:2] * [unit, 1], one.std_errors_[:2], rtol=1e-6)
    assert_allclose(means(two, moved), means(one, X), atol=1e-7)
    for given, other in ((None, None), (w, w * 1e7)):
        assert_allclose(
            cross_fitted(two, moved, y, other),
            cross_fitted(one, X, y, given),
            atol=1e-6,
        )


def test_the_unit_of_an_amount_changes_no_score():
    frame = binary()
    X, y = frame[COLUMNS], frame["y"] + frame["w"]
    train = frame["firm"] < "f030"
    scores = [
        sp.FixedEffectsPoisson(**IDS).fit(X[train], y[train] * u).score(X, y * u)
        for u in (1, 1e-14, 1e14)
    ]
    assert_allclose(scores, scores[0])


def test_conditional_logit_counts_no_step_too_many():
    frame = binary()
    with pytest.warns(UserWarning, match="max_iter=2 "):
        model = sp.ConditionalLogit(max_iter=2, **IDS).fit(frame[COLUMNS], frame["y"])
    assert model.n_iter_ == 2


def test_conditional_logit_refuses_entities_too_long_for_it():
    random = np.random.default_rng(0)
    X = pd.DataFrame({"firm": 7, "year": range(200_000), "x": random.random(200_000)})
    with pytest.raises(ValueError, match=r"7 has 200000\. Use FixedEffectsCl"):
        sp.ConditionalLogit(**IDS).fit(X, random.random(len(X)) < 0.5)

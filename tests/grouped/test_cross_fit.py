"""No scored outcome helps to predict itself."""

import numpy as np
import pandas as pd
import pytest
from dense_gls import covariance, persistent_panel
from helpers import COLUMNS, IDS, messy_panel, seeds
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.special import softmax

from skpanel import GroupFixedEffects

HELD_OUT = {
    "entities": "firm >= 'f028'",
    "periods": "year >= 2005",
    "both": "firm >= 'f028' or year >= 2005",
    "corner": "firm >= 'f034' or year >= 2006",
}


def split(seed, held_out, effects=True, weighted=True, missing=0.2):
    frame = messy_panel(seed, missing=missing, shock=1.0).reset_index(drop=True)
    frame["w"] = frame["w"] if weighted else 1.0
    test = frame.query(HELD_OUT[held_out])
    train = frame.drop(test.index)
    model = GroupFixedEffects(
        2, **IDS, entity_effects=effects, n_init=1, random_state=0
    )
    return model.fit(train[COLUMNS], train["y"], train["w"]), test


def predict(model, test):
    return model.predict_cross_fitted(test[COLUMNS], test["y"], test["w"])


@given(seeds, st.sampled_from(list(HELD_OUT)), st.booleans(), st.integers(0, 40))
def test_no_leak(seed, held_out, effects, row):
    model, test = split(seed, held_out, effects)
    row %= len(test)
    before = predict(model, test)
    after = predict(
        model, test.assign(y=test["y"] + 30 * (np.arange(len(test)) == row))
    )
    assert_allclose(after[row], before[row], atol=1e-8)


@given(seeds, st.booleans(), st.booleans())
@pytest.mark.slow
def test_new_entities_equal_a_loop(seed, effects, weighted):
    model, test = split(seed, "entities", effects, weighted, missing=0.1)
    if model.group_effects_.isna().to_numpy().any():
        return
    test = test.assign(left=test["y"] - test[["x1", "x2"]] @ model.coef_)
    shares = model.labels_.value_counts(normalize=True).sort_index().to_numpy()
    spare = model.n_obs_ - model.group_effects_.size - 2 - effects * len(model.labels_)
    expected = []
    for row in test.itertuples():
        others = test[test["firm"] == row.firm].drop(row.Index)
        errors = (
            others["left"].to_numpy() - model.group_effects_[others["year"]].to_numpy()
        )
        levels = effects * np.average(errors, axis=1, weights=others["w"])
        squares = (errors - levels[:, None]) ** 2 @ others["w"]
        posterior = softmax(np.log(shares) - squares * spare / (2 * model.objective_))
        effect = posterior @ (levels + model.group_effects_[row.year])
        expected.append(row.y - row.left + effect)
    assert_allclose(predict(model, test), expected, atol=1e-8)


@given(seeds)
@pytest.mark.slow
def test_new_periods_equal_a_loop(seed):
    model, test = split(seed, "periods", missing=0.0)
    known = test[["x1", "x2"]] @ model.coef_ + test["firm"].map(model.entity_effects_)
    test = test.assign(left=test["y"] - known, group=test["firm"].map(model.labels_))
    expected = []
    for row in test.itertuples():
        peers = test[(test["group"] == row.group) & (test["year"] == row.year)]
        peers = peers.drop(row.Index)
        expected.append(
            known[row.Index] + np.average(peers["left"], weights=peers["w"])
        )
    assert_allclose(predict(model, test), expected, atol=1e-8)


@pytest.mark.parametrize("weighted", [False, True])
def test_seen_rows_get_the_ordinary_prediction(weighted):
    frame = messy_panel()
    X, y, w = frame[COLUMNS], frame["y"], frame["w"] if weighted else None
    model = GroupFixedEffects(3, **IDS, random_state=0).fit(X, y, w)
    assert_allclose(model.predict_cross_fitted(X, y, w), model.predict(X))
    total = np.cov(y, aweights=w, ddof=0) * (w.sum() if weighted else len(y))
    assert_allclose(model.score(X, y, w), 1 - model.objective_ / total)


def serial_split(seed, held_out, effects=True):
    frame = persistent_panel(seed, 40, 7, missing=0.1, shock=1.0)
    test = frame.query(HELD_OUT[held_out])
    train = frame.drop(test.index)
    model = GroupFixedEffects(2, **IDS, entity_effects=effects, random_state=0)
    model.set_params(errors="auto", debias=False, n_init=1)
    return model.fit(train[COLUMNS], train["y"], train["w"]), test


@given(seeds, st.sampled_from(list(HELD_OUT)), st.booleans(), st.integers(0, 40))
@pytest.mark.slow
def test_no_leak_with_persistent_errors(seed, held_out, effects, row):
    model, test = serial_split(seed, held_out, effects)
    moved = test.assign(y=test["y"] + 30 * (np.arange(len(test)) == row % len(test)))
    change = predict(model, moved) - predict(model, test)
    assert abs(change[row % len(test)]) < 1e-7


@given(seeds, st.booleans())
@pytest.mark.slow
def test_persistent_errors_equal_kriging_row_by_row(seed, effects):
    model, test = serial_split(seed, "entities", effects)
    if model.group_effects_.isna().to_numpy().any():
        return
    shares = model.labels_.value_counts(normalize=True).sort_index().to_numpy()
    expected = pd.Series(np.nan, test.index)
    for _, firm in test.groupby("firm"):
        left = (firm["y"] - firm[["x1", "x2"]] @ model.coef_).to_numpy()
        errors = left - model.group_effects_[firm["year"]].to_numpy()
        # A level of very large variance is a free level.
        matrix = covariance(firm["year"], firm["w"], model.error_model_) + 1e8 * effects
        for t, row in enumerate(firm.index):
            others = np.arange(len(firm)) != t
            pulls = np.linalg.solve(matrix[np.ix_(others, others)], errors[:, others].T)
            squares = (pulls.T * errors[:, others]).sum(axis=1)
            missed = errors[:, t] - matrix[t, others] @ pulls
            posterior = softmax(np.log(shares) - squares / 2)
            expected[row] = firm["y"][row] - posterior @ missed
    assert_allclose(predict(model, test), expected, atol=1e-4)

from itertools import permutations

import numpy as np
import pandas as pd
import pytest
from helpers import COLUMNS, IDS, indexed, messy_panel, seeds
from hypothesis import given
from numpy.testing import assert_allclose
from sklearn import config_context
from sklearn.linear_model import LinearRegression
from sklearn.model_selection import cross_validate
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from skpanel import DemeanedRegressor, FixedEffects, GroupFixedEffects, metrics
from skpanel.metrics import cross_fitted_r2, neg_cross_fitted_mse, within_r2
from skpanel.model_selection import EntityKFold

FRAME = messy_panel()
X, Y = indexed(FRAME)
NAMES = ["cross_fitted_r2", "neg_cross_fitted_mse", "within_r2", "neg_bic"]


def test_scorers_see_through_a_pipeline():
    model = GroupFixedEffects(3, random_state=0)
    scoring = {name: getattr(metrics, name) for name in NAMES}
    bare, piped = (
        cross_validate(estimator, X, Y, scoring=scoring, error_score="raise")
        for estimator in (model, make_pipeline(StandardScaler(), model))
    )
    for name in NAMES:
        assert_allclose(bare[f"test_{name}"], piped[f"test_{name}"])


def test_scorers_in_the_sample():
    w = FRAME["w"].to_numpy()
    model = GroupFixedEffects(3, random_state=0).fit(X, Y, w)
    assert_allclose(
        metrics.neg_cross_fitted_mse(model, X, Y, w), -model.objective_ / w.sum()
    )
    assert metrics.cross_fitted_r2(model, X, Y) == model.score(X, Y)
    assert metrics.neg_bic(model, X, Y) == -model.bic_


@pytest.mark.parametrize(
    "model", [LinearRegression(), DemeanedRegressor(LinearRegression())]
)
def test_within_r2_on_new_entities(model):
    old = (FRAME["firm"] < "f025").to_numpy()
    model.fit(X[old], Y[old])
    table = pd.DataFrame({"error": Y - X @ model.coef_, "y": Y})[~old]
    squares = ((table - table.groupby("firm").transform("mean")) ** 2).sum()
    assert_allclose(
        metrics.within_r2(model, X[~old], Y[~old]), 1 - squares["error"] / squares["y"]
    )


@given(seeds)
def test_misclassification_equals_brute_force(seed):
    random = np.random.default_rng(seed)
    true, estimated = (pd.Series(random.integers(k, size=20)) for k in (3, 4))
    best = min(np.mean(np.take(p, estimated) != true) for p in permutations(range(4)))
    assert_allclose(metrics.misclassification_rate(true, estimated[::-1]), best)


@pytest.mark.parametrize("scorer", [cross_fitted_r2, neg_cross_fitted_mse, within_r2])
@pytest.mark.parametrize("several", [False, True])
def test_scorers_get_routed_weights(scorer, several):
    frame = messy_panel()
    X, y, w = frame[COLUMNS], frame["y"], frame["w"].to_numpy() ** 4
    splits = list(EntityKFold(2, **IDS).split(X))
    with config_context(enable_metadata_routing=True):
        model = FixedEffects(**IDS).set_fit_request(sample_weight=True)
        found = cross_validate(
            model, X, y, cv=splits, params={"sample_weight": w},
            scoring={"score": scorer} if several else scorer, return_estimator=True,
        )  # fmt: skip
    expected = [
        scorer(fitted, X.iloc[test], y.iloc[test], w[test])
        for fitted, (_, test) in zip(found["estimator"], splits, strict=True)
    ]
    assert_allclose(found["test_score"], expected)

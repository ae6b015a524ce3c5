"""A model with other standard errors equals a fresh fit in everything."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from registry import ESTIMATORS, FIRST, checking
from sklearn.linear_model import LinearRegression

from skpanel.covariance import Clustered, DriscollKraay
from skpanel.inference import HypothesisTest, with_covariance

pytestmark = [
    pytest.mark.slow,
    pytest.mark.filterwarnings("ignore::skpanel.exceptions.PanelWarning"),
]
COVARIANCES = ["cluster", "iid", "robust", Clustered("year"), DriscollKraay(1)]


def public_state(model):
    """Return every public attribute, and what the methods without data return."""
    names = [name for name in dir(model) if not name.startswith("_")]
    state = {
        n: getattr(model, n) for n in names if n.endswith("_") and hasattr(model, n)
    }
    for name in ("conf_int", "marginal_effects", "hazard_ratios"):
        if hasattr(model, name):
            state[name] = getattr(model, name)()
    if hasattr(model, "_cov"):
        state["table"] = model.summary().to_frame()
        state["text"] = str(model.summary())
    return state


def assert_equal(found, expected, name):
    if isinstance(expected, dict):
        assert found.keys() == expected.keys(), name
        for key, value in expected.items():
            assert_equal(found[key], value, f"{name}: {key}")
    elif isinstance(expected, HypothesisTest):
        assert_equal(vars(found), vars(expected), name)
    elif hasattr(expected, "fit"):
        assert_array_equal(found.coef_, expected.coef_, name)
    elif isinstance(expected, pd.DataFrame):
        pd.testing.assert_frame_equal(found, expected, rtol=1e-8, atol=1e-11, obj=name)
    elif np.asarray(expected).dtype.kind == "f":
        assert_allclose(found, expected, 1e-8, 1e-11, err_msg=name)
    else:
        assert_array_equal(found, expected, name)


@checking("with_covariance", ESTIMATORS)
def test_equals_a_fresh_fit(case):
    X, y = case.data()
    model = case.build().fit(X, y, case.weights)
    before = public_state(model)
    n_compared = 0
    for cov in [model.cov, *(c for c in COVARIANCES if c != model.cov)]:
        try:
            fresh = case.build(cov=cov).fit(X, y, case.weights)
        except ValueError:
            with pytest.raises(ValueError):
                with_covariance(model, X, y, cov, sample_weight=case.weights)
            continue
        if not np.allclose(fresh.coef_, model.coef_, 1e-9, 0):  # it weights the fit
            with pytest.raises(ValueError, match="another estimate"):
                with_covariance(model, X, y, cov, sample_weight=case.weights)
            continue
        other = with_covariance(model, X, y, cov, sample_weight=case.weights)
        assert other.get_params().keys() == fresh.get_params().keys()
        assert other.cov == cov
        assert_equal(public_state(other), public_state(fresh), str(cov))
        assert_allclose(other.coef_, model.coef_, 1e-14)
        assert_allclose(other.score(X, y), fresh.score(X, y), 1e-8)
        n_compared += 1
    assert n_compared
    assert_equal(public_state(model), before, "the model itself")


@pytest.mark.parametrize("random_state", [None, np.random.RandomState(0)])
@pytest.mark.parametrize(
    ("name", "settings"),
    [
        ("LeastTrimmedSquares", {"n_init": 1}),
        ("GroupFixedEffectsCV", {"n_groups": (2, 5, 6), "n_init": 1}),
        ("TreatmentEffect", {"outcome_model": LinearRegression()}),
    ],
)
def test_a_fit_without_a_seed_keeps_its_draws(name, settings, random_state):
    case = FIRST[name]
    model = case.build(**settings, random_state=random_state).fit(*case.data())
    other = with_covariance(model, *case.data(), "cluster")
    assert_equal(public_state(other), public_state(model), name)

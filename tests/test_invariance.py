"""What must not change a result, for every estimator on a panel with real ids.

The panel is unbalanced and shuffled. Results are compared in the sample, and on
new entities and new periods.
"""

import warnings
from functools import cache

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from registry import CASES, ESTIMATORS, checking
from sklearn.base import is_classifier

import skpanel as sp
from skpanel.covariance import Clustered

pytestmark = [
    pytest.mark.slow,
    pytest.mark.filterwarnings("ignore::skpanel.exceptions.PanelWarning"),
]
VARIABLES = "x1", "x2", "z", "v"  # the regressors and the instruments


def results(case, X, y, weights=None, scored=None, model=None):
    """Fit to the training rows, and return all that can be said of all rows."""
    model = case.build() if model is None else model
    train = case.train
    if not hasattr(model, "score"):
        output = model.fit(X[train]).transform(X)
        return {"transform": pd.DataFrame(output).to_numpy(float)}
    model.fit(X[train], y[train], None if weights is None else weights[train])
    found = {
        "coef": model.coef_,
        "errors": getattr(model, "std_errors_", np.ones(model.coef_.shape)),
        "labels": np.asarray(getattr(model, "labels_", 0)),
        "score": model.score(X, y, scored),
    }
    if is_classifier(model):
        found["predict"] = model.predict_proba(X)
    elif hasattr(model, "predict_survival"):  # Cox's x'b has no intercept
        found["predict"] = model.predict_survival(X, [0.5, 1.0])
    else:
        found["predict"] = model.predict(X)
        found["cross_fitted"] = model.predict_cross_fitted(X, y, scored)
    return found


@cache
def plain(case):
    return results(case, *case.data())


@cache
def weighted(case):
    return results(case, *case.data(), case.weights, case.weights)


def assert_same(found, expected, tolerance=1e-6):
    assert found.keys() == expected.keys()
    for name, values in expected.items():
        assert_allclose(found[name], values, tolerance, tolerance, err_msg=name)


@pytest.mark.parametrize("level", [100.0, 1e6])
@checking("level_of_x", ESTIMATORS)
def test_a_constant_added_to_x(case, level):
    X, y = case.data()
    shifted = X.assign(**{name: X[name] + level for name in VARIABLES if name in X})
    assert_same(results(case, shifted, y), plain(case), 1e-5)


@checking("level_of_y", ESTIMATORS)
def test_a_constant_added_to_y(case):
    X, y = case.data()
    found = results(case, X, y + 1e6)
    found["predict"] -= 1e6
    found["cross_fitted"] -= 1e6
    assert_same(found, plain(case), 1e-5)


@pytest.mark.parametrize("unit", [1e-7, 1e7])
@checking("unit_of_x", ESTIMATORS)
def test_the_unit_of_x(case, unit):
    wraps = "regressor" in case.settings
    if wraps or "outcome_model" in case.settings:
        unit = unit ** (2 / 7)  # LinearRegression has a rank tolerance of its own
    X, y = case.data()
    found = results(case, X.assign(x1=X["x1"] * unit), y)
    expected = dict(plain(case))
    for result in (found, expected):  # t statistics have no unit
        t = result.pop("coef") / result.pop("errors")
        result["t"] = 0 if wraps else t
    assert_same(found, expected)


@pytest.mark.parametrize("unit", [1e-12, 1e4])
@checking("unit_of_weights", ESTIMATORS)
def test_the_unit_of_the_weights(case, unit):
    X, y = case.data()
    weights = case.weights
    equal = np.full(len(X), 3 * unit)
    assert_same(results(case, X, y, weights * unit, weights * unit), weighted(case))
    assert_same(results(case, X, y, weights * unit, weights), weighted(case))
    assert_same(results(case, X, y, equal), plain(case))
    assert_same(results(case, X, y, None, equal), plain(case))


def renamed(value, names):
    """Return a setting with the columns that it names called otherwise."""
    if isinstance(value, Clustered):
        return Clustered(*renamed(value.by, names), kind=value.kind)
    if isinstance(value, list | tuple):
        return type(value)(renamed(part, names) for part in value)
    return names.get(value, value) if isinstance(value, str) else value


def built_for(case, names):
    settings = {**case.settings, "entity": "firm", "time": "year"}
    return case.build(**{key: renamed(v, names) for key, v in settings.items()})


@pytest.mark.parametrize("name", ["time", "entity", "group", "y", "two-way", "a x b"])
@checking("name_of_x", CASES)
def test_the_name_of_a_regressor(case, name):
    X, y = case.data()
    model = built_for(case, {"x2": name})
    found = results(case, X.rename(columns={"x2": name}), y, model=model)
    assert_same(found, plain(case), 1e-10)


@pytest.mark.parametrize("container", ["array", "numbered columns"])
@checking("positions", CASES)
def test_names_against_positions(case, container):
    X, y = case.data()
    X = X.assign(firm=case.frame["number"])
    if container == "array":
        keys = {name: k for k, name in enumerate(X.columns)}
        table = X.to_numpy(float)
    else:  # labels that are other columns' positions
        keys = {name: k for k, name in enumerate(X.columns[::-1])}
        table = X.rename(columns=keys)
    found = results(case, table, y, model=built_for(case, keys))
    assert_same(found, plain(case), 1e-10)


OTHER_SETTINGS = {
    "slopes": "group",
    "time_effects": False,
    "entity_effects": False,
    "mundlak": False,
    "by_period": False,
    "effects": "time",
    "estimand": "att",
}


@checking("refit", CASES)
def test_a_refit_equals_a_fresh_fit(case):
    X, y = case.data()
    fresh = case.build()
    own = fresh.get_params(deep=False)
    changes = {k: v for k, v in OTHER_SETTINGS.items() if k in own}
    if "link" in own:
        grouped = isinstance(fresh, sp.GroupFixedEffectsClassifier)
        changes["link"] = "linear" if grouped else "probit"
    used = case.build(**changes)
    used.fit(X.assign(extra=X["x2"] ** 2), y).set_params(**own)
    found = results(case, X, y, model=used)
    assert_same(found, results(case, X, y, model=fresh), 1e-12)
    assert vars(used).keys() == vars(fresh).keys()
    if hasattr(fresh, "summary"):
        assert str(used.summary()) == str(fresh.summary())


@checking("failed_refit", CASES)
def test_a_refit_that_raises_leaves_the_last_fit(case):
    X, y = case.data()
    model = case.build().fit(X, y)
    before = dict(vars(model))
    if isinstance(model, sp.PanelIndexer):
        with pytest.raises(ValueError, match="year"):
            model.fit(X.drop(columns="year"), y)
    else:
        with pytest.raises(ValueError, match="infinity"):
            model.fit(X.assign(new=np.inf), y)
    if hasattr(model, "summary") and "collinear" not in case.waived:
        # A warning made an error comes at the very end.
        with warnings.catch_warnings(), pytest.raises(Warning, match="twin"):
            warnings.filterwarnings("error", ".*twin")
            model.fit(X.assign(twin=X["x2"]), y)
    assert vars(model).keys() == before.keys()
    assert all(vars(model)[name] is value for name, value in before.items())


@checking("collinear", ESTIMATORS)
def test_single_precision_twins_are_collinear(case):
    X, y = case.data()
    X = X.assign(x2=8 + X["x2"] / 5)
    single = X.assign(twin=1.7 * X["x2"] + 3).astype({"x2": "f4", "twin": "f4"})
    model = case.build().fit(single, y)
    twin = list(model.coef_names_).index("twin")
    assert (model.coef_[..., twin] == 0).all()
    assert np.isnan(model.std_errors_[..., twin]).all()

"""What must not change a result, for every estimator on a panel with real ids.

The panel is unbalanced and shuffled. Results are compared in the sample, and on
new entities and new periods.
"""

import warnings

import numpy as np
import pandas as pd
import pytest
from helpers import IDS, messy_panel
from limited.simulated import MODELS
from numpy.testing import assert_allclose
from sklearn.base import clone, is_classifier
from sklearn.linear_model import LinearRegression

import skpanel as sp
from skpanel.covariance import Clustered, TimeBlocks

SEARCH = {"n_init": 2, "random_state": 0}
IV = {"endog": "x1", "instruments": "z"}
ESTIMATORS = [
    sp.GroupFixedEffects(3, **SEARCH),
    sp.GroupFixedEffects(3, entity_effects=False, **SEARCH),
    sp.GroupFixedEffects(2, slopes="group", **SEARCH),
    sp.GroupFixedEffects(2, slopes="group", entity_effects=False, **SEARCH),
    sp.GroupFixedEffects(3, errors="auto", **SEARCH),
    sp.GroupFixedEffects(
        2, errors="ar1", slopes="group", entity_effects=False, **SEARCH
    ),
    sp.GroupFixedEffectsIV(2, **IV, errors="auto", **SEARCH),
    sp.GroupFixedEffectsCV((1, 3), cv=2, **SEARCH),
    sp.GroupFixedEffectsIV(3, **IV, **SEARCH),
    sp.GroupFixedEffectsIV(3, **IV, first_stage="pooled", **SEARCH),
    sp.GroupFixedEffectsClassifier(mundlak=True, **SEARCH),
    sp.GroupFixedEffectsClassifier(link="linear", **SEARCH),
    sp.MixtureGroupEffects(3, **SEARCH),
    sp.MixtureGroupEffects(3, membership="gated", **SEARCH),
    sp.MixtureGroupEffects(2, errors="auto", **SEARCH),
    sp.GroupEffectsRegressor(LinearRegression(), 3, **SEARCH),
    sp.DemeanedRegressor(LinearRegression(), sp.WithinTransformer("two-way")),
    sp.FixedEffects(time_effects=True),
    sp.FixedEffects(absorb=[("firm", TimeBlocks(2))], cov=Clustered("firm", "year")),
    sp.PooledOLS(),
    sp.BetweenOLS(),
    sp.FirstDifferenceOLS(time_effects=True),
    sp.RandomEffects(),
    sp.RandomEffects(mundlak=True),
    sp.RandomEffects(time_effects=True),
    sp.PooledOLS(time_effects=True),
    sp.HausmanTaylor("x1"),
    sp.FamaMacBeth(),
    sp.FixedEffectsIV(**IV, time_effects=True),
    sp.RecursiveDemeaningIV(),
    sp.AndersonHsiao("difference", time_effects=True),
    sp.DynamicPanelGMM(collapse=True),
    sp.FixedEffectsClassifier(time_effects=True, mundlak=True),
    sp.ConditionalLogit(),
    sp.FixedEffectsPoisson(time_effects=True),
    sp.Tobit(),
    sp.QuantileRegression(0.37),
    sp.LeastTrimmedSquares(n_init=20, random_state=0),
    sp.FeasibleGLS("unstructured", True),
    sp.FeasibleGLS("heteroskedastic", time_effects=True),
    sp.RandomEffects(method="ml"),
    sp.RandomEffectsIV(**IV),
    sp.FirstDifferenceIV(**IV),
    sp.MeasurementErrorIV("x1", time_effects=True),
    sp.LongDifference(2),
    sp.MeanGroup(),
    sp.InteractiveFixedEffects(time_effects=True, bias_correction=True, **SEARCH),
    sp.CommonCorrelatedEffects(),
]
TRANSFORMERS = [
    sp.WithinTransformer(),
    sp.WithinTransformer("two-way"),
    sp.BetweenTransformer(),
    sp.MundlakTransformer(),
    sp.ForwardDemeaner(),
    sp.BackwardDemeaner(),
    sp.FirstDifferencer(),
    sp.Lagger(),
    sp.Winsorizer(by_period=True),
    sp.Trimmer(),
    sp.PanelIndexer(),
]
every_estimator = pytest.mark.parametrize("estimator", ESTIMATORS, ids=repr)
everything = pytest.mark.parametrize("estimator", ESTIMATORS + TRANSFORMERS, ids=repr)
pytestmark = pytest.mark.filterwarnings("ignore::skpanel.exceptions.PanelWarning")

FRAME = messy_panel(3, n_firms=90, n_years=9, missing=0.12).reset_index(drop=True)
NUMBER = FRAME["firm"].str[1:].astype(int)
FRAME["z"] = FRAME["x1"] + np.random.default_rng(0).normal(size=len(FRAME))
FRAME["w"] = 0.5 + NUMBER % 4  # some estimators take entities whole
TRAIN = ((NUMBER < 75) & (FRAME["year"] < 2007)).to_numpy()


def data_for(estimator):
    columns = ["firm", "year", "x1", "x2", *["z"] * hasattr(estimator, "instruments")]
    return FRAME[columns], outcome_for(estimator, FRAME["y"])


def outcome_for(estimator, y):
    if isinstance(estimator, sp.FixedEffectsPoisson):
        return np.exp(y / 3).round()
    return y > 0 if is_classifier(estimator) else y


def results(estimator, X, y, weights=None, scored=None, refit=False, **settings):
    """Fit to the training rows, and return all that can be said of all rows."""
    model = estimator if refit else clone(estimator)
    model.set_params(**{**IDS, **settings})
    if not hasattr(model, "score"):
        output = model.fit(X[TRAIN]).transform(X)
        return {"transform": pd.DataFrame(output).to_numpy(float)}
    model.fit(X[TRAIN], y[TRAIN], None if weights is None else weights[TRAIN])
    found = {
        "coef": model.coef_,
        "errors": getattr(model, "std_errors_", np.ones(model.coef_.shape)),
        "labels": np.asarray(getattr(model, "labels_", 0)),
        "predict": getattr(model, "predict_proba", model.predict)(X),
        "score": model.score(X, y, scored),
    }
    if not is_classifier(model):
        found["cross_fitted"] = model.predict_cross_fitted(X, y, scored)
    return found


def assert_same(found, expected, tolerance=1e-6):
    assert found.keys() == expected.keys()
    for name, values in expected.items():
        assert_allclose(found[name], values, tolerance, tolerance, err_msg=name)


def test_the_lists_are_complete():
    public = {getattr(sp, name) for name in sp.__all__} - {sp.make_panel_pipeline}
    # These need data of a special shape, and have such tests in their own files.
    special = {value for value in public if "treatment" in value.__module__}
    special |= {type(model) for model, *_ in MODELS.values()}
    special |= {sp.SeeminglyUnrelated, sp.TwoPassFamaMacBeth, sp.RollingBetas}
    assert public == special | set(map(type, ESTIMATORS + TRANSFORMERS))


@every_estimator
@pytest.mark.parametrize("level", [100.0, 1e6])
@pytest.mark.slow
def test_a_constant_added_to_x(estimator, level):
    X, y = data_for(estimator)
    shifted = X.assign(**{name: X[name] + level for name in X.columns[2:]})
    assert_same(results(estimator, shifted, y), results(estimator, X, y), 1e-5)


@pytest.mark.parametrize(
    "estimator",
    [
        estimator
        for estimator in ESTIMATORS
        if not is_classifier(estimator)
        # Counts and limits have a true zero; with gaps, so have instruments in levels.
        and not isinstance(
            estimator, sp.FixedEffectsPoisson | sp.Tobit | sp.DynamicPanelGMM
        )
    ],
    ids=repr,
)
@pytest.mark.slow
def test_a_constant_added_to_y(estimator):
    X, y = data_for(estimator)
    found = results(estimator, X, y + 1e6)
    found["predict"] -= 1e6
    found["cross_fitted"] -= 1e6
    assert_same(found, results(estimator, X, y), 1e-5)


@every_estimator
@pytest.mark.parametrize("unit", [1e-7, 1e7])
@pytest.mark.slow
def test_the_unit_of_x(estimator, unit):
    if hasattr(estimator, "regressor"):
        unit = unit ** (2 / 7)  # LinearRegression has a rank tolerance of its own
    X, y = data_for(estimator)
    found = results(estimator, X.assign(x1=X["x1"] * unit), y)
    expected = results(estimator, X, y)
    for result in (found, expected):  # t statistics have no unit
        t = result.pop("coef") / result.pop("errors")
        result["t"] = 0 if hasattr(estimator, "regressor") else t
    assert_same(found, expected)


@every_estimator
@pytest.mark.parametrize("unit", [1e-12, 1e4])
@pytest.mark.slow
def test_the_unit_of_the_weights(estimator, unit):
    X, y = data_for(estimator)
    weights, equal = FRAME["w"], np.full(len(X), 3 * unit)
    expected = results(estimator, X, y, weights, weights)
    assert_same(results(estimator, X, y, weights * unit, weights * unit), expected)
    assert_same(results(estimator, X, y, weights * unit, weights), expected)
    plain = results(estimator, X, y)
    assert_same(results(estimator, X, y, equal), plain)
    assert_same(results(estimator, X, y, None, equal), plain)


@everything
@pytest.mark.parametrize("name", ["time", "entity", "group", "y", "two-way", "a x b"])
@pytest.mark.slow
def test_the_name_of_a_regressor(estimator, name):
    X, y = data_for(estimator)
    found = results(estimator, X.rename(columns={"x2": name}), y)
    assert_same(found, results(estimator, X, y), 1e-10)


@everything
@pytest.mark.parametrize("container", ["array", "numbered columns"])
@pytest.mark.slow
def test_names_against_positions(estimator, container):
    X, y = data_for(estimator)
    X = X.assign(firm=NUMBER)
    keys = dict(zip(X.columns, range(5), strict=False))
    table = X.to_numpy()
    if container != "array":  # labels that are other columns' positions
        keys = dict(zip(X.columns[::-1], range(5), strict=False))
        table = X.rename(columns=keys)
    settings = {"entity": keys["firm"], "time": keys["year"]}
    for role in ("endog", "instruments", "mismeasured"):
        if getattr(estimator, role, None):
            settings[role] = keys[getattr(estimator, role)]
    if getattr(estimator, "absorb", None):
        settings["absorb"] = [(keys["firm"], TimeBlocks(2))]
        settings["cov"] = Clustered(keys["firm"], keys["year"])
    found = results(estimator, table, y, **settings)
    assert_same(found, results(estimator, X, y), 1e-10)


OTHER_SETTINGS = {
    "link": "linear",
    "slopes": "group",
    "time_effects": False,
    "entity_effects": False,
    "mundlak": False,
    "by_period": False,
    "effects": "time",
}


@everything
@pytest.mark.slow
def test_a_refit_equals_a_fresh_fit(estimator):
    X, y = data_for(estimator)
    own = estimator.get_params(deep=False)
    changes = {k: v for k, v in OTHER_SETTINGS.items() if k in own}
    if isinstance(estimator, sp.FixedEffectsClassifier):
        changes["link"] = "probit"
    used = clone(estimator).set_params(**IDS, **changes)
    used.fit(X.assign(extra=X["x2"] ** 2), y).set_params(**own)
    fresh = clone(estimator)
    assert_same(
        results(used, X, y, refit=True), results(fresh, X, y, refit=True), 1e-12
    )
    assert vars(used).keys() == vars(fresh).keys()
    if hasattr(fresh, "summary"):
        assert str(used.summary()) == str(fresh.summary())


@everything
@pytest.mark.slow
def test_a_refit_that_raises_leaves_the_last_fit(estimator):
    X, y = data_for(estimator)
    model = clone(estimator).set_params(**IDS).fit(X, y)
    before = dict(vars(model))
    indexer = isinstance(estimator, sp.PanelIndexer)
    with pytest.raises(ValueError, match="year" if indexer else "infinity"):
        model.fit(X.drop(columns=["year"] * indexer).assign(new=np.inf), y)
    if hasattr(model, "summary"):  # a warning made an error comes at the very end
        with warnings.catch_warnings(), pytest.raises(Warning, match="twin"):
            warnings.filterwarnings("error", ".*twin")
            model.fit(X.assign(twin=X["x2"]), y)
    assert vars(model).keys() == before.keys()
    assert all(vars(model)[name] is value for name, value in before.items())


@every_estimator
@pytest.mark.slow
def test_single_precision_twins_are_collinear(estimator):
    X, y = data_for(estimator)
    X = X.assign(x2=8 + X["x2"] / 5)
    single = X.assign(twin=1.7 * X["x2"] + 3).astype({"x2": "f4", "twin": "f4"})
    if hasattr(estimator, "regressor"):
        pytest.skip("collinearity is the learner's to handle")
    model = clone(estimator).set_params(**IDS).fit(single, y)
    twin = list(model.coef_names_).index("twin")
    assert (model.coef_[..., twin] == 0).all()
    assert np.isnan(model.std_errors_[..., twin]).all()

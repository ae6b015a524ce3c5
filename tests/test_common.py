"""What holds for every public estimator and transformer."""

import inspect
import pickle
import pkgutil
import re
import subprocess
import sys
from importlib import import_module

import numpy as np
import pandas as pd
import polars as pl
import pytest
import sklearn
from helpers import COLUMNS, IDS, messy_panel
from numpy.testing import assert_allclose
from sklearn.base import clone, is_classifier
from sklearn.linear_model import Ridge
from sklearn.utils.estimator_checks import parametrize_with_checks

import skpanel as sp

SEARCH = {"n_init": 2, "random_state": 0}
ESTIMATORS = [
    sp.GroupFixedEffects(random_state=0),
    sp.GroupFixedEffects(errors="auto", **SEARCH),
    sp.GroupFixedEffects(slopes="group", **SEARCH),
    sp.GroupFixedEffectsCV((1, 2), cv=2, **SEARCH),
    sp.GroupFixedEffectsIV(**SEARCH),
    sp.GroupFixedEffectsClassifier(**SEARCH),
    sp.MixtureGroupEffects(**SEARCH),
    sp.GroupEffectsRegressor(Ridge(), **SEARCH),
    sp.DemeanedRegressor(Ridge()),
    sp.FixedEffects(),
    sp.PooledOLS(),
    sp.BetweenOLS(),
    sp.FirstDifferenceOLS(),
    sp.RandomEffects(),
    sp.HausmanTaylor(),
    sp.FamaMacBeth(),
    sp.FixedEffectsIV(),
    sp.RecursiveDemeaningIV(),
    sp.AndersonHsiao(),
    sp.DynamicPanelGMM(),
    sp.FixedEffectsClassifier(),
    sp.ConditionalLogit(),
    sp.FixedEffectsPoisson(),
    sp.Tobit(),
    sp.QuantileRegression(),
    sp.LeastTrimmedSquares(**SEARCH),
    sp.FeasibleGLS(),
    sp.RandomEffectsIV(),
    sp.FirstDifferenceIV(),
    sp.MeasurementErrorIV(),
    sp.LongDifference(),
    sp.Trimmer(),
    sp.RandomEffectsClassifier(),
    sp.HeteroskedasticProbit(),
    sp.ProbitIV(),
    sp.OrderedClassifier(),
    sp.MultinomialLogit(),
    sp.RandomEffectsPoisson(),
    sp.TruncatedRegression(),
    sp.Heckman(),
    sp.ParametricDuration(),
    sp.CoxRegression(),
    sp.MeanGroup(),
    sp.InteractiveFixedEffects(**SEARCH),
    sp.CommonCorrelatedEffects(),
    sp.WithinTransformer(),
    sp.BetweenTransformer(),
    sp.MundlakTransformer(),
    sp.ForwardDemeaner(),
    sp.BackwardDemeaner(),
    sp.FirstDifferencer(),
    sp.Lagger(),
    sp.Winsorizer(),
    sp.PanelIndexer(),
]
EXPECTED_FAILURES = {
    "weights are inverse variances; a repeated row is another entity to group": (
        [f"check_sample_weight_equivalence_on_{k}_data" for k in ("dense", "sparse")],
        (
            sp.GroupFixedEffects,
            sp.GroupFixedEffectsIV,
            sp.GroupFixedEffectsClassifier,
            sp.MixtureGroupEffects,
            sp.GroupEffectsRegressor,
        ),
    ),
    "without ids the rows are one series, so a row depends on its neighbours": (
        ["check_methods_sample_order_invariance", "check_methods_subset_invariance"],
        (sp.ForwardDemeaner, sp.BackwardDemeaner, sp.FirstDifferencer, sp.Lagger),
    ),
}
EXPECTED_FAILURES["under Efron's rule, repeated rows are ties but a weight is not"] = (
    next(iter(EXPECTED_FAILURES.values()))[0],
    (sp.CoxRegression,),
)
if sklearn.__version__.startswith("1.6"):
    EXPECTED_FAILURES["this version's check gives its two fits different labels"] = (
        next(iter(EXPECTED_FAILURES.values()))[0],
        (sp.FixedEffectsClassifier, sp.ConditionalLogit),
    )
PUBLIC = {
    name: getattr(module, name)
    for found in pkgutil.iter_modules(sp.__path__)
    if not found.name.startswith("_")
    for module in [import_module(f"skpanel.{found.name}")]
    for name in module.__all__
}
pytestmark = pytest.mark.filterwarnings("ignore::skpanel.exceptions.PanelWarning")


def expected_failures(estimator):
    return {
        check: reason
        for reason, (checks, classes) in EXPECTED_FAILURES.items()
        for check in checks
        if type(estimator) in classes
    }


def test_the_list_is_complete():
    estimators = {value for value in PUBLIC.values() if hasattr(value, "fit")}
    # These need data of a special shape, and have such tests in their own files.
    special = {value for value in estimators if "treatment" in value.__module__}
    special |= {sp.SeeminglyUnrelated, sp.TwoPassFamaMacBeth, sp.RollingBetas}
    assert estimators - special == set(map(type, ESTIMATORS))
    assert {value.__name__ for value in estimators} <= set(sp.__all__)


@parametrize_with_checks(
    [*ESTIMATORS, sp.SeeminglyUnrelated(), sp.TwoPassFamaMacBeth()],
    expected_failed_checks=expected_failures,
)
# The checks' tiny data are fitted exactly, or separate the classes.
@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
@pytest.mark.slow
def test_scikit_learn_checks(estimator, check):
    check(estimator)


def data_for(estimator):
    frame = messy_panel(n_firms=60, missing=0.15)
    frame.iloc[4, frame.columns.get_loc("x2")] = np.nan
    y = frame["y"] > 0 if is_classifier(estimator) else frame["y"].abs()
    return frame[COLUMNS], y


def output(estimator, X, y):
    """Return the fitted estimator, and one number or more for each row."""
    fitted = clone(estimator).set_params(**IDS).fit(X, y)
    return fitted, apply(fitted, X)


def apply(fitted, X):
    names = ("predict_proba", "predict", "transform")
    result = next(getattr(fitted, name) for name in names if hasattr(fitted, name))(X)
    return pd.DataFrame(result).to_numpy(float, na_value=np.nan)


@pytest.mark.parametrize("estimator", ESTIMATORS, ids=repr)
@pytest.mark.slow
def test_order_container_and_dtypes_change_nothing(estimator):
    X, y = data_for(estimator)
    fitted, expected = output(estimator, X, y)
    assert len(expected) == len(X)
    assert np.isfinite(expected).mean() > 0.5
    order = np.random.default_rng(0).permutation(len(X))
    spellings = [
        (X.iloc[order], y.iloc[order], expected[order]),
        (X.convert_dtypes(), y.convert_dtypes(), expected),
        (X.set_index(["firm", "year"]), y.to_numpy(), expected),
        (
            pl.DataFrame(X.to_dict("list")).fill_nan(None),
            pl.Series("y", y.to_numpy()),
            expected,
        ),
    ]
    for table, outcome, values in spellings:
        other, found = output(estimator, table, outcome)
        assert_allclose(found, values, atol=1e-9)
        assert_allclose(
            getattr(other, "std_errors_", 0), getattr(fitted, "std_errors_", 0)
        )


@pytest.mark.parametrize("estimator", ESTIMATORS, ids=repr)
@pytest.mark.slow
def test_pickles_and_leaves_its_input_alone(estimator):
    X, y = data_for(estimator)
    order = np.lexsort((X["year"], X["firm"]))
    X, y = (
        X.iloc[order].dropna(),
        y.iloc[order][X.iloc[order].notna().all(axis=1).to_numpy()],
    )
    before = X.copy(deep=True), y.copy(deep=True)
    fitted, expected = output(estimator, X, y)
    restored = pickle.loads(pickle.dumps(fitted))
    assert_allclose(apply(restored, X), expected)
    if hasattr(fitted, "score"):
        assert restored.score(X, y) == fitted.score(X, y) <= 1
    if hasattr(fitted, "summary"):
        assert str(restored.summary()) == str(fitted.summary())
        assert fitted.conf_int().shape == (fitted.coef_.size, 2)
    pd.testing.assert_frame_equal(X, before[0])
    pd.testing.assert_series_equal(y, before[1])


@pytest.mark.parametrize("estimator", ESTIMATORS, ids=repr)
@pytest.mark.slow
def test_classes_are_shallow_and_steps_write_nothing(estimator):
    ours = [c for c in type(estimator).__mro__ if c.__module__.startswith("skpanel")]
    assert len(ours) <= 4
    if hasattr(estimator, "_estimate"):
        model = clone(estimator).set_params(**IDS)
        panel, before = model._read(*data_for(model), None), pickle.dumps(model)
        model._estimate(panel)
        assert pickle.dumps(model) == before


@pytest.mark.parametrize("name", PUBLIC)
def test_docstrings_have_an_example_and_every_parameter(name):
    value = PUBLIC[name]
    text = inspect.getdoc(value)
    assert ">>>" in text
    if (
        name not in ("HypothesisTest", "InferenceResult", "Comparison")
        and "Warning" not in name
    ):
        section = text.split("Parameters\n", 1)[-1].replace("\\\n", "")
        headings = " ".join(
            line for line in section.splitlines() if not line.startswith(" ")
        )
        assert set(inspect.signature(value).parameters) <= set(
            re.findall(r"\w+", headings)
        )


def test_import_loads_neither_numba_nor_matplotlib():
    code = "import sys, skpanel.plotting\n"
    code += "print({'numba', 'matplotlib'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code]).strip() == b"set()"

"""What holds for every public estimator and transformer."""

import inspect
import pickle
import pkgutil
import re
import subprocess
import sys
import warnings
from collections import Counter
from importlib import import_module
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose
from registry import CASES, ESTIMATORS, FIRST, checking, support
from registry.scikit_learn import SPECIAL_DEFAULTS, waived_by_scikit_learn
from sklearn.exceptions import ConvergenceWarning, NotFittedError
from sklearn.utils.estimator_checks import parametrize_with_checks

import skpanel as sp
from skpanel._base.unwrap import columns_with_roles

# scikit-learn's checks make their own data, which has no ids and no named columns.
DEFAULTS = [
    *(case.default() for name, case in FIRST.items() if name not in SPECIAL_DEFAULTS),
    *(
        FIRST[name].default(**one)
        for name, some in SPECIAL_DEFAULTS.items()
        for one in some
    ),
]
PUBLIC = {
    name: getattr(module, name)
    for found in pkgutil.iter_modules(sp.__path__)
    if not found.name.startswith("_")
    for module in [import_module(f"skpanel.{found.name}")]
    for name in module.__all__
}
pytestmark = pytest.mark.filterwarnings("ignore::skpanel.exceptions.PanelWarning")


def test_the_registry_is_complete():
    estimators = {value for value in PUBLIC.values() if hasattr(value, "fit")}
    assert {value.__name__ for value in estimators} == set(FIRST)
    assert set(FIRST) == set(sp.__all__) - {"make_panel_pipeline"}
    assert len(set(map(str, CASES))) == len(CASES)


@pytest.mark.slow
def test_the_manual_says_what_each_estimator_supports():
    page = Path(__file__).parents[1] / "doc" / "support.md"
    assert support.table() in page.read_text()


def test_each_waiver_names_a_check_and_gives_a_reason():
    sources = "".join(path.read_text() for path in Path(__file__).parent.rglob("*.py"))
    for case in CASES:
        for check, reason in case.waived.items():
            assert f'checking("{check}"' in sources
            assert len(reason.split()) > 3


@parametrize_with_checks(DEFAULTS, expected_failed_checks=waived_by_scikit_learn)
# The checks' tiny data are fitted exactly, or separate the classes.
@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
@pytest.mark.slow
def test_scikit_learn_checks(estimator, check):
    check(estimator)


def data_with_a_gap(case):
    """Return the case's data with a missing value, and an index that repeats."""
    X, y = case.data()
    X.iloc[4, X.columns.get_loc("x2")] = np.nan
    index = np.arange(len(X)) // 2
    return X.set_axis(index), y.set_axis(index)


def output(case, X, y):
    """Return the fitted estimator, and one number or more for each row."""
    fitted = case.build().fit(X, y)
    return fitted, apply(fitted, X)


def apply(fitted, X):
    names = ("predict_proba", "predict", "transform")
    result = next(getattr(fitted, name) for name in names if hasattr(fitted, name))(X)
    return pd.DataFrame(result).to_numpy(float, na_value=np.nan)


@checking("containers", CASES)
@pytest.mark.slow
def test_order_container_and_dtypes_change_nothing(case):
    X, y = data_with_a_gap(case)
    fitted, expected = output(case, X, y)
    assert len(expected) == len(X)
    assert np.isfinite(expected).mean() > 0.5
    order = np.random.default_rng(0).permutation(len(X))
    spellings = [
        (X.iloc[order], y.iloc[order], expected[order]),
        (X.convert_dtypes(), y.convert_dtypes(), expected),
        (X.set_index(["firm", "year"]), y.to_numpy(), expected),
        (
            pl.DataFrame(X.to_dict("list")).fill_nan(None),
            pl.Series(y.name, y.to_numpy()),
            expected,
        ),
    ]
    for table, outcome, values in spellings:
        other, found = output(case, table, outcome)
        assert_allclose(found, values, atol=1e-9)
        assert_allclose(
            getattr(other, "std_errors_", 0), getattr(fitted, "std_errors_", 0)
        )


@checking("pickles", CASES)
@pytest.mark.slow
def test_pickles_and_leaves_its_input_alone(case):
    X, y = case.data()
    order = np.lexsort((X["year"], X["firm"]))
    X, y = X.iloc[order], y.iloc[order]
    before = X.copy(deep=True), y.copy(deep=True)
    fitted, expected = output(case, X, y)
    restored = pickle.loads(pickle.dumps(fitted))
    assert_allclose(apply(restored, X), expected)
    if hasattr(fitted, "score"):
        assert restored.score(X, y) == fitted.score(X, y) <= 1
    if hasattr(fitted, "summary"):
        assert str(restored.summary()) == str(fitted.summary())
        assert fitted.conf_int().shape == (fitted.coef_.size, 2)
    pd.testing.assert_frame_equal(X, before[0])
    pd.testing.assert_series_equal(y, before[1])


@checking("contract", CASES)
@pytest.mark.slow
def test_keeps_scikit_learns_contract_on_its_own_data(case):
    X, y = case.data()
    model = case.build()
    parameters = model.get_params(deep=False)
    settings = pickle.dumps(parameters)
    with pytest.raises(NotFittedError):
        apply(model, X)
    assert model.fit(X, y) is model
    assert pickle.dumps(model.get_params(deep=False)) == settings
    assert all(
        name.endswith("_") or name[0] == "_" for name in vars(model).keys() - parameters
    )
    assert list(model.feature_names_in_) == list(X.columns)
    assert model.n_features_in_ == X.shape[1]

    state = pickle.dumps(model)
    expected = apply(model, X)
    some = (X["firm"] == X["firm"].iloc[0]).to_numpy()
    assert_allclose(apply(model, X[some]), expected[some], atol=1e-9)
    assert pickle.dumps(model) == state
    with pytest.raises(ValueError, match="x2"):
        apply(model, X.drop(columns="x2"))
    with pytest.raises(ValueError):
        case.build().fit(X[:0], y[:0])


@checking("weights", ESTIMATORS)
@pytest.mark.slow
def test_weights_are_read_checked_and_left_alone(case):
    X, y = case.data()
    weights = case.weights.to_numpy(copy=True)
    weights.flags.writeable = False
    expected = case.build().fit(X, y, weights).coef_
    assert_allclose(case.build().fit(X, y.to_frame(), list(weights)).coef_, expected)
    for wrong in (0 * weights, -weights, weights[1:], np.c_[weights, weights]):
        with pytest.raises(ValueError, match="weight"):
            case.build().fit(X, y, wrong)


@checking("shape", CASES)
@pytest.mark.slow
def test_classes_are_shallow_and_steps_write_nothing(case):
    model = case.build()
    ours = [c for c in type(model).__mro__ if c.__module__.startswith("skpanel")]
    assert len(ours) <= 4
    if hasattr(model, "_estimate"):
        assert len(inspect.getsourcelines(model._estimate)[0]) <= 50
        panel = model._read(*case.data(), None)
        before = pickle.dumps(model)
        model._estimate(panel)
        assert pickle.dumps(model) == before


@checking("converged", [c for c in ESTIMATORS if hasattr(c.build(), "max_iter")])
@pytest.mark.slow
def test_an_iterative_estimator_says_whether_it_converged(case):
    assert case.build().fit(*case.data()).converged_ is True
    with warnings.catch_warnings(record=True) as seen:
        warnings.simplefilter("always")
        hurried = case.build(max_iter=1).fit(*case.data())
    warned = any(warning.category is ConvergenceWarning for warning in seen)
    assert hurried.converged_ is not warned


@checking("roles", ESTIMATORS)
def test_roles_name_every_column_that_is_no_regressor(case):
    assert set(columns_with_roles(case.build())) - {"group", "time"} == {
        "firm",
        "year",
        *case.columns,
    }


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


def test_no_folder_of_steps_or_numerics_holds_over_twenty_files():
    root = Path(sp.__file__).parent
    files = [*(root / "_steps").rglob("*.py"), *(root / "_numerics").rglob("*.py")]
    assert max(Counter(path.parent for path in files).values()) <= 20


def test_the_citation_has_the_version():
    citation = (Path(__file__).parents[1] / "CITATION.cff").read_text()
    assert f"\nversion: {sp.__version__}\n" in citation

"""What each released format pickled opens today, and says the same."""

import io
import os
import pickle
import subprocess
import sys
import tarfile
from importlib import import_module
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from compatibility import fitted
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone
from sklearn.utils import Bunch

import skpanel as sp
from skpanel.inference import HypothesisTest

FORMATS = {1: "74919df", 2: "69c57a5"}  # the commit that wrote each
# How many public classes, estimators' cases and results each format must hold.
COUNTS = {1: (30, 65, 12), 2: (60, 131, 19)}
ROOT = Path(__file__).resolve().parents[2]
PATHS = Path(__file__).with_name("pickled_paths.txt").read_text().split()
PROCEDURES = fitted.procedures()

pytestmark = [
    pytest.mark.slow,  # the old kernels are compiled anew
    pytest.mark.filterwarnings("ignore::skpanel.exceptions.PanelWarning"),
]


@pytest.fixture(scope="module", params=FORMATS, ids="format {}".format)
def release(request, tmp_path_factory):
    commit = FORMATS[request.param]
    folder = tmp_path_factory.mktemp("released")
    try:
        archive = subprocess.run(
            ["git", "archive", commit, "skpanel"],
            cwd=ROOT,
            capture_output=True,
            check=True,
        )
    except (OSError, subprocess.CalledProcessError):
        pytest.skip(f"needs commit {commit} in the git history")
    with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as source:
        source.extractall(folder, filter="data")
    path = os.pathsep.join([str(folder), str(ROOT / "tests")])
    subprocess.run(
        [sys.executable, fitted.__file__, "stored.pickle"],
        cwd=folder,
        env={**os.environ, "PYTHONPATH": path},
        check=True,
    )
    origin, objects = pickle.loads((folder / "stored.pickle").read_bytes())
    assert Path(origin).resolve().is_relative_to(folder.resolve())
    return Bunch(format=request.param, objects=objects)


def stored(release, name):
    if name not in release.objects:
        pytest.skip(f"format {release.format} has no such object")
    return release.objects[name]


def assert_alike(found, expected, tolerance, ignore=()):
    for name in expected.keys() - set(ignore):
        if name.startswith("refused"):
            continue
        new, old = found[name], expected[name]
        if isinstance(old, HypothesisTest):
            assert new.df == old.df
            new, old = ([test.statistic, test.pvalue] for test in (new, old))
        if isinstance(old, pd.Series | pd.DataFrame):
            assert all(a.equals(b) for a, b in zip(new.axes, old.axes, strict=True))
        if np.asarray(old).dtype.kind == "f":
            assert_allclose(new, old, tolerance, tolerance, err_msg=name)
        else:
            assert_array_equal(new, old, err_msg=name)


def test_every_released_object_is_stored(release):
    names = release.objects.keys()
    classes = {name.partition("(")[0] for name in names} & set(sp.__all__)
    n_classes, n_cases, n_results = COUNTS[release.format]
    assert len(classes) == n_classes
    assert len(names & fitted.SPECIFICATIONS.keys()) >= n_cases
    assert len(names & PROCEDURES.keys()) >= n_results


@pytest.mark.parametrize("name", fitted.SPECIFICATIONS)
def test_an_estimator_opens_predicts_and_summarises_alike(release, name):
    pickled, said = stored(release, name)
    model = pickle.loads(pickled)
    assert repr(model)
    assert_alike(fitted.record(model, name), said, 1e-10)
    assert_alike(fitted.record(pickle.loads(pickle.dumps(model)), name), said, 1e-10)


def corrected(model, release):
    """Name what a later release rightly says otherwise; see doc/upgrading.md."""
    errors = ["std_errors_", "cov_", "conf_int", "table"]
    if type(model) is sp.LeastTrimmedSquares:  # they counted the rows that are trimmed
        return [*errors, "intercept_std_error_"]
    if type(model) is sp.Matching and model.n_neighbors > 1:  # weights were ignored
        effect = ["coef_", "effect_", "effect_std_error_", "balance_"]
        return errors + effect
    if getattr(model, "model", None) is not None:  # the draws limit the df
        names = ["event_study_", "cohort_effects_", "period_effects_", "cell_effects_"]
        return [*names, "averages_", "pretrend_test_", "inference_df_", *errors[2:]]
    if type(model) is sp.DifferenceInDifferences:  # its leads rest on few clusters
        return ["pretrend_test_"]
    if release.format > 1:
        return []
    if getattr(model, "slopes", None) == "group":
        # Predictions depended on the level of x, and a start could stop short.
        return ["predict", "predict_cross_fitted", "score", "start_objectives_"]
    if getattr(model, "first_stage", None) == "pooled":  # its noise was left out
        return ["std_errors_", "cov_", "conf_int", "table"]
    if type(model) is sp.GroupFixedEffectsClassifier and model.n_init > 2:
        return ["start_objectives_"]  # the starts take other steps to the same best
    if type(model) is sp.GroupFixedEffects:  # it depended on the unit of the weights
        return ["predict_cross_fitted", "score"]
    if type(model) in (sp.ConditionalLogit, sp.FixedEffectsPoisson):
        return ["entity_effects_"]  # a finite number stood for infinity
    return []


@pytest.mark.parametrize("name", fitted.SPECIFICATIONS)
def test_an_estimator_clones_and_refits_alike(release, name):
    pickled, said = stored(release, name)
    model = pickle.loads(pickled)
    for again in (clone(model), model):
        found = fitted.record(fitted.fit(again, name), name)
        assert_alike(found, said, 1e-6, ["text", "n_iter_", *corrected(model, release)])


@pytest.mark.parametrize("name", PROCEDURES)
def test_a_result_opens_and_is_computed_alike(release, name):
    pickled, said = stored(release, name)
    assert_alike(fitted.record_result(pickle.loads(pickled)), said, 1e-10)
    found = fitted.record_result(PROCEDURES[name]())
    if name == "comparison" and release.format == 1:  # a table has two more rows now
        found["table"] = found["table"].drop(["Outcome", "Adjusted R2"])
    assert_alike(found, said, 1e-6, ["text"])


def paths_in(objects):
    """Return the module and name of all that the pickles take from skpanel."""
    paths = set()

    class Recorder(pickle.Unpickler):
        def find_class(self, module, name):
            if module.startswith("skpanel"):
                paths.add(f"{module}:{name}")
            return super().find_class(module, name)

    for pickled, _ in objects.values():
        Recorder(io.BytesIO(pickled)).load()
    return paths


def test_the_list_has_every_path_that_a_release_pickled(release):
    assert paths_in(release.objects) <= set(PATHS)


def test_the_list_has_every_path_that_is_pickled_today():
    """A path that is added to the list must last, so choose it with care."""
    assert sorted(paths_in(fitted.store()) - set(PATHS)) == []


@pytest.mark.parametrize("path", PATHS)
def test_a_pickled_path_still_imports(path):
    module, name = path.split(":")
    assert getattr(import_module(module), name).__name__ == name

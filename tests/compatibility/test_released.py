"""What each released format pickled opens today, and says the same."""

import io
import os
import pickle
import subprocess
import sys
import tarfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from compatibility import fitted
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone

import skpanel as sp
from skpanel.inference import HypothesisTest

FORMATS = {1: "74919df"}  # the commit that wrote each
ROOT = Path(__file__).resolve().parents[2]
FRAME = fitted.make_frame()
pytestmark = [
    pytest.mark.slow,  # the old kernels are compiled anew
    pytest.mark.filterwarnings("ignore::skpanel.exceptions.PanelWarning"),
]


@pytest.fixture(scope="module", params=FORMATS.values())
def stored(request, tmp_path_factory):
    folder = tmp_path_factory.mktemp("released")
    try:
        archive = subprocess.run(
            ["git", "archive", request.param], cwd=ROOT, capture_output=True, check=True
        )
    except (OSError, subprocess.CalledProcessError):
        pytest.skip(f"needs commit {request.param} in the git history")
    with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as source:
        source.extractall(folder, filter="data")
    subprocess.run(
        [sys.executable, fitted.__file__, "stored.pickle"],
        cwd=folder,
        env={**os.environ, "PYTHONPATH": str(folder)},
        check=True,
    )
    origin, objects = pickle.loads((folder / "stored.pickle").read_bytes())
    assert Path(origin).resolve().is_relative_to(folder.resolve())
    return objects


def assert_alike(found, expected, tolerance, ignore=()):
    for name in expected.keys() - set(ignore):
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


def test_every_released_estimator_is_stored(stored):
    names = {name.partition("-")[2] for name in stored}
    assert len(names & set(sp.__all__)) == 30


@pytest.mark.parametrize("name", fitted.estimators())
def test_an_estimator_opens_predicts_and_summarises_alike(stored, name):
    pickled, said = stored[name]
    model = pickle.loads(pickled)
    assert repr(model)
    assert_alike(fitted.record(model, FRAME), said, 1e-10)
    assert_alike(fitted.record(pickle.loads(pickle.dumps(model)), FRAME), said, 1e-10)


def corrected(model):
    """Name what a later release rightly says otherwise, on rows that fit lacked."""
    if getattr(model, "slopes", None) == "group":  # it depended on the level of x
        return ["predict", "predict_cross_fitted", "score"]
    if type(model) is sp.GroupFixedEffects:  # it depended on the unit of the weights
        return ["predict_cross_fitted", "score"]
    if type(model) is sp.ConditionalLogit:  # a finite number stood for infinity
        return ["entity_effects_"]
    return []


@pytest.mark.parametrize("name", fitted.estimators())
def test_an_estimator_clones_and_refits_alike(stored, name):
    pickled, said = stored[name]
    model = pickle.loads(pickled)
    for again in (clone(model), model):
        found = fitted.record(fitted.fit(again, FRAME), FRAME)
        assert_alike(found, said, 1e-6, ["text", "n_iter_", *corrected(model)])


def test_results_open_and_are_computed_alike(stored):
    for name, result in fitted.results(FRAME).items():
        pickled, said = stored[name]
        assert_alike(fitted.record_result(pickle.loads(pickled)), said, 1e-10)
        found = fitted.record_result(result)
        if name == "comparison":  # a new table has two more rows
            found["table"] = found["table"].drop(["Outcome", "Adjusted R2"])
        assert_alike(found, said, 1e-6, ["text"])

"""The quick routes through the search give what the plain ones give."""

import os
import signal
import subprocess
import sys
import threading

import numpy as np
import pandas as pd
import pytest
from helpers import SHARED
from numpy.testing import assert_allclose, assert_array_equal

import skpanel as sp
from skpanel._numerics.groups import in_place
from skpanel._numerics.groups.problems import squares as linear
from skpanel._numerics.groups.problems.group_slopes import OwnSlopesProblem
from skpanel._parallel.tasks import interruptibly
from skpanel.datasets import make_grouped_panel

pytestmark = pytest.mark.filterwarnings("ignore::skpanel.exceptions.PanelWarning")


def messy(seed, n_entities=150):
    """Return shuffled rows with weights, where slopes differ and some have one row."""
    data = make_grouped_panel(n_entities, 8, 3, missing=0.2, random_state=seed)
    random, entity = np.random.default_rng(seed), data.X.index.codes[0]
    y = data.y + data.X.iloc[:, 0] * np.asarray(data.labels)[entity]
    rows = random.permutation(
        np.flatnonzero((entity % 20 > 0) | ~pd.Index(entity).duplicated())
    )
    return data.X.iloc[rows], y.iloc[rows], random.uniform(0.5, 2, len(rows))


@pytest.mark.parametrize("entity_effects", [True, False])
@pytest.mark.parametrize("weighted", [True, False])
@pytest.mark.slow
def test_group_slopes_in_the_kernel(entity_effects, weighted, monkeypatch):
    X, y, weights = messy(weighted)
    model = sp.GroupFixedEffects(
        3, slopes="group", entity_effects=entity_effects, random_state=0
    )
    found = model.fit(X, y, weights if weighted else None).objective_
    # The kernel's running sums against least squares on the rows.
    assert model.start_objectives_.min() == pytest.approx(found, 1e-9)
    monkeypatch.setattr(OwnSlopesProblem, "suits", lambda _: False)
    assert found <= model.fit(X, y, weights if weighted else None).objective_ * (
        1 + 1e-9
    )


@pytest.mark.parametrize("entity_effects", [True, False])
@pytest.mark.parametrize("collinear", [True, False])
def test_a_search_in_the_panels_own_memory(entity_effects, collinear, monkeypatch):
    X, y, weights = messy(2)
    X = X.assign(twice=2 * X.iloc[:, 0]) if collinear else X
    settings = {"entity_effects": entity_effects, "n_init": 2, "random_state": 0}
    expected, before = sp.GroupFixedEffects(3, **settings).fit(X, y, weights), X.copy()
    monkeypatch.setattr(in_place, "_WORTH_IT", 0)
    monkeypatch.setattr(linear, "_LONG", 0)
    lent, give_back = [], linear.LinearProblem.give_back
    monkeypatch.setattr(
        linear.LinearProblem,
        "give_back",
        lambda p: (lent.append(p.way_back is not None), give_back(p)),
    )
    found = sp.GroupFixedEffects(3, **settings).fit(X, y, weights)
    assert lent == [not collinear] and X.equals(before)
    assert_array_equal(found.labels_, expected.labels_)
    assert_allclose(found.std_errors_, expected.std_errors_, 1e-10)
    assert_allclose(found.predict(X), expected.predict(X), 1e-10, 1e-10)


@pytest.mark.slow
def test_choosing_on_a_sample_loses_nothing_that_matters():
    data = make_grouped_panel(40_000, 12, 4, missing=0.05, random_state=0)
    model = sp.GroupFixedEffectsCV(range(2, 6), criterion="bic", random_state=0)
    path = model.fit(data.X, data.y).cv_results_["objective"]
    for count, found in zip((2, 3, 4), path, strict=False):
        alone = sp.GroupFixedEffects(count, random_state=0).fit(data.X, data.y)
        assert found <= alone.objective_ * 1.005


@pytest.mark.skipif(not SHARED.exists(), reason="needs the reference data")
@pytest.mark.slow
def test_a_border_that_moves_only_by_several_entities():
    frame = pd.read_csv(SHARED / "reference/data/empluk_gaps.csv").set_index(
        ["firm", "year"]
    )
    settings = {"entity_effects": False, "min_group_size": 1}
    long = sp.GroupFixedEffects(3, n_init=100, random_state=99, **settings)
    best = long.fit(frame[["w", "k", "ys"]], frame["n"]).objective_
    for seed in range(5):
        model = sp.GroupFixedEffects(3, random_state=seed, **settings)
        assert model.fit(frame[["w", "k", "ys"]], frame["n"]).objective_ <= best + 1e-8


@pytest.mark.skipif(os.name != "posix", reason="sends a signal")
def test_ctrl_c_stops_the_work_on_the_other_thread():
    stopped = threading.Event()

    def work():
        stopped.wait(0.2)
        signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)
        stopped.wait(30)

    # A shell starts a job in the background with the signal ignored.
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            interruptibly(work, stopped.set)
    finally:
        signal.signal(signal.SIGINT, before)
    assert stopped.is_set()


@pytest.mark.slow
def test_only_the_run_that_compiles_says_so(tmp_path):
    code = (
        "import skpanel as sp; from skpanel.datasets import load_gapminder as load; "
        "sp.FixedEffects().fit(load().X, load().y)"
    )
    settings = {**os.environ, "NUMBA_CACHE_DIR": str(tmp_path)}
    runs = [
        subprocess.run(
            [sys.executable, "-c", code], env=settings, capture_output=True, check=True
        )
        for _ in range(2)
    ]
    assert [run.stderr.count(b"compiling") for run in runs] == [1, 0]

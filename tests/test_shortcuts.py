"""What is done for speed alone changes no number and leaves no trace."""

import gc
import subprocess
import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn.cluster import kmeans_plusplus

import skpanel as sp
from skpanel._numerics.absorb.absorber import Absorber
from skpanel._numerics.groups.starts import spread_centres
from skpanel._numerics.kernels.jit import _compile
from skpanel._parallel.tasks import run_tasks
from skpanel.covariance import _contract
from skpanel.datasets import make_grouped_panel

pytestmark = pytest.mark.filterwarnings("ignore::skpanel.exceptions.PanelWarning")


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
def test_the_starts_are_those_of_scikit_learn(form):
    paths = form(np.random.default_rng(0).normal(size=(200, 6)).clip(-0.5) + 0.5)
    for seed in range(10):
        ours = spread_centres(paths, 7, np.random.RandomState(seed))
        assert_array_equal(ours, kmeans_plusplus(paths, 7, random_state=seed)[1])


@pytest.mark.parametrize(("n_periods", "n_groups"), [(7, 1), (11, 3), (20, 2)])
@pytest.mark.parametrize("weighted", [False, True])
def test_probed_equations_give_the_dummy_regression(n_periods, n_groups, weighted):
    random, n_entities = np.random.default_rng(0), 3000
    entity, period = np.divmod(np.arange(n_entities * n_periods), n_periods)
    entry = random.integers(-3, n_periods - 2, n_entities)[entity]
    rows = random.permutation(np.flatnonzero((period >= entry) & (period < entry + 6)))
    entity, cell = entity[rows], (entity % n_groups * n_periods + period)[rows]
    weights = random.lognormal(size=len(rows)) if weighted else np.ones(len(rows))
    values = random.normal(size=(10, len(rows))) + np.sin(cell)
    sizes = [n_entities, n_groups * n_periods]
    absorber = Absorber(
        [entity, cell], sizes, weights if weighted else None, span=n_periods
    )
    ours = values.copy()
    absorber.remove(ours)
    assert absorber.schur.matrix.format == "bsr"

    def within(v):
        return (
            v
            - (np.bincount(entity, v * weights) / np.bincount(entity, weights))[entity]
        )

    dummies = np.transpose([within(1.0 * (cell == c)) for c in range(sizes[1])])
    left, root = np.transpose([within(v) for v in values]), np.sqrt(weights)[:, None]
    left -= dummies @ np.linalg.lstsq(root * dummies, root * left, rcond=1e-10)[0]
    assert_allclose(ours, left.T, atol=1e-9)


def test_compiled_cluster_sums_give_the_same_errors(monkeypatch):
    data = make_grouped_panel(200, 8, 3, missing=0.2, random_state=0)
    random, n_rows = np.random.default_rng(0), len(data.y)
    X = data.X.assign(**{f"w{k}": random.normal(size=n_rows) for k in range(9)})
    model, weights = sp.FixedEffects(time_effects=True), random.uniform(1, 3, n_rows)
    plain = model.fit(X, data.y, weights).cov_
    monkeypatch.setattr(_contract, "_LARGE", 0)
    assert_allclose(model.fit(X, data.y, weights).cov_, plain, atol=1e-15)


@pytest.mark.parametrize("entity_effects", [False, True])
def test_the_balanced_sweep_moves_as_the_weighted_one(entity_effects):
    data = make_grouped_panel(300, 7, 5, random_state=0)
    model = sp.GroupFixedEffects(11, entity_effects=entity_effects, random_state=0)
    model.set_params(n_init=1, init=np.arange(300) % 11)
    short = model.fit(data.X, data.y).objective_
    weights = np.repeat(1 + 1e-11 * np.arange(300) / 300, 7)
    assert model.fit(data.X, data.y, weights).objective_ == pytest.approx(short, 1e-9)


def test_threads_keep_the_order_and_pass_on_errors():
    assert run_tasks(pow, [(k,) for k in range(9)], 2, shared=(2,))[::4] == [1, 16, 256]
    with pytest.raises(ZeroDivisionError):
        run_tasks(divmod, [(1, 1), (1, 0), (1, 2)], 2)


@pytest.mark.parametrize("enabled", [True, False])
def test_compiling_leaves_the_collector_as_it_was(enabled):
    scope = {"__name__": "skpanel.made_up"}
    exec("def good(x): return x + 1\ndef bad(x): return x.nothing", scope)
    (gc.enable if enabled else gc.disable)()
    try:
        assert _compile(scope["good"])(1) == 2
        with pytest.raises(Exception, match="nothing"):
            _compile(scope["bad"])(1)
        assert gc.isenabled() == enabled
    finally:
        gc.enable()


@pytest.mark.slow
def test_the_import_leaves_out_the_heavy_modules():
    heavy = "numba sklearn.cluster sklearn.linear_model sklearn.neighbors matplotlib"
    code = f"import sys, skpanel; print(set({heavy.split()}) & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code]).strip() == b"set()"


@pytest.mark.parametrize("verbose", [0, 1])
def test_a_verbose_fit_names_its_stages(verbose, capsys):
    data = make_grouped_panel(50, 6, 2, random_state=0)
    sp.FixedEffects(verbose=verbose).fit(data.X, data.y)
    out, err = capsys.readouterr()
    assert not out
    assert err.count("FixedEffects: ") == 4 * verbose
    assert ("fitting 300 rows" in err) == bool(verbose)

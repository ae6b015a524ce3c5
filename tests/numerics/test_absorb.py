import numpy as np
import pytest
from helpers import seeds
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.exceptions import ConvergenceWarning

from skpanel._numerics.absorb import absorber as absorb
from skpanel._numerics.absorb import schur


def draw(seed, sizes, n_rows=120, n_variables=10):
    random = np.random.default_rng(seed)
    codes = [random.integers(size, size=n_rows).astype(np.int32) for size in sizes]
    return codes, random.normal(1e3, 1, (n_variables, n_rows)), random


@given(seeds, st.lists(st.integers(1, 40), min_size=1, max_size=4), st.booleans())
def test_equals_dummy_ols(seed, sizes, weighted):
    codes, values, random = draw(seed, sizes)
    weights = random.uniform(0.1, 5, values.shape[1]) if weighted else None
    root = np.sqrt(weights)[:, None] if weighted else 1.0
    design = np.hstack([np.eye(size)[c] for c, size in zip(codes, sizes, strict=True)])
    coef = np.linalg.lstsq(design * root, values.T * root, rcond=1e-11)[0]
    left = values.copy()
    effects = absorb.Absorber(codes, sizes, weights).remove(left)
    assert_allclose(left, values - (design @ coef).T, atol=1e-8)
    assert_allclose(left + np.hstack(effects) @ design.T, values)


def test_iteration_cap_warns(monkeypatch):
    monkeypatch.setattr(schur, "_MAX_STEPS", 1)
    codes, values, _ = draw(0, [30, 30])
    with pytest.warns(ConvergenceWarning, match="did not converge"):
        absorb.Absorber(codes, [30, 30], None).remove(values)


def test_singletons_are_removed_repeatedly():
    firm, year = np.array([0, 0, 1, 1, 2, 2, 3, 3]), np.array([0, 1, 0, 1, 1, 2, 2, 3])
    assert_array_equal(absorb.non_singletons([firm, year], 8), np.arange(8) < 4)


@pytest.mark.parametrize("budget", [-1e9, 3000])
@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.slow
def test_barely_connected_effects(budget, weighted, monkeypatch):
    monkeypatch.setattr(schur, "_FACTOR_BUDGET", budget)
    random = np.random.default_rng(0)
    rows = random.permutation(2400)[:2200].astype(np.int32)
    codes, sizes = [rows % 398, rows // 4, rows % 4], [400, 600, 4]
    weights = random.uniform(0.5, 2, len(rows)) if weighted else np.ones(len(rows))
    values = random.normal(size=(2, len(rows)))
    design = np.hstack([np.eye(size)[c] for c, size in zip(codes, sizes, strict=True)])
    root = np.sqrt(weights)[:, None]
    fitted = design @ np.linalg.lstsq(design * root, values.T * root, rcond=1e-11)[0]
    expected = values - fitted.T
    absorber = absorb.Absorber(codes, sizes, weights if weighted else None)
    absorber.remove(values)
    assert absorber.schur.matrix is not None
    assert (absorber.schur.factor is not None) == (budget > 0)
    assert_allclose(values, expected, atol=1e-8)

"""GMM at large levels, in any unit, and on long panels."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import skpanel as sp
from skpanel.datasets import make_dynamic_panel
from skpanel.exceptions import InferenceWarning

KINDS = [
    {"system": system, "transformation": name, "collapse": collapse}
    for system in (False, True)
    for name in ("difference", "orthogonal")
    for collapse in (False, True)
]


def shuffled(n_entities, n_periods, missing=0.0):
    data = make_dynamic_panel(n_entities, n_periods, missing=missing, random_state=0)
    return (d.sample(frac=1, random_state=0) for d in (data.X, data.y))


def unit_free(model):
    tests = model.sargan_, model.hansen_, model.ar1_, model.ar2_
    return np.hstack(
        [
            model.n_instruments_,
            model.coef_[0],
            model.coef_ / model.std_errors_,
            [test.statistic for test in tests],
            model.difference_in_hansen_.to_numpy(float).ravel(),
        ]
    )


@pytest.mark.parametrize("kind", KINDS)
def test_a_constant_changes_nothing_on_a_balanced_panel(kind):
    X, y = shuffled(200, 6)
    model = sp.DynamicPanelGMM(endog="x", **kind)
    expected = unit_free(model.fit(X, y))
    for level in (1e4, 1e8):
        found = unit_free(model.fit(X - level, y + level))
        assert_allclose(found, expected, rtol=1e-4, atol=1e-4)


@pytest.mark.parametrize("kind", KINDS)
def test_units_and_levels_on_an_unbalanced_panel(kind):
    X, y = shuffled(200, 6, 0.15)
    weights = 1.0 + X.index.get_level_values(0).to_numpy() % 3
    model = sp.DynamicPanelGMM(endog="x", **kind)
    expected = unit_free(model.fit(X, y, weights))
    for unit in (1e-30, 1e30):
        found = unit_free(model.fit(X / unit, y * unit, weights * unit))
        assert_allclose(found, expected, rtol=1e-6)
    # Zeros for missing lags make the level matter, but the fit has a limit.
    near, far = (unit_free(model.fit(X + c, y + c, weights)) for c in (1e6, 1e8))
    assert far[0] == expected[0]
    assert_allclose(far, near, rtol=1e-3, atol=1e-3)


def test_a_level_that_rounds_the_changes_away_is_named():
    X, y = shuffled(200, 6)
    with pytest.warns(InferenceWarning, match="The level of 'y'"):
        sp.DynamicPanelGMM().fit(X, y + 1e11)


@pytest.mark.parametrize("level", [0, 1e6])
def test_orthogonal_deviations_against_dense_two_stage_least_squares(level):
    X, y = shuffled(60, 7, 0.2)
    y = y + level
    table = X.assign(last=sp.Lagger().fit_transform(y.to_frame()).iloc[:, 0], y=y)
    table = table.dropna().sort_index()
    entity, period = (table.index.get_level_values(k).to_numpy() for k in (0, 1))
    later = (entity[:, None] == entity) & (period[:, None] < period)
    rows, count = later.any(axis=1), later.sum(axis=1, keepdims=True).clip(min=1)
    a = (np.sqrt(count / (count + 1)) * (np.eye(len(table)) - later / count))[rows]
    own = a @ np.column_stack([table["x"], pd.get_dummies(period).iloc[:, 1:]])
    past = [
        y.reindex(zip(entity, period - k, strict=True)).fillna(0) for k in (1, 2, 3)
    ]
    z = np.linalg.qr(np.column_stack([np.transpose(past)[rows], own]))[0]
    x = np.column_stack([a @ table["last"], own])
    expected = np.linalg.lstsq(z.T @ x, z.T @ a @ table["y"], rcond=None)[0]
    model = sp.DynamicPanelGMM(
        steps=1, collapse=True, max_instrument_lag=4, transformation="orthogonal"
    )
    assert_allclose(model.fit(X, y).coef_, expected[:2], rtol=1e-6)


@pytest.mark.parametrize("collapse", [False, True])
def test_a_far_period_is_a_lone_row(collapse):
    X, y = shuffled(100, 7, 0.1)
    model, early = (
        sp.DynamicPanelGMM(collapse=collapse),
        X.index.get_level_values(1) < 6,
    )
    expected = model.fit(X[early], y[early]).coef_
    X, y = (d.rename(index={6: 10**12}, level=1) for d in (X, y))
    assert_allclose(model.fit(X, y).coef_, expected)


@pytest.mark.parametrize("transformation", ["difference", "orthogonal"])
@pytest.mark.filterwarnings("ignore:.*outnumber")
def test_a_long_panel_needs_no_rows_by_periods(transformation):
    X, y = shuffled(150, 400)
    model = sp.DynamicPanelGMM(
        steps=1, collapse=True, max_instrument_lag=3, transformation=transformation
    )
    tracemalloc.start()
    model.fit(X, y)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * len(X) * 400 * 0.7
    assert (abs(model.coef_ - [0.5, 1.0]) < 4 * model.std_errors_).all()


@pytest.mark.parametrize(
    ("shape", "options", "message"),
    [
        ((20, 6), {"lags": 10**12}, "too few periods"),
        ((30, 3000), {"lags": 2000}, "GB. Use fewer lags"),
        ((30, 3000), {"collapse": True, "time_effects": False}, "max_instrument_lag"),
        ((3, 6000), {"collapse": True, "max_instrument_lag": 3}, "time_effects=False"),
    ],
)
def test_what_cannot_finish_is_refused(shape, options, message):
    with pytest.raises(ValueError, match=message):
        sp.DynamicPanelGMM(**options).fit(*shuffled(*shape))

"""Slopes whose differences carry no information add no degree of freedom."""

import numpy as np
import pandas as pd
import pytest
from helpers import IDS, messy_panel
from numpy.testing import assert_allclose

import skpanel as sp
from skpanel.inference import hausman_test

pytestmark = pytest.mark.filterwarnings("ignore::skpanel.exceptions.InferenceWarning")
BOOT = {"n_boot": 12, "random_state": 0}


def table(frame, kind):
    year = frame["year"].to_numpy()
    added = {
        "dummies": {f"t{t}": 1.0 * (year == t) for t in range(2001, 2007)},
        "trend": {"trend": year * 1.0},
        "macro": {"rate": np.sin(year), "square": (year - 2000.0) ** 2},
    }[kind]
    return frame[["firm", "year"]].assign(**added, x1=frame["x1"], x2=frame["x2"])


@pytest.mark.parametrize("kind", ["dummies", "trend", "macro"])
@pytest.mark.parametrize("missing", [0.0, 0.25])
@pytest.mark.slow
def test_bootstrap_leaves_out_what_varies_only_over_time(kind, missing):
    frame = messy_panel(missing=missing)
    arguments = (
        sp.FixedEffects(**IDS),
        sp.RandomEffects(**IDS),
        table(frame, kind),
        frame["y"],
    )
    found, expected = (
        hausman_test(*arguments, coefs=c, **BOOT) for c in (None, ["x1", "x2"])
    )
    assert found.df == 2
    assert_allclose(found.statistic, expected.statistic)
    assert "Leaves out" in found.notes[-1]


@pytest.mark.parametrize("kind", ["dummies", "trend", "macro"])
def test_classical_leaves_out_what_varies_only_over_time(kind):
    frame = messy_panel(missing=0.0)
    models = [
        model(**IDS, cov="iid").fit(table(frame, kind), frame["y"])
        for model in (sp.FixedEffects, sp.RandomEffects)
    ]
    gap = (models[0].coef_ - models[1].coef_)[-2:]
    variance = (models[0].cov_ - models[1].cov_)[-2:, -2:]
    for coefs in (None, list(models[0].coef_names_)):
        test = hausman_test(*models, coefs=coefs)
        assert test.df == 2
        assert_allclose(test.statistic, abs(gap @ np.linalg.solve(variance, gap)))


def test_event_dummies_count_once():
    frame = messy_panel(missing=0.0)
    events = pd.get_dummies(frame["year"], prefix="t", dtype=float).iloc[:, 3:]
    X = frame[["firm", "year", "x1"]].assign(
        **{name: events[name].to_numpy() * (frame["group"] == 0) for name in events}
    )
    models = sp.FixedEffects(**IDS), sp.RandomEffects(**IDS)
    assert hausman_test(*models, X, frame["y"], **BOOT).df == 2


def test_iv_against_ols_counts_the_endogenous_regressors():
    frame = messy_panel()
    X = frame[["firm", "year", "x2", "x1"]].assign(z=frame["x1"] + frame["w"])
    iv = sp.FixedEffectsIV(endog="x1", instruments="z", **IDS, cov="iid")
    ols = sp.FixedEffects(**IDS, cov="iid")
    assert hausman_test(iv, ols, X, frame["y"], **BOOT).df == 1
    test = hausman_test(iv.fit(X, frame["y"]), ols.fit(X.drop(columns="z"), frame["y"]))
    assert (test.df, test.notes[0]) == (1, "Compares 'x1'.")

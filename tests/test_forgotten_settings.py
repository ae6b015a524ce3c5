"""A setting that one call has and the next lacks changes no number in silence."""

import numpy as np
import pandas as pd
import pytest
from helpers import COLUMNS, IDS, messy_panel
from numpy.testing import assert_allclose
from sklearn.base import clone

import skpanel as sp
from skpanel import inference
from skpanel.exceptions import InferenceWarning, PanelStructureWarning
from skpanel.reporting import fit_many

FRAME = messy_panel(n_firms=45, n_years=14, missing=0.1)
_MONTH = 4 * (1 + FRAME["group"].to_numpy())
_END = pd.to_datetime({"year": FRAME["year"].to_numpy(), "month": _MONTH, "day": 28})
X, Y = FRAME[COLUMNS], FRAME["y"]
FISCAL = X.assign(year=_END.to_numpy())


@pytest.mark.parametrize("wrap", [lambda model: model, sp.make_panel_pipeline])
@pytest.mark.parametrize(
    ("procedure", "options"),
    [
        (inference.entity_bootstrap, {"n_boot": 20, "random_state": 0}),
        (inference.wild_cluster_bootstrap, {"n_boot": 99, "random_state": 0}),
        (inference.sample_split, {"by": inference.TimeBlocks(3)}),
        (inference.wooldridge_test, {}),
        (fit_many, {}),
    ],
)
@pytest.mark.filterwarnings("ignore:(?!The estimator was fitted)")
def test_a_weighted_fit_without_its_weights_warns(procedure, options, wrap):
    model, w = wrap(sp.FixedEffects(**IDS)), FRAME["w"].to_numpy()
    key = "fixedeffects__" * hasattr(model, "steps") + "sample_weight"
    model.fit(X, Y, **{key: w})
    with pytest.warns(InferenceWarning, match="fitted with sample_weight"):
        procedure(model, X, Y, **options)
    # The test run makes the warning an error.
    procedure(model, X, Y, sample_weight=w, **options)
    procedure(clone(model), X, Y, **options)
    procedure(model.fit(X, Y, **{key: np.full(len(w), 2.0)}), X, Y, **options)


@pytest.mark.parametrize(
    "step",
    [
        sp.Winsorizer(by_period=True, **IDS),
        sp.Trimmer(by_period=True, **IDS),
        sp.WithinTransformer(["entity", "time"], **IDS),
        sp.CommonCorrelatedEffects(**IDS),
        sp.InteractiveFixedEffects(1, random_state=0, **IDS),
    ],
    ids=lambda step: type(step).__name__,
)
@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
def test_fiscal_year_ends_warn_wherever_periods_pool_entities(step):
    def result(data, **changes):
        fitted = clone(step).set_params(**changes).fit(data, Y)
        return fitted.coef_ if hasattr(fitted, "coef_") else fitted.transform(data)

    with pytest.warns(PanelStructureWarning, match="freq="):
        result(FISCAL)
    assert_allclose(result(FISCAL, freq="Y"), result(X), atol=1e-10)


def test_a_step_that_ignores_the_periods_does_not_warn():
    expected = X[["x1", "x2"]] - X.groupby("firm")[["x1", "x2"]].transform("mean")
    found = sp.WithinTransformer(**IDS).fit_transform(FISCAL)
    assert_allclose(found, expected, atol=1e-12)


def test_a_pipeline_gives_its_frequency_to_every_step():
    def slopes(data, **options):
        steps = sp.Winsorizer(by_period=True), sp.FixedEffects(time_effects=True)
        return sp.make_panel_pipeline(*steps, **IDS, **options).fit(data, Y)[-1].coef_

    assert_allclose(slopes(FISCAL, freq="Y"), slopes(X))
    assert sp.make_panel_pipeline(sp.Lagger(freq="Q"), freq="Y")[-1].freq == "Q"

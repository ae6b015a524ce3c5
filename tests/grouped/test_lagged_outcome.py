"""A model of serially correlated errors does not go with a lag of the outcome."""

import pytest
from helpers import IDS, messy_panel
from sklearn.linear_model import Ridge

import skpanel as sp
from skpanel.exceptions import InferenceWarning

FRAME = messy_panel(n_firms=60, n_years=12, missing=0.1).reset_index(drop=True)
EARLIER = FRAME.assign(year=FRAME["year"] + 1, before=3 * FRAME["y"] + 1)
FRAME = FRAME.merge(EARLIER[["firm", "year", "before"]], how="left")
SEARCH = {**IDS, "n_init": 2, "random_state": 0}


@pytest.mark.parametrize(
    ("estimator", "lag"),
    [
        (sp.GroupFixedEffects(3), "lag(y)"),
        (sp.GroupFixedEffects(3), "before"),
        (sp.GroupFixedEffectsCV((3,), "bic"), "before"),
        (sp.MixtureGroupEffects(3, informative=["x1"]), "before"),
        (sp.GroupEffectsRegressor(Ridge(), 3), "before"),
    ],
)
def test_a_lag_is_recognised_by_its_name_or_its_values(estimator, lag):
    estimator.set_params(formula=f"y ~ {lag} + x1", errors="ar1", **SEARCH)
    with pytest.warns(InferenceWarning, match="a lag of the outcome") as seen:
        estimator.fit(FRAME)
    assert [str(w.message).split(":")[0] for w in seen] == [repr(lag)]


@pytest.mark.parametrize(("lag", "errors"), [("lag(x2)", "ar1"), ("before", "iid")])
def test_other_lags_and_independent_errors_are_quiet(lag, errors):
    model = sp.GroupFixedEffects(3, formula=f"y ~ {lag} + x1", errors=errors, **SEARCH)
    assert "lag of the outcome" not in str(model.fit(FRAME).summary())

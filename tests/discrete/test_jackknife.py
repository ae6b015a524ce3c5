"""CR2 and CR3 of the likelihood estimators."""

import numpy as np
import pandas as pd
import pytest
from helpers import COLUMNS, IDS, messy_panel
from numpy.testing import assert_allclose
from scipy.special import expit
from sklearn.base import clone

import skpanel as sp
from skpanel.covariance import Clustered, _information

pytestmark = pytest.mark.filterwarnings("ignore:.*incidental")


def binary(**options):
    frame = messy_panel(1, shock=0.3, **options).reset_index(drop=True)
    draws = np.random.default_rng(1).random(len(frame))
    number = frame["firm"].str[1:].astype(int)
    return frame.assign(
        y=1.0 * (draws < expit(frame["y"] / 2)),
        state=np.sqrt(number * 7 % 120).astype(int),
        w=1.0 + number % 3,
    )


def refits(model, frame):
    for state in frame["state"].unique():
        rest = frame[frame["state"] != state]
        yield clone(model).fit(rest[COLUMNS], rest["y"], rest["w"])


def with_cr3(model, frame):
    model = clone(model).set_params(cov=Clustered("state", kind="CR3"))
    return model.fit(frame[[*COLUMNS, "state"]], frame["y"], frame["w"])


@pytest.mark.parametrize(
    "model",
    [
        sp.ConditionalLogit(**IDS),
        sp.FixedEffectsClassifier(entity_effects=True, **IDS),
        sp.FixedEffectsClassifier("probit", time_effects=True, **IDS),
        sp.FixedEffectsPoisson(True, True, **IDS),
    ],
    ids=repr,
)
def test_cr3_is_close_to_the_sum_over_refits(model):
    frame = binary(n_firms=120, n_years=12)
    fitted = with_cr3(model, frame)
    changes = np.array([other.coef_ - fitted.coef_ for other in refits(model, frame)])
    assert_allclose(fitted.std_errors_, np.linalg.norm(changes, axis=0), rtol=0.02)


def test_cr3_of_marginal_effects_is_close_to_the_sum_over_refits():
    frame, model = binary(n_firms=120, n_years=12), sp.FixedEffectsClassifier(**IDS)
    table, changes = with_cr3(model, frame).marginal_effects(), []
    for other in refits(model, frame):
        density = other.predict_proba(frame[COLUMNS]).prod(axis=1)
        effects = other.coef_ * np.average(density, weights=frame["w"])
        changes.append(effects - table["coef"])
    assert_allclose(table["std_error"], np.linalg.norm(changes, axis=0), rtol=0.01)


@pytest.mark.parametrize(
    "cov",
    [
        Clustered(kind="CR3"),
        Clustered("state", kind="CR3"),
        Clustered("state", kind="CR2", satterthwaite=True),
    ],
    ids=repr,
)
def test_two_periods_give_the_errors_of_a_logit_on_differences(cov, monkeypatch):
    monkeypatch.setattr(_information, "_ENTRIES", 12)
    frame = binary(n_firms=240, n_years=2, missing=0.0)
    columns = [*COLUMNS, *cov.by]
    model = sp.ConditionalLogit(cov=cov, **IDS)
    model.fit(frame[columns], frame["y"], frame["w"])
    first, last = (part.set_index("firm") for _, part in frame.groupby("year"))
    pairs = last.assign(**{c: last[c] - first[c] for c in ("x1", "x2", "y")})
    pairs = pairs[pairs["y"] != 0].reset_index()
    # Least squares on the working variables of that logit has the same leverage.
    chance = expit(pairs[["x1", "x2"]] @ model.coef_)
    spread = chance * (1 - chance)
    working = pd.Series(((pairs["y"] > 0) - chance) / spread)
    peer = sp.PooledOLS(fit_intercept=False, cov=cov, **IDS)
    peer.fit(pairs[columns], working, spread * pairs["w"])
    assert_allclose(model.cov_, peer.cov_, rtol=1e-6)
    assert_allclose(model.inference_df_, peer.inference_df_, rtol=1e-6)

"""What holds for each discrete, limited and duration model."""

import pickle

import numpy as np
import pandas as pd
import pytest
from limited.simulated import MODELS, draw, model_for
from numpy.testing import assert_allclose
from sklearn.base import is_classifier
from sklearn.model_selection import GridSearchCV

from skpanel import inference
from skpanel._steps.likelihood import index_models
from skpanel.model_selection import EntityKFold
from skpanel.reporting import compare

FRAME = draw(0)
STEPS = "iv-steps", "heckit"
every = pytest.mark.parametrize("name", MODELS)
pytestmark = pytest.mark.filterwarnings("ignore::skpanel.exceptions.UnseenLevelWarning")


def table(name, frame=FRAME, weights=None, **settings):
    return (
        model_for(name, **settings)
        .fit(frame, sample_weight=weights)
        .summary()
        .to_frame()
    )


def outputs(model, frame):
    return model.predict_proba(frame) if is_classifier(model) else model.predict(frame)


@pytest.mark.parametrize("name", [name for name in MODELS if name not in STEPS])
@pytest.mark.slow
def test_scores_and_hessians_equal_numerical_derivatives(name, monkeypatch):
    found, real = [], index_models.Solution.fit
    monkeypatch.setattr(
        index_models.Solution, "fit", lambda s, *a: found.append(s) or real(s, *a)
    )
    model_for(name).fit(FRAME, sample_weight="w")
    likelihood = found[0].likelihood
    theta = found[0].theta + np.random.default_rng(0).normal(
        0, 0.03, len(found[0].theta)
    )
    at = likelihood.evaluate(theta)
    pairs = [
        (likelihood.evaluate(theta + h), likelihood.evaluate(theta - h))
        for h in 1e-5 * np.eye(len(theta))
    ]
    assert_allclose(
        at.scores.sum(axis=1),
        [(a.value - b.value) / 2e-5 for a, b in pairs],
        1e-5,
        1e-4,
    )
    bends = [(b.scores - a.scores).sum(axis=1) / 2e-5 for a, b in pairs]
    assert_allclose(at.information, bends, 1e-5, 1e-4)


@every
@pytest.mark.slow
def test_recovers_the_parameters(name):
    truth = pd.Series(MODELS[name][2])
    found = table(name, draw(1, 1500)).loc[truth.index]
    assert (np.abs(found["coef"] - truth) < 3.5 * found["std_error"]).all()
    assert (found["std_error"] < 0.2).all()


@every
@pytest.mark.slow
def test_a_weight_counts_as_copies_of_an_entity(name):
    frame = FRAME.assign(k=1 + FRAME["firm"] % 2)
    copies = pd.concat(
        [frame, frame[frame["k"] == 2].assign(firm=lambda f: -f["firm"])]
    )
    settings = {"ties": "breslow"} if name == "cox" else {}
    found = table(name, frame, "k", cov="iid", **settings)
    assert_allclose(
        found.iloc[:, :2],
        table(name, copies, cov="iid", **settings).iloc[:, :2],
        2e-4,
        1e-7,
    )


@every
@pytest.mark.slow
def test_order_levels_and_units_change_nothing(name):
    other = FRAME.assign(
        x=1e4 * FRAME["x"] + 3e4, z=FRAME["z"] / 1e3 + 50, w=FRAME["w"] * 1e3
    )
    train, models = FRAME["firm"] < 250, []
    for frame in (FRAME, other):
        rows = frame[train].sample(frac=1, random_state=len(models))
        models.append(
            pickle.loads(pickle.dumps(model_for(name).fit(rows, sample_weight="w")))
        )
    a, b = models
    if name == "cox":
        assert_allclose(
            a.predict_survival(FRAME), b.predict_survival(other), 1e-6, 1e-9
        )
    else:
        assert_allclose(outputs(a, FRAME), outputs(b, other), 1e-5, 1e-7)
        assert_allclose(a.marginal_effects()["t"], b.marginal_effects()["t"], 1e-4)
    assert_allclose(a.score(FRAME), b.score(other), 1e-6)


@pytest.mark.parametrize(
    "name", [n for n in MODELS if n not in ("cox", "iv-ml", "iv-steps")]
)
def test_marginal_effects_are_changes_in_the_predictions(name):
    model = model_for(name).fit(FRAME)
    # New entities have their effect integrated out; entity means stay as in fit.
    if getattr(model, "_posterior", None) is not None:
        model._posterior.values[:] = model._posterior.values[:, -1:]
    used = model.sample_mask_

    def mean(**new):
        found = outputs(model, FRAME.assign(**new))[used].mean(axis=0)
        return found[1:] if np.size(found) == 2 else np.ravel(found)

    kind = {"kind": "latent"} if hasattr(model, "rho_") else {}
    effects = model.marginal_effects(**kind)["coef"]
    of = (
        (lambda x: effects.xs(x, level=1)) if effects.index.nlevels > 1 else effects.get
    )
    slope = (mean(x=FRAME["x"] + 1e-4) - mean(x=FRAME["x"] - 1e-4)) / 2e-4
    assert_allclose(of("x"), slope, 1e-5)
    assert_allclose(of("d"), mean(d=1.0) - mean(d=0.0), 1e-5)


@pytest.mark.slow
@every
def test_works_in_every_procedure(name):
    model = model_for(name).fit(FRAME)
    boot = inference.entity_bootstrap(model, FRAME, n_boot=60, random_state=0)
    assert_allclose(boot.std_errors, model.std_errors_.ravel(), 0.4)
    wild = inference.wild_cluster_bootstrap(model, FRAME, n_boot=299, random_state=0)
    widths = [np.diff(one.conf_int()).ravel() for one in (wild, model)]
    assert_allclose(*widths, 0.25)
    split = inference.sample_split(
        model, FRAME.assign(half=FRAME["firm"] % 2), by="half"
    )
    assert_allclose(split.coef, model.coef_.ravel(), atol=4 * model.std_errors_.max())
    assert compare([model, boot]).to_frame().loc["N"].nunique() == 1
    other = inference.with_covariance(model, FRAME, cov="iid")
    assert_allclose(other.std_errors_, model.std_errors_, 0.3)
    grid = {"formula": [model.formula, model.formula + " + I(d * year)"]}
    search = GridSearchCV(
        model, grid, cv=EntityKFold(3, entity="firm"), error_score="raise"
    )
    assert search.fit(FRAME).best_score_ > 0.05

"""A formula gives what the same columns, built by hand, give."""

import pickle
import subprocess
import sys

import numpy as np
import pandas as pd
import polars as pl
import pytest
from helpers import IDS, messy_panel
from numpy.testing import assert_allclose
from registry import ESTIMATORS, checking
from sklearn.base import clone, is_classifier
from sklearn.compose import make_column_transformer
from sklearn.model_selection import GridSearchCV, cross_val_score
from sklearn.preprocessing import StandardScaler

import skpanel as sp
from skpanel import inference
from skpanel.covariance import Clustered, DriscollKraay
from skpanel.metrics import within_r2
from skpanel.model_selection import EntityKFold, out_of_fold_predict

FRAME = messy_panel(1, n_firms=60, n_years=12, missing=0.1).reset_index(drop=True)
RANDOM = np.random.default_rng(0)
FRAME["kind"] = RANDOM.choice(["a", "b", "c"], len(FRAME))
FRAME["z"] = FRAME["x1"] + RANDOM.normal(size=len(FRAME))
FRAME["unused"] = np.where(RANDOM.random(len(FRAME)) < 0.5, None, "text")
FRAME.loc[3, "kind"] = None
DUMMIES = pd.get_dummies(FRAME["kind"], dtype=float).mask(FRAME["kind"].isna())
BY_HAND = FRAME[["firm", "year", "x1"]].assign(
    e=np.exp(FRAME["x2"] / 2), b=DUMMIES["b"], c=DUMMIES["c"]
)
TERMS = "x1 + exp(x2 / 2) + kind"
LAGGED = BY_HAND.merge(
    FRAME[["firm", "year", "x2"]].assign(year=FRAME["year"] + 1), how="left"
)
pytestmark = pytest.mark.filterwarnings("ignore::skpanel.exceptions.PanelWarning")


@checking("formulas", ESTIMATORS)
@pytest.mark.slow
def test_every_estimator(case):
    frame = case.frame.assign(out=case.frame[case.outcome], kind=case.frame["sector"])
    frame["unused"] = np.where(frame.index % 2, None, "text")
    frame.loc[3, "kind"] = None
    dummies = pd.get_dummies(frame["kind"], dtype=float).mask(frame["kind"].isna())
    X = case.data()[0].drop(columns="x2").assign(e=np.exp(frame["x2"] / 2))
    y = frame["out"]
    plain = case.build().fit(X.join(dummies.iloc[:, 1:]), y)
    model = case.build(formula=f"out ~ {TERMS}").fit(frame)
    model = pickle.loads(pickle.dumps(model))
    text = case.build().fit(X.join(frame["kind"]), y)
    for found in (model, text):
        assert_allclose(found.coef_, plain.coef_, 1e-6, 1e-9)
        assert_allclose(
            getattr(found, "cov_", 0), getattr(plain, "cov_", 0), 1e-5, 1e-10
        )
    X = X.join(dummies.iloc[:, 1:])
    method = "predict_proba" if is_classifier(model) else "predict"
    new = frame.drop(columns=["out", "unused", "z"], errors="ignore")
    assert_allclose(getattr(model, method)(new), getattr(plain, method)(X), 1e-6, 1e-8)
    assert_allclose(model.score(frame), plain.score(X, y), 1e-6)
    assert model.outcome_name_ == "out"
    if not hasattr(model, "std_errors_"):
        return

    # Other standard errors, without another estimate.
    cov = model.cov
    weighs = (
        isinstance(model, sp.DynamicPanelGMM) or case.settings.get("method") == "gmm"
    )
    if cov == "cluster" and not weighs and "model" not in case.settings:
        cov = Clustered("industry")
    copy = inference.with_covariance(model, frame, cov=cov)
    refitted = clone(model).set_params(cov=cov).fit(frame)
    assert np.array_equal(copy.coef_, model.coef_)
    assert_allclose(copy.std_errors_, refitted.std_errors_, 1e-5)
    assert copy.summary().facts == pytest.approx(refitted.summary().facts, nan_ok=True)


@pytest.mark.parametrize(
    ("estimator", "effects", "settings"),
    [
        (sp.FixedEffects(), "year", {"entity_effects": False, "time_effects": True}),
        (
            sp.FixedEffects(time_effects=True),
            "0",
            {"entity_effects": False, "time_effects": False},
        ),
        (sp.GroupFixedEffects(random_state=0), "year", {"entity_effects": False}),
        (
            sp.GroupFixedEffectsCV((1, 2), random_state=0),
            "firm + region",
            {"absorb": "region"},
        ),
        (sp.RandomEffects(), "year", {"time_effects": True}),
        (sp.FirstDifferenceOLS(), "firm + year", {"time_effects": True}),
        (sp.DynamicPanelGMM(collapse=True), "firm", {"time_effects": False}),
    ],
    ids=repr,
)
def test_the_effects_after_the_bar_are_all_the_effects(estimator, effects, settings):
    model = clone(estimator).set_params(formula=f"y ~ x1 | {effects}", **IDS).fit(FRAME)
    X = FRAME[["firm", "year", "x1", *["region"] * ("absorb" in settings)]]
    plain = clone(estimator).set_params(**settings, **IDS).fit(X, FRAME["y"])
    assert_allclose(model.cov_, plain.cov_)
    assert_allclose(model.predict(FRAME), plain.predict(X))
    assert model._effect_names() == plain._effect_names()


PROCEDURES = {
    "entity": lambda *a: inference.entity_bootstrap(*a, n_boot=8, random_state=0),
    "wild": lambda *a: inference.wild_cluster_bootstrap(*a, n_boot=99, random_state=0),
    "block": lambda *a: inference.block_bootstrap(
        *a, n_boot=30, block_length=3, random_state=0
    ),
    "split": lambda *a: inference.sample_split(*a, by=inference.TimeBlocks(3)),
}


@pytest.mark.parametrize("piped", [False, True])
@pytest.mark.parametrize("name", PROCEDURES)
def test_resamples_keep_levels_transforms_and_lags(name, piped):
    cov = DriscollKraay(1) if name == "block" else "cluster"
    formula = "y ~ scale(x1) + exp(x2 / 2) + kind + lag(x2) | firm + year"
    model = sp.FixedEffects(formula=formula, cov=cov, **IDS)
    if piped:
        model = sp.make_panel_pipeline("passthrough", model)
    x1 = LAGGED["x1"]
    X = LAGGED.assign(x1=(x1 - x1.mean()) / x1.std())
    plain = sp.FixedEffects(time_effects=True, cov=cov, **IDS)
    found, expected = (
        PROCEDURES[name](model, FRAME),
        PROCEDURES[name](plain, X, FRAME["y"]),
    )
    assert_allclose(found.summary().to_frame(), expected.summary().to_frame(), 1e-6)


def test_the_first_effect_is_the_entity():
    model = sp.FixedEffects(formula="y ~ x1 | firm + year").fit(FRAME)
    plain = sp.FixedEffects(time_effects=True, **IDS)
    plain.fit(FRAME[["firm", "year", "x1"]], FRAME["y"])
    assert_allclose(model.std_errors_, plain.std_errors_)
    draws = inference.entity_bootstrap(model, FRAME, n_boot=5, random_state=0).draws
    X = FRAME[["firm", "year", "x1"]]
    again = inference.entity_bootstrap(plain, X, FRAME["y"], n_boot=5, random_state=0)
    assert_allclose(draws, again.draws)


def test_searches_scorers_and_pipelines():
    model = sp.GroupFixedEffects(formula=f"y ~ {TERMS}", random_state=0, **IDS)
    cv = EntityKFold(3, entity="firm")
    search = GridSearchCV(model, {"n_groups": [1, 3]}, cv=cv).fit(FRAME)
    assert search.best_params_ == {"n_groups": 3}
    plain = clone(model).set_params(formula=None)
    assert_allclose(
        cross_val_score(model, FRAME, cv=cv, scoring=within_r2),
        cross_val_score(plain, BY_HAND, FRAME["y"], cv=cv, scoring=within_r2),
    )
    formulas = {"formula": ["y ~ x2 | firm", "y ~ x1 + x2 | firm + year"]}
    best = GridSearchCV(sp.FixedEffects(), formulas, cv=cv).fit(
        FRAME, sample_weight="w"
    )
    assert best.best_index_ == 1

    scaler = make_column_transformer(
        (StandardScaler(), ["x1"]),
        remainder="passthrough",
        verbose_feature_names_out=False,
    )
    last = sp.FixedEffects(formula="y ~ x1 + kind | firm + region", **IDS)
    piped = sp.make_panel_pipeline(scaler, clone(last)).fit(FRAME)
    assert_allclose(piped.predict(FRAME), last.fit(FRAME).predict(FRAME))
    other = inference.with_covariance(piped, FRAME, cov=Clustered("industry"))
    expected = clone(last).set_params(cov=Clustered("industry")).fit(FRAME)
    assert_allclose(other[-1].pvalues_, expected.pvalues_)


def test_a_splitter_takes_the_ids_of_the_model_or_shows_what_to_type():
    model = sp.FixedEffects(formula="y ~ x1", **IDS)
    assert np.isfinite(out_of_fold_predict(model, FRAME, cv=EntityKFold(3))).all()
    chosen = sp.GroupFixedEffectsCV((1, 3), cv=EntityKFold(3), formula="y ~ x1", **IDS)
    assert chosen.fit(FRAME).n_groups_ == 3
    with pytest.raises(
        ValueError, match=r"cv=EntityKFold\(3, entity='<entity column>'"
    ):
        cross_val_score(model, FRAME, cv=EntityKFold(3))


def test_other_containers():
    model = sp.FixedEffects(formula=f"y ~ {TERMS} + year", **IDS)
    expected = clone(model).fit(FRAME).coef_
    frame = FRAME.drop(columns="unused")
    tables = (
        frame.convert_dtypes(),
        frame.set_index(["firm", "year"]),
        pl.from_pandas(frame),
    )
    for table in tables:
        assert_allclose(clone(model).fit(table).coef_, expected)
    without = clone(model).set_params(formula=f"{TERMS} + year").fit(frame, frame["y"])
    assert_allclose(without.coef_, expected)


def test_weights_by_name_and_a_regressor_that_is_a_cluster():
    X = FRAME[["firm", "year", "x1", "w"]]
    named = sp.FixedEffects(**IDS).fit(X, FRAME["y"], sample_weight="w")
    given = sp.FixedEffects(**IDS).fit(X.drop(columns="w"), FRAME["y"], FRAME["w"])
    assert_allclose(named.cov_, given.cov_)
    assert named.score(X, FRAME["y"], "w") == given.score(
        X.iloc[:, :3], FRAME["y"], X["w"]
    )
    model = sp.PooledOLS(formula="y ~ region", cov=Clustered("region"), **IDS).fit(
        FRAME
    )
    assert (model.coef_names_.tolist(), model.inference_df_) == (["region"], 4)


@pytest.mark.slow
def test_formulaic_loads_only_when_needed_and_is_not_pickled():
    code = (
        "import sys, skpanel as sp; d = sp.datasets.load_gapminder();"
        "sp.PooledOLS().fit(d.X, d.y); print('formulaic' in sys.modules)"
    )
    command = [sys.executable, "-c", f"import skpanel.datasets; {code}"]
    assert subprocess.check_output(command).strip() == b"False"
    formula = "y ~ bs(x1, df=4) + poly(x2, 2) + C(kind, contr.sum) + lag(kind) | firm"
    model = sp.FixedEffects(formula=formula, **IDS).fit(FRAME)
    assert b"formulaic" not in pickle.dumps(model)

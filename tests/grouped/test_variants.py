"""Group slopes, instruments and binary outcomes, given their labels."""

import numpy as np
import pandas as pd
import pytest
from helpers import (
    COLUMNS,
    IDS,
    dummy_ols,
    indexed,
    messy_panel,
    pyfixest_errors,
    seeds,
)
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.special import expit
from sklearn.model_selection import GridSearchCV
from sklearn.preprocessing import StandardScaler

import skpanel as sp
from skpanel._numerics.groups import multistart as search
from skpanel.datasets import make_binary_panel, make_grouped_panel
from skpanel.inference import entity_bootstrap
from skpanel.metrics import cross_fitted_log_likelihood, misclassification_rate
from skpanel.model_selection import EntityKFold


def truth(frame):
    return frame.groupby("firm")["group"].first()


def with_cells(frame, model):
    return frame.assign(label=frame["firm"].map(model.labels_)).eval(
        "cell = label * 10000 + year"
    )


def sloped(seed=0, **options):
    frame = messy_panel(seed, n_firms=60, **options)
    return frame.assign(y=frame["y"] + 3 * frame["group"] * frame["x2"])


@settings(max_examples=10)
@given(seeds, st.booleans(), st.booleans(), st.sampled_from([[], ["region"]]))
@pytest.mark.slow
def test_group_slopes_equal_interacted_dummy_ols(seed, effects, weighted, absorb):
    frame = sloped(seed)
    X, weights = frame[COLUMNS + absorb], frame["w"] if weighted else None
    options = {**IDS, "entity_effects": effects, "absorb": absorb}
    model = sp.GroupFixedEffects(3, slopes="group", n_init=2, random_state=0, **options)
    frame = with_cells(frame, model.fit(X, frame["y"], weights))
    wide = {
        f"{x}_{g}": frame[x] * (frame["label"] == g)
        for g in range(3)
        for x in ("x1", "x2")
    }
    frame = frame.assign(**wide)
    expected = dummy_ols(frame, wide, ["firm"] * effects + ["cell", *absorb], weights)
    assert_allclose(model.coef_, expected.coef.reshape(3, 2), atol=1e-8)
    assert_allclose(model.predict(X), expected.fitted, atol=1e-7)
    known = sp.FixedEffects(**{**options, "absorb": ["cell", *absorb]})
    known.fit(frame[["firm", "year", "cell", *absorb, *wide]], frame["y"], weights)
    assert_allclose(model.std_errors_.ravel(), known.std_errors_)
    assert model.predict_group(X, frame["y"], weights).equals(model.labels_)


@pytest.mark.parametrize("sampled", [False, True])
def test_groups_that_differ_only_in_slopes_are_found(sampled, monkeypatch):
    monkeypatch.setattr(search, "_SAMPLE_PER_GROUP", 10 if sampled else 200)
    monkeypatch.setattr(search, "_SAMPLE_ROWS", 1 if sampled else 200_000)
    frame = sloped(n_years=15, shock=0.0)
    model = sp.GroupFixedEffects(3, slopes="group", random_state=0).fit(*indexed(frame))
    assert misclassification_rate(truth(frame), model.labels_) == 0


def test_the_bootstrap_matches_groups_before_it_compares_slopes():
    X, y = indexed(sloped(n_years=12))
    model = sp.GroupFixedEffects(3, slopes="group", n_init=2, random_state=0).fit(X, y)
    result = entity_bootstrap(model, X, y, n_boot=20, random_state=0)
    assert_allclose(result.std_errors, model.std_errors_.ravel(), rtol=0.6)


def endogenous():
    frame = messy_panel(n_firms=90, shock=3.0).reset_index(drop=True)
    frame["z1"], frame["z2"], shock = np.random.default_rng(1).normal(
        size=(3, len(frame))
    )
    frame["x1"] += frame["z1"] + frame["z2"] + shock
    return frame.assign(y=frame["y"] + frame["z1"] + frame["z2"] + 2 * shock)


@pytest.mark.parametrize("fixed", [True, False])
@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_iv_equals_pyfixest_on_its_labels(fixed):
    frame = endogenous()
    options = {"init": truth(frame), "max_iter": 0} if fixed else {"random_state": 0}
    model = sp.GroupFixedEffectsIV(
        3, endog="x1", instruments=["z1", "z2"], **IDS, **options
    )
    model.fit(frame[[*COLUMNS, "z1", "z2"]], frame["y"], frame["w"])
    assert misclassification_rate(truth(frame), model.labels_) <= 0.1 * (not fixed)
    formula = "y ~ x2 | firm + cell | x1 ~ z1 + z2"
    expected = pyfixest_errors(formula, with_cells(frame, model), {"CRV1": "firm"}, "w")
    assert_allclose([model.coef_, model.std_errors_], expected, rtol=1e-6)
    assert model.first_stage_.loc["x1", "f"] > 100
    assert model.hansen_.df == 1


def test_pooled_first_stage_is_algorithm_2():
    frame = endogenous().assign(one=0)
    model = sp.GroupFixedEffectsIV(
        3,
        endog="x1",
        instruments=["z1", "z2"],
        first_stage="pooled",
        **IDS,
        random_state=0,
    )
    model.fit(frame[[*COLUMNS, "z1", "z2"]], frame["y"])
    fitted = dummy_ols(frame, ["x2", "z1", "z2"], ["one"], outcome="x1").fitted
    expected = sp.GroupFixedEffects(3, **IDS, random_state=0).fit(
        frame[COLUMNS].assign(x1=fitted), frame["y"]
    )
    assert_allclose(model.coef_, expected.coef_)
    assert_allclose(model.objective_, expected.objective_)


def binary(seed=0, n_firms=240, shock=1.0, **options):
    frame = messy_panel(seed, n_firms, shock=shock, **options).reset_index(drop=True)
    chances = expit((frame["y"] - frame["x1"]) / 2 + frame["x1"] / 3)
    drawn = np.random.default_rng(seed).random(len(frame)) < chances
    return frame.assign(y=np.where(drawn, "yes", "no"))


@pytest.mark.parametrize("link", ["logit", "probit"])
@pytest.mark.parametrize("controls", [False, True])
def test_classifier_equals_statsmodels_on_fixed_labels(link, controls):
    api, frame = pytest.importorskip("statsmodels.formula.api"), binary()
    model = sp.GroupFixedEffectsClassifier(
        3, link=link, demean=False, mundlak=controls, mean_outcome=controls, penalty=0,
        init=truth(frame), max_iter=0, **IDS,
    ).fit(frame[COLUMNS], frame["y"])  # fmt: skip
    data = with_cells(frame.assign(y=(frame["y"] == "yes") * 1), model)
    means = data.groupby("firm")[["x1", "x2", "y"]].transform("mean")
    data[["x1_mean", "x2_mean", "mean_outcome"]] = means
    names = list(model.coef_names_)
    peer = getattr(api, link)(f"y ~ {' + '.join(names)} + C(cell)", data).fit(
        disp=0,
        cov_type="cluster",
        cov_kwds={"groups": data["firm"].factorize()[0], "use_correction": False},
    )
    assert_allclose(model.coef_, peer.params[names], rtol=1e-6)
    assert_allclose(
        model.predict_proba(frame[COLUMNS])[:, 1], peer.predict(), rtol=1e-6
    )
    margins, ours = (
        peer.get_margeff().summary_frame().loc[["x1", "x2"]],
        model.marginal_effects(),
    )
    assert_allclose(ours["coef"], margins["dy/dx"], rtol=1e-6)
    assert_allclose(
        ours["std_error"], margins["Std. Err."] * (240 / 239) ** 0.5, rtol=1e-5
    )


def test_linear_link_is_least_squares_on_demeaned_regressors():
    X, y = indexed(binary())
    model = sp.GroupFixedEffectsClassifier(3, link="linear", random_state=0).fit(X, y)
    within = X - X.groupby("firm").transform("mean")
    expected = sp.GroupFixedEffects(3, entity_effects=False, random_state=0).fit(
        within, y == "yes"
    )
    assert_allclose(
        model.predict_proba(X)[:, 1], expected.predict(within).clip(0, 1), atol=1e-9
    )
    assert_allclose(model.marginal_effects()["std_error"], expected.std_errors_)
    assert set(model.predict(X)) == {"no", "yes"}


@pytest.mark.parametrize("link", ["logit", "probit"])
def test_a_cell_of_one_outcome_does_not_diverge(link):
    frame = binary()
    frame.loc[(frame["group"] == 0) & (frame["year"] == 2003), "y"] = "yes"
    model = sp.GroupFixedEffectsClassifier(3, link=link, init=truth(frame), max_iter=0)
    assert model.fit(*indexed(frame)).group_effects_.abs().max(axis=None) < 7
    assert model.n_obs_ == len(frame)
    model.set_params(penalty=0).fit(*indexed(frame))
    assert (
        model.n_obs_
        == len(frame) - ((frame["group"] == 0) & (frame["year"] == 2003)).sum()
    )


def test_classifier_ends_with_each_entity_in_its_likeliest_group():
    data = make_binary_panel(300, missing=0.1, random_state=0)
    model = sp.GroupFixedEffectsClassifier(5, n_init=2, random_state=0).fit(
        data.X, data.y
    )
    assert model.predict_group(data.X, data.y).equals(model.labels_)


def mixed_split(frame):
    held = ((frame["firm"] >= "f050") | (frame["year"] == 2006)).to_numpy()
    return frame[~held], frame[held]


@pytest.mark.parametrize(
    "model",
    [
        sp.GroupFixedEffects(slopes="group"),
        sp.MixtureGroupEffects(),
        sp.GroupFixedEffectsClassifier(mean_outcome=True, mundlak=True),
        sp.GroupFixedEffectsClassifier(link="probit"),
        sp.GroupFixedEffectsClassifier(link="linear"),
        sp.FixedEffectsClassifier(time_effects=True, mundlak=True),
        sp.ConditionalLogit(),
        sp.FixedEffectsPoisson(time_effects=True),
    ],
    ids=repr,
)
def test_no_outcome_predicts_itself(model):
    frame = binary(n_firms=70)
    train, test = mixed_split(frame.assign(y=(frame["y"] == "yes") * 1.0))
    if hasattr(model, "n_init"):
        model.set_params(n_init=1, random_state=0)
    model.fit(*indexed(train))
    X, y = indexed(test.sort_values(["firm", "year"]))
    before = model._cross_fit(X, y, None)[1]
    for row in range(0, len(y), 7):
        flipped = y.mask(np.arange(len(y)) == row, 1 - y)
        assert_allclose(
            model._cross_fit(X, flipped, None)[1][row], before[row], atol=1e-9
        )


def test_the_likelihood_chooses_the_groups_of_a_binary_outcome():
    X, y = indexed(binary(n_firms=150, n_years=30, shock=3.0))
    pipe = sp.make_panel_pipeline(
        StandardScaler(),
        sp.GroupFixedEffectsClassifier(mundlak=True, n_init=2, random_state=0),
    )
    grid = {"groupfixedeffectsclassifier__n_groups": [1, 2, 3, 6]}
    found = GridSearchCV(
        pipe, grid, scoring=cross_fitted_log_likelihood, cv=EntityKFold(3)
    )
    assert found.fit(X, y).best_estimator_[-1].n_groups == 3


@pytest.mark.parametrize(
    "model",
    [
        sp.GroupFixedEffects(slopes="group"),
        sp.GroupFixedEffectsIV(endog="x1", instruments="z"),
        sp.MixtureGroupEffects(),
        sp.GroupFixedEffectsClassifier(),
    ],
    ids=repr,
)
@pytest.mark.slow
def test_search_and_bootstrap_in_a_pipeline(model):
    data = make_grouped_panel(
        120, 12, 2, c_theta=1, endogenous=True, missing=0.1, random_state=0
    )
    X = data.X if hasattr(model, "endog") else data.X[["x1", "x2"]]
    y = data.y > data.y.median() if hasattr(model, "link") else data.y
    pipe = sp.make_panel_pipeline(
        StandardScaler(), model.set_params(n_init=2, random_state=0)
    )
    found = GridSearchCV(pipe, {f"{pipe.steps[-1][0]}__n_groups": [1, 2]}, cv=3).fit(
        X, y
    )
    assert found.best_estimator_[-1].n_groups == 2
    result = entity_bootstrap(found, X, y, n_boot=5, random_state=0)
    assert pd.notna(result.std_errors).all()
    assert result.membership_stability.mean() > 0.9


@pytest.mark.slow
def test_pooled_first_stage_errors_equal_the_jackknife():
    frame = messy_panel(n_firms=300, n_groups=2, missing=0.1)
    random = np.random.default_rng(0)
    levels = 2 * random.normal(size=300)[pd.factorize(frame["firm"])[0]]
    frame["z"] = random.normal(size=len(frame))
    frame["x1"] = frame["z"] + levels + random.normal(size=len(frame))
    frame["y"] += 3 * frame["x1"] - frame["y"].round()

    def slopes(rows):
        root, z = (
            np.sqrt(rows[["w"]].to_numpy()),
            rows[["z", "x2"]].assign(one=1.0).to_numpy(),
        )
        first = np.linalg.lstsq(z * root, rows["x1"] * root[:, 0], rcond=None)[0]
        fitted = rows.assign(x1=z @ first)[[*COLUMNS, "group"]]
        second = sp.FixedEffects(absorb=[("group", "year")], cov="iid", **IDS)
        return second.fit(fitted, rows["y"], rows["w"]).coef_

    model = sp.GroupFixedEffectsIV(
        2, endog="x1", instruments="z", first_stage="pooled", max_iter=0, **IDS,
        init=frame.groupby("firm")["group"].first(),
    ).fit(frame[[*COLUMNS, "z"]], frame["y"], frame["w"])  # fmt: skip
    assert_allclose(model.coef_, slopes(frame))
    left_out = [slopes(frame[frame["firm"] != firm]) for firm in model.labels_.index]
    assert_allclose(model.std_errors_, np.std(left_out, axis=0) * 299**0.5, rtol=0.03)

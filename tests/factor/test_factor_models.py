"""Factor models against dense least squares, closed forms and stored results."""

import numpy as np
import pandas as pd
import pytest
from helpers import (
    COLUMNS,
    IDS,
    check_case,
    dummies,
    dummy_ols,
    few_clusters,
    messy_panel,
    reference_cases,
    reference_data,
    seeds,
)
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.optimize import least_squares
from sklearn.exceptions import ConvergenceWarning

import skpanel as sp
from skpanel.exceptions import InferenceWarning
from skpanel.reporting import compare

X = ["x1", "x2"]


def interactive(frame, n_factors=1, **options):
    model = sp.InteractiveFixedEffects(n_factors, **IDS, n_init=3, random_state=0)
    return model.set_params(**options).fit(frame[COLUMNS], frame["y"], frame["w"])


def correlated(frame, **options):
    model = sp.CommonCorrelatedEffects(**IDS, **options)
    return model.fit(frame[COLUMNS], frame["y"], frame["w"])


def residuals_on(design, frame):
    root = np.sqrt(frame[["w"]].to_numpy())
    design, values = design * root, frame[[*X, "y"]].to_numpy() * root
    return values - design @ np.linalg.lstsq(design, values, rcond=1e-10)[0]


@pytest.mark.parametrize("case", reference_cases(["factor"]))
@few_clusters
def test_reference(case):
    frame, spec = reference_data(case), case["model"]
    if "factors" in spec:
        options = {"time_effects": "year" in spec["effects"], "cov": "iid"}
        model = sp.InteractiveFixedEffects(spec["factors"], **options, random_state=0)
    else:
        model = sp.CommonCorrelatedEffects(pooled="pooled" in case["kind"])
        model = model if "cce" in case["kind"] else sp.MeanGroup()
    model.set_params(**IDS).fit(
        frame[["firm", "year", *spec["regressors"]]], frame["inv"]
    )
    found = {"ssr": getattr(model, "objective_", None), "df": model.inference_df_}
    check_case(case, model, found)


@pytest.mark.parametrize("entity_effects", [False, True])
@pytest.mark.parametrize("time_effects", [False, True])
@pytest.mark.slow
def test_equals_a_general_optimiser_and_its_sandwich(entity_effects, time_effects):
    frame = messy_panel(1, 20, 10, n_groups=2, missing=0.15)
    model = interactive(frame, entity_effects=entity_effects, time_effects=time_effects)
    firms, years, root = (
        dummies(frame, ["firm"]),
        dummies(frame, ["year"]),
        frame["w"] ** 0.5,
    )
    known = np.hstack([frame[X], *[firms] * entity_effects, *[years] * time_effects])

    def errors(p):
        fitted = known @ p[30:] + (firms @ p[:20]) * (years @ p[20:30])
        return root * (frame["y"] - fitted)

    random, tight = np.random.default_rng(0), dict.fromkeys(["ftol", "xtol"], 1e-14)
    starts = random.normal(size=(2, 30 + known.shape[1]))
    best = min(
        (least_squares(errors, s, method="lm", **tight) for s in starts),
        key=lambda r: r.cost,
    )
    assert_allclose(model.objective_, 2 * best.cost, 1e-8)
    assert_allclose(model.coef_, best.x[30:32], 1e-5)
    assert_allclose(
        model.predict(frame[COLUMNS]), frame["y"] - best.fun / root, atol=1e-4
    )
    scores = firms.T @ (np.linalg.pinv(best.jac, 1e-6)[30:32] * best.fun).T
    factor = model.cov_ / (scores.T @ scores)
    assert_allclose(factor, factor[0, 0], 1e-3)
    assert 1 < factor[0, 0] < 1.25


def test_no_factors_are_fixed_effects():
    frame = messy_panel(2)
    model = interactive(frame, 0, time_effects=True)
    plain = sp.FixedEffects(time_effects=True, **IDS).fit(
        frame[COLUMNS], frame["y"], frame["w"]
    )
    assert_allclose(model.coef_, dummy_ols(frame, X, ["firm", "year"], frame["w"]).coef)
    assert_allclose(model.std_errors_, plain.std_errors_)


def test_the_tables_are_normalised_and_add_up():
    frame = messy_panel(3, 60, 12, missing=0.1)
    model = interactive(frame, 2, time_effects=True)
    F, L = model.factors_, model.loadings_
    assert_allclose(F.T @ F / 12, np.eye(2), atol=1e-10)
    assert_allclose([(L.T @ L).iloc[0, 1], *L.mean(), *F.mean()], 0, atol=1e-9)
    total = (L.loc[frame["firm"]].to_numpy() * F.loc[frame["year"]].to_numpy()).sum(
        axis=1
    )
    total += frame["firm"].map(model.entity_effects_) + frame["year"].map(
        model.time_effects_
    )
    assert_allclose(model.predict(frame[COLUMNS]), total + frame[X] @ model.coef_)


def test_the_bias_correction_equals_the_closed_form_when_balanced():
    frame = messy_panel(4, 30, 12, missing=0.0).assign(w=1.0)
    plain = interactive(frame, 2, entity_effects=False)
    model = interactive(frame, 2, entity_effects=False, bias_correction=True)
    frame["e"] = frame["y"] - plain.predict(frame[COLUMNS])
    *x, e = (
        frame.pivot(index="firm", columns="year", values=v).to_numpy()
        for v in [*X, "e"]
    )
    L, F = plain.loadings_.to_numpy(), plain.factors_.to_numpy()
    ML, MF = (np.eye(len(a)) - a @ np.linalg.pinv(a) for a in (L, F))
    K = np.linalg.pinv(F).T @ np.linalg.pinv(L)
    Z = np.array([(ML @ v @ MF).ravel() for v in x])
    terms = [
        np.diag(ML @ v @ K) @ (e**2).sum(axis=1)
        + np.diag(MF @ v.T @ K.T) @ (e**2).sum(axis=0)
        for v in x
    ]
    assert_allclose(model.coef_ - plain.coef_, np.linalg.solve(Z @ Z.T, terms), 1e-5)


@settings(max_examples=6)
@given(seeds)
def test_correlated_effects_equal_regressions_firm_by_firm(seed):
    frame = messy_panel(seed, 25, 16, missing=0.1)
    sums = (
        frame[[*X, "y"]]
        .mul(frame["w"], axis=0)
        .assign(w=frame["w"])
        .groupby(frame["year"])
        .sum()
    )
    table = sums.div(sums["w"], axis=0)
    left = [
        residuals_on(table.loc[f["year"]].to_numpy(), f)
        for _, f in frame.groupby("firm")
    ]
    grams = np.array([part[:, :2].T @ part[:, :2] for part in left])
    own = np.array([np.linalg.lstsq(part[:, :2], part[:, 2])[0] for part in left])
    mean = correlated(frame, pooled=False)
    assert_allclose(mean.entity_coef_, own, atol=1e-7)
    assert_allclose(mean.coef_, own.mean(axis=0), atol=1e-8)
    assert_allclose(mean.cov_, np.cov(own.T) / 25, 1e-6)
    pooled, stacked = correlated(frame), np.vstack(left)
    assert_allclose(pooled.coef_, np.linalg.lstsq(stacked[:, :2], stacked[:, 2])[0])
    pulls = np.linalg.solve(
        grams.sum(axis=0), np.einsum("ijk,ik->ji", grams, own - mean.coef_)
    )
    assert_allclose(pooled.cov_, pulls @ pulls.T * 25 / 24, 1e-6)
    errors = frame["y"] - pooled.predict(frame[COLUMNS])
    assert_allclose(
        errors**2 @ frame["w"], np.sum((stacked @ [*-pooled.coef_, 1]) ** 2)
    )


@pytest.mark.parametrize("fit", [interactive, correlated])
@settings(max_examples=5)
@given(st.integers(0, 1000))
def test_no_outcome_helps_to_predict_itself(fit, row):
    frame = messy_panel(5, 40, 12, n_groups=2, missing=0.1).reset_index(drop=True)
    test = frame.query("firm >= 'f034' or year >= 2010")
    model, row = fit(frame.drop(test.index)), row % len(test)
    before, after = (
        model.predict_cross_fitted(test[COLUMNS], y, test["w"])
        for y in (test["y"], test["y"] + 30 * (np.arange(len(test)) == row))
    )
    assert_allclose(after[row], before[row], atol=1e-7)


@pytest.mark.parametrize("held_out", ["firm >= 'f070'", "year >= 2016"])
def test_the_score_finds_the_factors(held_out):
    frame = messy_panel(6, 90, 20, missing=0.1).reset_index(drop=True).assign(w=1.0)
    test = frame.query(held_out)
    models = [
        interactive(frame.drop(test.index), r, time_effects=True) for r in (0, 1, 2)
    ]
    scores = [model.score(test[COLUMNS], test["y"]) for model in models]
    assert scores == sorted(scores)
    # Three groups are two factors, so little is left but the errors, of variance one.
    assert 0.8 < (1 - scores[2]) * test["y"].var() < 1.6


def test_what_cannot_be_done_is_said():
    frame = messy_panel(7, 30, 8)
    with pytest.raises(ValueError, match="Lower n_factors"):
        interactive(frame, 7)
    with pytest.warns(ConvergenceWarning, match="max_iter=2"):
        interactive(frame, max_iter=2)
    with pytest.warns(InferenceWarning, match="left out of the mean"):
        slopes = correlated(frame, pooled=False).entity_coef_
    pd.testing.assert_index_equal(
        slopes.dropna().index, frame.groupby("firm").size().loc[lambda n: n >= 6].index
    )
    with pytest.raises(ValueError, match="fewer regressors"):
        correlated(frame.query("year < 2004"))
    with pytest.raises(ValueError, match="not available"):
        correlated(frame, cov="iid")


def test_a_table_of_models_counts_the_factors():
    frame = messy_panel(3, 40, 12, n_groups=2, missing=0.1)
    lines = str(compare([interactive(frame), correlated(frame)])).splitlines()
    rows = [line.split() for line in lines]
    assert ["Factors", "1"] in rows and ["Period", "averages", "3"] in rows


@pytest.mark.parametrize("new", ["firm", "year"])
def test_the_score_equals_a_normal_posterior_row_by_row(new):
    frame = messy_panel(8, 40, 14, n_groups=2, missing=0.1).reset_index(drop=True)
    test = frame.query("firm >= 'f035'" if new == "firm" else "year >= 2012")
    train = frame.drop(test.index)
    model = interactive(train, time_effects=True)
    tables = {
        "firm": pd.DataFrame({0: model.entity_effects_, 1: 1.0, 2: model.loadings_[0]}),
        "year": pd.DataFrame({0: 1.0, 1: model.time_effects_, 2: model.factors_[0]}),
    }
    prior, other = tables.pop(new), next(iter(tables))
    spare = len(train) - 2 * (train["firm"].nunique() + train["year"].nunique() - 2)
    variance = model.objective_ / spare * test["w"].mean() / train["w"].mean()
    expected = test[X] @ model.coef_
    for _, part in test.groupby(new):
        design = tables[other].loc[part[other]].to_numpy()
        mean = part[X] @ model.coef_ + design @ prior.mean()
        matrix = design @ prior.cov(ddof=0).to_numpy() @ design.T
        matrix += np.diag(variance / part["w"])
        for t, row in enumerate(part.index):
            rest = np.arange(len(part)) != t
            pulls = np.linalg.solve(
                matrix[np.ix_(rest, rest)], (part["y"] - mean)[rest]
            )
            expected[row] = mean[row] + matrix[t, rest] @ pulls
    found = model.predict_cross_fitted(test[COLUMNS], test["y"], test["w"])
    assert_allclose(found, expected, atol=1e-6)


def test_the_mean_group_equals_regressions_firm_by_firm():
    frame = messy_panel(9, 25, 12, missing=0.2)
    parts = [residuals_on(np.ones((len(f), 1)), f) for _, f in frame.groupby("firm")]
    own = np.array([np.linalg.lstsq(part[:, :2], part[:, 2])[0] for part in parts])
    model = sp.MeanGroup(**IDS).fit(frame[COLUMNS], frame["y"], frame["w"])
    assert_allclose(model.entity_coef_, own, atol=1e-9)
    assert_allclose(model.coef_, own.mean(axis=0))
    assert_allclose(model.cov_, np.cov(own.T) / 25)

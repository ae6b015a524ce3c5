import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import skpanel as sp
from skpanel.datasets import make_dynamic_panel
from skpanel.exceptions import InferenceWarning
from skpanel.inference import entity_bootstrap

DATA = make_dynamic_panel(300, 8, missing=0.15, random_state=0)
X, Y = DATA.X.sample(frac=1, random_state=0), DATA.y.sample(frac=1, random_state=0)


def within_errors(model, truth):
    return (abs(model.coef_ - truth) < 3.5 * model.std_errors_).all()


def test_within_has_nickells_bias_and_the_others_have_none():
    y = make_dynamic_panel(8000, 11, slope=0, random_state=0).y
    within = sp.FixedEffects().fit(sp.Lagger().fit_transform(y.to_frame()), y)
    assert within_errors(within, 0.3378)
    for model in (
        sp.AndersonHsiao(),
        sp.AndersonHsiao("difference", time_effects=True),
        sp.DynamicPanelGMM(),
        sp.DynamicPanelGMM(system=True, transformation="orthogonal", collapse=True),
    ):
        assert within_errors(model.fit(None, y), 0.5)


def test_feedback_biases_fixed_effects_only():
    data = make_dynamic_panel(
        8000, persistence=0, slope=-0.1, feedback=0.5, missing=0.1, random_state=0
    )
    assert not within_errors(sp.FixedEffects().fit(data.X, data.y), -0.1)
    models = [sp.RecursiveDemeaningIV(name) for name in ("backward", "level", "both")]
    for model in [*models, sp.DynamicPanelGMM(0, predetermined="x", collapse=True)]:
        assert within_errors(model.fit(data.X, data.y), -0.1)


@pytest.mark.parametrize("instrument", ["backward", "level", "both"])
def test_recursive_demeaning_is_2sls_on_the_transformers(instrument):
    forward = sp.ForwardDemeaner(fill_value=np.nan).fit_transform(X.assign(y=Y))
    z = X.assign(
        one=1.0, backward=sp.BackwardDemeaner(fill_value=np.nan).fit_transform(X)["x"]
    )
    z = z[
        {"backward": ["backward"], "level": ["x", "one"], "both": z.columns}[instrument]
    ]
    used = z.notna().all(axis=1) & forward["x"].notna()
    x, y, z = forward["x"][used], forward["y"][used], z[used]
    fitted = z @ np.linalg.lstsq(z, x, rcond=1e-11)[0]
    slope = fitted @ y / (fitted @ x)
    sums = (fitted * (y - slope * x)).groupby("entity").sum()
    model = sp.RecursiveDemeaningIV(instrument).fit(X, Y)
    assert_allclose(model.coef_, slope)
    assert_allclose(
        model.cov_, len(sums) / (len(sums) - 1) * (sums @ sums) / (fitted @ x) ** 2
    )


@pytest.mark.parametrize("steps", [1, 2])
@pytest.mark.parametrize("system", [False, True])
def test_orthogonal_deviations_equal_differences_on_balanced_panels(steps, system):
    data = make_dynamic_panel(300, 6, random_state=0)
    first, second = (
        sp.DynamicPanelGMM(
            endog="x", steps=steps, system=system, transformation=name
        ).fit(data.X, data.y)
        for name in ("difference", "orthogonal")
    )
    assert_allclose(first.coef_, second.coef_)
    assert_allclose(first.cov_, second.cov_)
    assert_allclose(first.ar2_.statistic, second.ar2_.statistic)


def test_one_collapsed_lag_is_anderson_hsiao():
    gmm = sp.DynamicPanelGMM(collapse=True, max_instrument_lag=2).fit(X, Y)
    assert_allclose(gmm.coef_, sp.AndersonHsiao(time_effects=True).fit(X, Y).coef_)
    assert np.isnan(gmm.hansen_.statistic)


def test_whole_number_weights_repeat_entities():
    twice = X.index.get_level_values(0) < 100
    more = [
        pd.concat([d, d[twice].rename(index=lambda i: i + 1000, level=0)])
        for d in (X, Y)
    ]
    model = sp.DynamicPanelGMM(steps=1, system=True)
    assert_allclose(model.fit(*more).coef_, model.fit(X, Y, 1.0 + twice).coef_)


def test_difference_in_hansen_finds_invalid_level_moments():
    data = make_dynamic_panel(3000, 6, random_state=0)
    model = sp.DynamicPanelGMM(system=True, endog="x", collapse=True)
    assert (
        model.fit(data.X, data.y).difference_in_hansen_.loc["level equation", "pvalue"]
        > 0.01
    )
    entity, time = (data.y.index.get_level_values(k).to_numpy() for k in (0, 1))
    model.fit(data.X, data.y + 10 * np.sin(entity) * (1 - 0.5**time))
    assert model.difference_in_hansen_.loc["level equation", "pvalue"] < 1e-6
    assert model.difference_in_hansen_.loc["level equation", "df"] == 2


def test_long_run_effects_by_the_delta_method():
    model = sp.DynamicPanelGMM(2, collapse=True).fit(
        sp.Lagger([0, 1]).fit_transform(X), Y
    )

    def derived(b):
        return np.array(
            [b[2:].sum() / (1 - b[:2].sum()), np.log(0.5) / np.log(b[:2].sum())]
        )

    gradient = (
        np.array(
            [
                derived(model.coef_ + s) - derived(model.coef_ - s)
                for s in 1e-6 * np.eye(4)
            ]
        )
        / 2e-6
    )
    assert_allclose(
        [model.long_run_["coef"].item(), model.half_life_], derived(model.coef_)
    )
    errors = [model.long_run_["std_error"].item(), model.half_life_std_error_]
    assert_allclose(
        errors, np.sqrt(np.diag(gradient.T @ model.cov_ @ gradient)), rtol=1e-6
    )


@pytest.mark.parametrize(
    "model", [sp.DynamicPanelGMM(time_effects=False), sp.AndersonHsiao()]
)
def test_forecasts_use_the_history_seen_in_fit(model):
    early = X.index.get_level_values(1) < 7
    model.set_params(unseen="nan").fit(X[early], Y[early])
    entities = X[~early].index.get_level_values(0)
    lag = Y.xs(6, level=1).reindex(entities).to_numpy()
    expected = model.coef_ @ [lag, X["x"][~early]] + model.entity_effects_.reindex(
        entities
    )
    assert_allclose(model.predict(X[~early]), expected)


def test_a_new_entity_is_scored_from_its_past_only():
    new = X.index.get_level_values(0) >= 250
    model = sp.DynamicPanelGMM().fit(X[~new], Y[~new])
    late = X[new].index.get_level_values(1) >= 5
    before, after = (
        model.predict_cross_fitted(X[new], y) for y in (Y[new], Y[new] + 9 * late)
    )
    early = X[new].index.get_level_values(1) <= 5
    assert_allclose(before[early], after[early])
    assert model.score(X[new], Y[new]) > 0.8


@pytest.mark.slow
def test_the_bootstrap_agrees_with_windmeijer():
    model = sp.DynamicPanelGMM(collapse=True).fit(X, Y)
    result = entity_bootstrap(model, X, Y, n_boot=60, random_state=0)
    assert_allclose(result.std_errors, model.std_errors_, rtol=0.3)


def test_too_many_instruments_and_too_few_periods():
    data = make_dynamic_panel(30, 12, random_state=0)
    with pytest.warns(InferenceWarning, match="66 instruments outnumber the 30"):
        sp.DynamicPanelGMM().fit(data.X, data.y)
    data = make_dynamic_panel(30, 200, random_state=0)
    with pytest.raises(ValueError, match="collapse=True"):
        sp.DynamicPanelGMM().fit(data.X, data.y)
    data = make_dynamic_panel(30, 3, random_state=0)
    for model in (
        sp.DynamicPanelGMM(2),
        sp.DynamicPanelGMM(5),
        sp.AndersonHsiao("difference"),
    ):
        with pytest.raises(ValueError, match="too few periods"):
            model.fit(data.X, data.y)


def test_a_ragged_panel_keeps_every_lag_as_an_instrument():
    # 21 lags of y over six equations, x, and six period dummies.
    assert sp.DynamicPanelGMM().fit(X, Y).n_instruments_ == 21 + 1 + 6


def test_lags_are_known_by_name_or_value_but_dummies_are_no_lags():
    period = X.index.get_level_values(1)
    table = sp.Lagger([1, 0]).fit_transform(X).clip(-5, 5)
    table = table.assign(
        a=period == 3, b=period == 5, old=sp.Lagger(2).fit_transform(table[["x"]])
    )
    model = sp.DynamicPanelGMM(collapse=True, time_effects=False)
    b = model.fit(table.assign(x_lag1=table["x_lag1"] + 1), Y).coef_
    assert model.long_run_.index.tolist() == ["x", "a", "b"]
    assert_allclose(
        model.long_run_["coef"] * (1 - b[0]), [b[[1, 2, 5]].sum(), b[3], b[4]]
    )

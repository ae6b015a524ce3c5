"""Difference in differences against dummies and loops, on unbalanced panels."""

import numpy as np
import pytest
from helpers import IDS, dummies, dummy_ols, few_clusters, seeds
from hypothesis import given, settings
from numpy.testing import assert_allclose
from scipy import stats
from treatment.designs import staggered

import skpanel as sp
from skpanel.covariance import Clustered
from skpanel.exceptions import InferenceWarning
from skpanel.inference import entity_bootstrap
from skpanel.plotting import EventStudyDisplay
from skpanel.treatment import twfe_weights

FRAME = staggered(0, missing=0.15).reset_index(drop=True)
METHODS = "callaway-santanna", "sun-abraham", "imputation"


def fit(frame=FRAME, method="callaway-santanna", weights=None, formula="y ~ 1", **more):
    model = sp.DifferenceInDifferences("on", method, formula=formula, **IDS, **more)
    return model.fit(frame, sample_weight=weights)


@settings(max_examples=8)
@given(seeds)
@pytest.mark.filterwarnings("ignore::skpanel.exceptions.InferenceWarning")
def test_each_cell_is_a_difference_of_mean_changes(seed):
    frame, ahead = staggered(seed, 60, missing=0.2), seed % 2
    model = fit(frame, weights="w", control="not-yet", anticipation=ahead)
    wide = frame.pivot(index="firm", columns="year", values="y")
    firms, sizes = frame.groupby("firm")[["first", "w"]].first(), []
    for (g, t), found in model.cell_effects_["coef"].items():
        change = (wide[t] - wide[g - 1 - ahead if t >= g else t - 1]).dropna()
        own = firms.loc[change.index]
        arms = own["first"] == g, (own["first"] > t + ahead) & (own["first"] != g)
        means = [np.average(change[arm], weights=own["w"][arm]) for arm in arms]
        assert_allclose(found, means[0] - means[1])
        sizes.append(own["w"][arms[0]].sum() * (t >= g))
    assert_allclose(
        model.effect_, np.average(model.cell_effects_["coef"], weights=sizes)
    )


def test_imputation_equals_dummies_with_its_errors():
    model, w = (
        fit(FRAME, "imputation", "w", "y ~ x", shares="sampled"),
        FRAME["w"].to_numpy(),
    )
    z, on = (
        np.column_stack([FRAME["x"], dummies(FRAME, ["firm", "year"])]),
        FRAME["on"].to_numpy(),
    )
    inverse = np.linalg.pinv((z * (w * ~on)[:, None]).T @ z, 1e-10)
    errors = FRAME["y"] - z @ inverse @ z.T @ (w * ~on * FRAME["y"])
    effect = np.average(errors, weights=w * on)
    v = w * (on - ~on * (z @ inverse @ z.T @ (w * on))) / (w @ on)
    error = np.linalg.norm((v * (errors - on * effect)).groupby(FRAME["firm"]).sum())
    assert_allclose([model.effect_, model.effect_std_error_], [effect, error])
    before = FRAME[~on].assign(
        **{f"m{k}": lambda f, k=k: f["year"] - f["first"] == -k for k in (4, 3, 2, 1)}
    )
    leads = dummy_ols(
        before, ["m4", "m3", "m2", "m1", "x"], ["firm", "year"], before["w"]
    )
    assert_allclose(model.event_study_["coef"].loc[:-1], leads.coef[:4])


def test_sun_abraham_equals_dummies():
    model = fit(FRAME, "sun-abraham", "w", "y ~ x", cov=Clustered("state"))
    cells = {
        f"c{g}_{t}": (FRAME["first"] == g) & (FRAME["year"] == t)
        for g, t in model.cell_effects_.index
    }
    other = sp.FixedEffects(
        formula=f"y ~ {' + '.join(cells)} + x | firm + year", cov=Clustered("state")
    )
    other.fit(FRAME.assign(**cells), sample_weight="w")
    assert_allclose(
        model.cell_effects_.iloc[:, :2].T, [other.coef_[:-1], other.std_errors_[:-1]]
    )


@pytest.mark.slow
@pytest.mark.parametrize("method", METHODS)
def test_errors_agree_with_the_bootstrap(method):
    frame = staggered(1, 400, missing=0.15)
    model = fit(
        frame,
        method,
        formula="y ~ size" if "call" in method else "y ~ x",
        shares="sampled",
    )
    boot = entity_bootstrap(model, frame, n_boot=200, random_state=0)
    assert_allclose(boot.std_errors, model.effect_std_error_, 0.12)
    assert (
        abs(model.effect_ - frame["effect"][frame["on"]].mean())
        < 3 * model.effect_std_error_
    )


def test_two_way_weights_give_its_slope():
    frame = staggered(0, never=False).assign(y=lambda f: f["effect"] + f["size"])
    weights = twfe_weights(frame, "on", **IDS)
    with pytest.warns(InferenceWarning) as caught:
        model = fit(frame, "twfe")
    assert "not identified" in str(caught[0].message)
    assert "negative weights" in str(caught[1].message)
    effects = frame.set_index(["firm", "year"])["effect"].loc[weights.index]
    assert_allclose(
        [model.effect_, model.negative_weight_],
        [weights @ effects, weights.clip(upper=0).sum()],
    )


@pytest.mark.parametrize("method", METHODS)
def test_without_noise_the_effects_are_exact_though_none_is_never_treated(method):
    frame = staggered(0, never=False, missing=0.1)
    frame["y"] = frame["effect"] + frame["size"] + frame["year"] ** 2 / 1e3
    with pytest.warns(
        InferenceWarning, match="last cohort serves|have no counterfactual|pass window="
    ):
        model = fit(frame, method)
    assert_allclose(
        model.effect_, frame["effect"][frame["on"] & (frame["year"] < 2007)].mean()
    )
    after = model.event_study_["coef"].loc[0:]
    assert_allclose(after, 1 + 0.5 * after.index)


@pytest.mark.parametrize("method", METHODS)
def test_a_missing_outcome_does_not_move_the_date(method):
    frame = staggered(0)
    frame.loc[(frame["year"] == frame["first"]) & (frame["state"] < 10), "y"] = np.nan
    found = fit(
        frame.assign(y=frame["effect"] + 0 * frame["y"]), method, window=(-2, 2)
    )
    assert_allclose(found.event_study_["coef"].loc[0:1], [1, 1.5])
    assert found.event_study_.index[[0, -1]].tolist() == [-2, 2]


def test_a_trend_before_treatment_is_found():
    frame = staggered(0, 600)
    sloped = frame.assign(
        y=frame["y"] + 0.4 * np.isfinite(frame["first"]) * frame["year"]
    )
    for method in METHODS:
        assert (
            fit(frame, method).pretrend_test_.pvalue
            > 0.01
            > fit(sloped, method).pretrend_test_.pvalue
        )


def test_a_model_of_two_way_effects_is_the_plain_imputation():
    plain = fit(FRAME, "imputation", formula="y ~ x", shares="sampled")
    model = fit(
        FRAME,
        "imputation",
        formula="y ~ x",
        model=sp.FixedEffects(time_effects=True),
        random_state=0,
    )
    assert_allclose(model.cohort_effects_["coef"], plain.cohort_effects_["coef"])
    assert_allclose(model.effect_std_error_, plain.effect_std_error_, 0.15)
    assert_allclose(model.predict(FRAME), plain.predict(FRAME))


@pytest.mark.filterwarnings("ignore::skpanel.exceptions.PanelWarning")
@pytest.mark.parametrize(
    "inner",
    [
        sp.GroupFixedEffects(3, errors="auto"),
        sp.GroupFixedEffectsCV((1, 3, 4), errors="auto"),
        sp.InteractiveFixedEffects(2, time_effects=True, n_init=2),
    ],
    ids=repr,
)
@pytest.mark.slow
def test_latent_trends(inner):
    frame = staggered(0, 240, 16, 0.05, trends=2)
    truth = frame["effect"][frame["on"]].mean()
    model = fit(
        frame, "imputation", formula="y ~ x", model=inner, n_boot=8, random_state=0
    )
    two_way = fit(frame, "imputation", formula="y ~ x")
    assert abs(model.effect_ - truth) < 0.2 * abs(two_way.effect_ - truth)
    assert not hasattr(inner, "coef_")


@few_clusters
def test_a_group_and_period_without_untreated_rows_is_counted():
    frame = staggered(0, 150, 16, trends=3)
    leaders = frame["firm"].str[1:].astype(int) % 3 == 0
    frame["on"] |= leaders & (frame["year"] >= 2014)
    lost = (leaders & (frame["year"] >= 2014)).sum()
    with pytest.warns(InferenceWarning, match=f"{lost} of .* have no counterfactual"):
        model = fit(
            frame,
            "imputation",
            model=sp.GroupFixedEffects(3, errors="auto"),
            n_boot=5,
            random_state=0,
        )
    assert model.n_unmatched_ == lost


@few_clusters
def test_bad_treatments():
    with pytest.raises(ValueError, match="'on', which must be 0 or 1"):
        fit(FRAME.assign(on=FRAME["state"]))
    with pytest.raises(ValueError, match="switches off again"):
        fit(FRAME.assign(on=FRAME["year"] == FRAME["first"]))
    with pytest.raises(ValueError, match="Every treated entity"):
        fit(FRAME.assign(on=FRAME["state"] < 9))
    with pytest.raises(ValueError, match="all entities adopt"):
        fit(staggered(0).assign(on=lambda f: f["year"] > 2003))
    with pytest.warns(
        InferenceWarning, match="4 entities are treated from their first row"
    ):
        fit(FRAME.assign(on=FRAME["on"] | (FRAME["state"] == 0)))
    with pytest.warns(InferenceWarning, match="after a gap|have no counterfactual"):
        fit(FRAME[(FRAME["year"] != FRAME["first"]) | (FRAME["state"] > 3)])
    with pytest.raises(ValueError, match='needs method="imputation"'):
        fit(model=sp.FixedEffects())


def test_the_band_lies_between_the_pointwise_and_bonferronis():
    model = fit()
    table = EventStudyDisplay.from_estimator(model).tables["(1)"]
    reach = (table["band_upper"] - table["coef"]) / model.event_study_["std_error"]
    assert_allclose(table["upper"], model.event_study_["upper"])
    assert 2.3 < reach.min() <= reach.max() < stats.t.isf(0.025 / len(table), 119)

"""The slopes, groups and intervals of LatentGroupRegressor."""

import numpy as np
import pandas as pd
import pytest
from dense_gls import dense_gls, persistent_panel
from helpers import IDS, seeds
from hypothesis import given, settings
from latent.designs import latent, misplaced, wild_panel
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.exceptions import ConvergenceWarning
from sklearn.model_selection import KFold
from sklearn.utils import Bunch

import skpanel as sp
from skpanel.datasets import make_binary_panel, make_grouped_panel
from skpanel.exceptions import PanelWarning, SelectionWarning
from skpanel.model_selection import EntityKFold

FRAME = wild_panel()
FIRST = FRAME.index == 0
LATE = FRAME["year"] > 2005
TRIOS = {f"f{i:03d}": i // 3 for i in range(120)}
BOTH = "y ~ x1 + x2"


@pytest.fixture(scope="module")
def model():
    return latent("auto").fit(FRAME)


@pytest.mark.parametrize("absorb", [None, ["region"], [("industry", "year")]])
@pytest.mark.parametrize("errors", ["iid", "ar1", "auto"])
@settings(max_examples=2)
@given(seed=seeds)
def test_one_group_of_constant_noise_is_gls(errors, absorb, seed):
    frame = persistent_panel(seed)
    frame["w"] /= frame.groupby("firm")["w"].transform("mean")
    model = latent(1, BOTH, noise="constant", errors=errors, absorb=absorb, tol=1e-10)
    model.fit(frame, sample_weight="w")
    known = Bunch(
        coef_=model.coef_,
        error_model_=model.error_model_,
        absorb=absorb,
        entity_effects=True,
    )
    assert_allclose(model.coef_, dense_gls(frame, known, model.labels_).coef, 0, 1e-6)


def test_any_weights_give_weighted_two_way_effects():
    frame = persistent_panel(1)
    model = latent(1, BOTH, noise="constant", errors="iid", tol=1e-10)
    model.fit(frame, sample_weight="w")
    plain = sp.FixedEffects(formula=BOTH, time_effects=True, **IDS)
    plain.fit(frame, sample_weight="w")
    assert_allclose(model.coef_, plain.coef_, 1e-7)
    assert_allclose(model.predict(frame), plain.predict(frame), 0, 1e-4)
    assert_allclose(model.std_errors_, plain.std_errors_, 0.1)


def test_it_finds_the_groups_and_the_noise(model):
    assert model.n_groups_ == 3 and model.converged_ and model.debiased_
    assert model.comovement_pvalue_ < 0.01
    assert abs(misplaced(FRAME, model.labels_) - model.expected_misplaced_) < 0.05
    assert abs(model.coef_[0] - 1) < 2 * model.std_errors_[0] < 0.08
    assert_allclose(model.error_model_[["rho", "spread"]], [0.6, 0.7], 0, 0.15)
    assert 2 < model.error_model_["df"] < 5
    scales = FRAME.groupby("firm")["scale"].first()
    assert np.log(scales).corr(np.log(model.entity_scales_)) > 0.8
    assert_allclose(model.membership_proba_.sum(axis=1), 1)
    assert_array_equal(model.predict_group(FRAME), model.labels_)
    assert "Expected misplaced" in str(model.summary())


def test_threads_and_the_order_of_rows_change_nothing(model):
    other = latent("auto", n_jobs=1).fit(FRAME[::-1])
    assert_array_equal(other.coef_, model.coef_)
    assert_array_equal(other.membership_proba_, model.membership_proba_)


def test_a_sampling_weight_does_not_sharpen_a_posterior():
    frame = wild_panel(n_firms=300, shock=0.6)
    heavy = frame["firm"] < "f030"
    plain = latent().fit(frame).membership_proba_.max(axis=1)[:30]
    model = latent().fit(frame, sample_weight=np.where(heavy, 3.0, 1.0))
    assert abs(model.membership_proba_.max(axis=1)[:30].mean() - plain.mean()) < 0.05


@pytest.mark.parametrize(("column", "value"), [("y", 1e5), ("x", 1e3)])
def test_wild_rows_leave_the_slope_and_the_groups(column, value):
    found = latent().fit(FRAME.assign(**{column: FRAME[column].mask(FIRST, value)}))
    assert abs(found.coef_[0] - 1) < 2 * found.std_errors_[0] < 0.15
    assert misplaced(FRAME, found.labels_) < found.expected_misplaced_ + 0.03 < 0.2


def test_small_absorbed_cells_do_not_pass_for_an_absence_of_noise():
    frame = wild_panel(shock=0, missing=0).assign(trio=lambda f: f["firm"].map(TRIOS))
    model = latent(1, absorb=[("trio", "year")]).fit(frame)
    assert abs(model.coef_[0] - 1) < 2.5 * model.std_errors_[0] < 0.15


def test_the_likelihood_overrules_the_test_on_a_short_panel():
    frames = [wild_panel(seed, 150, 7, 2.5, missing=0) for seed in range(4)]
    fits = [latent("auto").fit(frame) for frame in frames]
    assert max(fit.comovement_pvalue_ for fit in fits) > 0.05
    assert min(fit.n_groups_ for fit in fits) > 1


def test_starting_labels_may_leave_groups_empty():
    model = latent(init=np.zeros(120, dtype=int)).fit(FRAME)
    assert misplaced(FRAME, model.labels_) < 0.1


def test_one_heavy_entity_is_named():
    weights = np.where(FRAME["firm"] == "f007", 300.0, 1.0)
    with pytest.warns(PanelWarning, match="'f007'"):
        latent(1).fit(FRAME, sample_weight=weights)


def test_staggered_entry():
    frame = wild_panel(n_firms=300, n_years=24, shock=2.0, missing=0)
    since = frame["year"] - 2000 - (frame["firm"].str[1:].astype(int) // 3 % 25 - 5)
    frame = frame[since.between(0, 9)]
    assert misplaced(frame, latent().fit(frame).labels_) < 0.12


def test_absent_and_weak_groups_are_called_so():
    frame = wild_panel(shock=0, missing=0)
    chosen = latent("auto").fit(frame)
    assert chosen.n_groups_ == 1
    for model in (chosen, latent().fit(frame)):
        assert "no evidence of groups" in str(model.summary())
    weak = latent().fit(wild_panel(n_firms=900, shock=0.5))
    assert "The groups are weak" in str(weak.summary())


def test_the_projections_remove_the_bias_of_factors():
    frame = wild_panel(n_firms=400, n_factors=2)
    assert abs(latent(5).fit(frame).coef_[0] - 1) < 0.04
    assert latent(5, debias=False).fit(frame).coef_[0] > 1.06


@pytest.mark.slow
@pytest.mark.parametrize("shock", [0.0, 0.7])
def test_the_intervals_cover(shock):
    fits = [
        latent(n_init=2).fit(wild_panel(seed, 90, 10, shock)) for seed in range(100)
    ]
    t = np.array([(fit.coef_[0] - 1) / fit.std_errors_[0] for fit in fits])
    assert np.mean(np.abs(t) < 1.99) >= 0.89
    assert 0.8 < t.std() < 1.2


def test_a_splitter_of_entities_serves_as_cv():
    model = latent([1, 3, 4], cv=EntityKFold(3)).fit(FRAME)
    assert model.n_groups_ == 3
    assert "split2_test_score" in model.cv_results_
    assert model.cv_results_["shortfall"][0] > 0.05
    with pytest.raises(ValueError, match="all rows of a 'firm' together"):
        latent("auto", cv=KFold(3)).fit(FRAME)


def test_starting_labels_are_one_start(model):
    true = FRAME.groupby("firm")["group"].first()
    started = latent(init=true[::2]).fit(FRAME)
    assert len(started.start_objectives_) == 1
    assert_allclose(started.coef_, model.coef_, 0, 0.2 * model.std_errors_[0])


@pytest.mark.parametrize(
    ("options", "frame", "kind", "text"),
    [
        ({"max_iter": 1, "tol": 0.0}, FRAME, ConvergenceWarning, "Raise max_iter"),
        ({"n_groups": [1, 2]}, FRAME, SelectionWarning, "the largest tried"),
        ({"formula": "y ~ lag(y) + x"}, FRAME, PanelWarning, "lag of the outcome"),
        ({}, FRAME[FRAME["year"] < 2003], PanelWarning, "not debiased"),
        (
            {"n_groups": 1},
            FRAME.assign(y=FRAME["y"].mask(FRAME["firm"] < "f060", 0)),
            PanelWarning,
            "repeats its last",
        ),
        (
            {"formula": "y ~ x + d"},
            FRAME.assign(d=1.0 * (LATE & (FRAME["group"] == 0))),
            PanelWarning,
            "'d': nearly the same",
        ),
        (
            {"formula": "y ~ x + d"},
            FRAME.assign(d=1.0 * (LATE & (FRAME["firm"] == "f001"))),
            PanelWarning,
            "wholly on the entity 'f001'",
        ),
    ],
)
@pytest.mark.filterwarnings("ignore::skpanel.exceptions.PanelWarning")
def test_doubtful_fits_warn(options, frame, kind, text):
    with pytest.warns(kind, match=text):
        latent(**options).fit(frame)


@pytest.mark.parametrize(
    ("options", "frame", "text"),
    [
        ({"n_groups": 1, "init": np.arange(5)}, FRAME, "init"),
        ({"n_groups": 70}, FRAME, "needs 140 entities"),
        ({"cov": "hac"}, FRAME, "cov"),
        ({"n_groups": "auto", "init": np.arange(120) % 3}, FRAME, "one number"),
        ({"n_groups": "auto"}, FRAME.drop_duplicates("firm"), "only one period"),
        ({"n_groups": "auto", "cv": 200}, FRAME, "200 folds"),
        ({}, pd.concat([FRAME, FRAME[:1]]), "firm"),
    ],
)
def test_what_cannot_be_fitted_is_refused(options, frame, text):
    with pytest.raises(ValueError, match=text):
        latent(**options).fit(frame)


def test_least_squares_warns_of_groups_that_follow_noise():
    frame = wild_panel(n_firms=300, shock=0)
    model = sp.GroupFixedEffects(
        3, formula="y ~ x", errors="ar1", random_state=0, **IDS
    )
    with pytest.warns(PanelWarning, match="LatentGroupRegressor"):
        model.fit(frame)


@pytest.mark.parametrize("design", ["frequent", "sparse", "binary"])
@pytest.mark.filterwarnings("ignore::skpanel.exceptions.PanelWarning")
def test_least_squares_says_nothing_of_noise_on_the_papers_designs(design):
    if design == "binary":
        data = make_binary_panel(random_state=1)
    else:
        data = make_grouped_panel(shocks=design, random_state=1)
    model = sp.GroupFixedEffects(5, n_init=2, random_state=0)
    summary = model.fit(data.X, data.y.astype(float)).summary()
    assert "LatentGroupRegressor" not in str(summary)

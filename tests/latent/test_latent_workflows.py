"""LatentGroupRegressor with the rest of the library, and with scikit-learn."""

import numpy as np
import pytest
from helpers import IDS, indexed
from latent.designs import latent, misplaced, wild_panel
from numpy.testing import assert_allclose
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from treatment.designs import staggered

import skpanel as sp
from skpanel.covariance import Clustered
from skpanel.inference import block_bootstrap, entity_bootstrap
from skpanel.metrics import cross_fitted_log_likelihood
from skpanel.model_selection import EntityKFold
from skpanel.plotting import GroupChoiceDisplay, GroupPathsDisplay, MembershipDisplay
from skpanel.reporting import compare, group_profile

FRAME = wild_panel()
X, Y = indexed(FRAME, ["x"])


@pytest.fixture(scope="module")
def model():
    return latent("auto").fit(FRAME)


def test_a_prediction_adds_up_the_reported_effects(model):
    paths = model.membership_proba_ @ model.group_effects_
    expected = FRAME["x"] * model.coef_[0] + FRAME["firm"].map(model.entity_effects_)
    expected += paths.stack()[X.index].to_numpy()
    assert_allclose(model.predict(FRAME), expected)


def test_new_entities_are_placed_and_scored():
    old = FRAME["firm"] < "f090"
    one, three = (latent(n_groups).fit(FRAME[old]) for n_groups in (1, 3))
    new = FRAME[~old]
    assert misplaced(new, three.predict_group(new)) < 0.2
    assert three.score(new) > one.score(new)
    gain = cross_fitted_log_likelihood(three, new) - cross_fitted_log_likelihood(
        one, new
    )
    assert gain > 0.1


def test_later_periods_are_forecast_from_each_entitys_errors():
    frame = wild_panel(n_firms=300, shock=0, missing=0)
    past, last = frame[frame["year"] < 2011], frame[frame["year"] == 2011]
    model = latent(1).fit(past)
    forecast = model.predict(last)
    with pytest.warns(sp.exceptions.PanelWarning, match="year"):
        mean = model.set_params(unseen="mean").predict(last)
    assert np.abs(last["y"] - forecast).mean() < 0.9 * np.abs(last["y"] - mean).mean()


def test_a_grid_search_over_a_pipeline():
    pipeline = make_pipeline(
        StandardScaler().set_output(transform="pandas"),
        sp.LatentGroupRegressor(random_state=0),
    )
    grid = {"latentgroupregressor__n_groups": [1, 3]}
    search = GridSearchCV(pipeline, grid, cv=EntityKFold(3)).fit(X, Y)
    assert search.best_estimator_[-1].n_groups_ == 3
    assert_allclose(search.best_estimator_[-1].coef_ / X["x"].std(), 1, 0.06)


def test_clusters_above_the_entity(model):
    clustered = latent("auto", cov=Clustered("industry")).fit(FRAME)
    assert_allclose(clustered.coef_, model.coef_)
    assert clustered.inference_df_ <= 19
    assert_allclose(clustered.std_errors_, model.std_errors_, 0.5)
    with pytest.raises(ValueError, match="year"):
        latent(cov=Clustered("year")).fit(FRAME)


@pytest.mark.slow
@pytest.mark.parametrize("bootstrap", [entity_bootstrap, block_bootstrap])
@pytest.mark.filterwarnings("ignore::skpanel.exceptions.PanelWarning")
def test_the_bootstraps_agree_with_the_sandwich(model, bootstrap):
    result = bootstrap(model, FRAME, n_boot=40, random_state=0)
    assert 0.6 < result.std_errors.iloc[0] / model.std_errors_[0] < 1.8


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::skpanel.exceptions.InferenceWarning")
def test_as_the_model_of_difference_in_differences():
    frame = staggered(0, 240, 12, trends=2.0)
    truth = frame.loc[frame["on"], "effect"].mean()
    options = {"formula": "y ~ x", "n_boot": 20, "random_state": 0, **IDS}
    untreated = sp.LatentGroupRegressor(3, n_init=2, random_state=0)
    model = sp.DifferenceInDifferences("on", "imputation", model=untreated, **options)
    model.fit(frame)
    assert abs(model.effect_ - truth) < 2.5 * model.effect_std_error_ < 0.4


def test_tables_and_plots(model):
    pyplot = pytest.importorskip("matplotlib.pyplot")
    assert f"{model.coef_[0]:.3f}" in str(compare({"latent": model}))
    assert group_profile(model, FRAME, ["scale"]).size > 3
    industries = FRAME.groupby("firm")["industry"].first()
    displays = [
        GroupPathsDisplay.from_estimator(model),
        GroupChoiceDisplay.from_estimator(model),
        MembershipDisplay.from_estimator(model, industries),
    ]
    assert all(np.ravel(display.ax_)[0].has_data() for display in displays)
    pyplot.close("all")


def test_verbose_shows_the_folds_and_the_starts(capsys):
    latent([3, 4], cv=2, n_init=1, verbose=1).fit(FRAME)
    shown = "".join(capsys.readouterr())
    assert "Folds, 4 group(s)" in shown and "Starts" in shown

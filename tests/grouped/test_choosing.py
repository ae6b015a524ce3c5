import numpy as np
import pytest
from helpers import COLUMNS, IDS, messy_panel
from numpy.testing import assert_allclose
from sklearn.model_selection import GridSearchCV, cross_val_score

from skpanel import GroupFixedEffects, GroupFixedEffectsCV
from skpanel.datasets import make_grouped_panel
from skpanel.exceptions import SelectionWarning
from skpanel.model_selection import CellKFold, EntityKFold, PeriodSplit

DATA = make_grouped_panel(500, 15, 3, c_theta=5, random_state=0)


@pytest.mark.parametrize(
    "cv", [None, EntityKFold(), CellKFold(), PeriodSplit(3, test_size=2)]
)
@pytest.mark.slow
def test_grid_search_finds_the_number(cv):
    search = GridSearchCV(
        GroupFixedEffects(random_state=0), {"n_groups": [1, 2, 3, 6]}, cv=cv
    )
    assert search.fit(DATA.X, DATA.y).best_params_ == {"n_groups": 3}


def test_one_group_under_homogeneous_shocks():
    data = make_grouped_panel(500, shocks="homogeneous", missing=0.2, random_state=0)
    assert (
        GroupFixedEffectsCV(range(1, 5), random_state=0).fit(data.X, data.y).n_groups_
        == 1
    )


def test_acts_as_the_chosen_fit():
    frame = messy_panel(n_firms=60, shock=4.0)
    X, y, w = frame[COLUMNS], frame["y"], frame["w"]
    cv = EntityKFold(3, **IDS)
    model = GroupFixedEffectsCV(
        range(1, 7), cv=cv, one_standard_error=True, **IDS, random_state=0
    )
    plain = GroupFixedEffects(3, **IDS, random_state=0).fit(X, y, w)
    assert model.fit(X, y, w).n_groups_ == 3
    assert_allclose(model.predict(X), plain.predict(X))
    assert_allclose(model.coef_path_["std_error"].loc[3], plain.std_errors_)
    one = GroupFixedEffects(1, **IDS).fit(X, y, w)
    assert_allclose(model.coef_path_["coef"].loc[1], one.coef_)
    assert model.n_groups == range(1, 7)
    scores = [model.fit(X, y).cv_results_[f"split{k}_test_score"][2] for k in range(3)]
    assert_allclose(scores, cross_val_score(plain, X, y, cv=cv))


def test_bic_is_equation_10():
    model = GroupFixedEffectsCV([1, 2, 3], "bic", random_state=0)
    with pytest.warns(SelectionWarning, match="largest offered"):
        results = model.fit(DATA.X, DATA.y).cv_results_
    n, counts = 7500, 15 * np.arange(1, 4) + 2 + 500
    variance = results["objective"][-1] / (n - counts[-1])
    assert_allclose(
        results["bic"], (results["objective"] + variance * counts * np.log(n)) / n
    )


def test_threads_change_nothing():
    first, second = (
        GroupFixedEffectsCV(range(1, 6), n_jobs=n_jobs, random_state=0).fit(
            DATA.X, DATA.y
        )
        for n_jobs in (1, 2)
    )
    assert_allclose(
        first.cv_results_["mean_test_score"], second.cv_results_["mean_test_score"], 0
    )


def test_numbers_that_cannot_be_filled_are_left_out():
    frame = messy_panel(n_firms=20, missing=0.0)
    with pytest.warns(SelectionWarning, match="n_groups 9, 10 are left out"):
        model = GroupFixedEffectsCV(**IDS, random_state=0).fit(
            frame[COLUMNS], frame["y"]
        )
    assert model.cv_results_["n_groups"].max() == 8


@pytest.mark.parametrize("options", [{"n_groups": 3}, {"criterion": "aic"}, {"cv": 1}])
def test_bad_settings(options):
    with pytest.raises(ValueError, match=f"{next(iter(options))} must be"):
        GroupFixedEffectsCV(**options).fit(DATA.X, DATA.y)

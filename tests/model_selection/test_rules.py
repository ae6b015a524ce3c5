"""The paired rule for the number of groups."""

from functools import partial

import numpy as np
import pytest
from sklearn.model_selection import GridSearchCV
from sklearn.preprocessing import StandardScaler

import skpanel as sp
from skpanel.datasets import make_grouped_panel
from skpanel.model_selection import EntityKFold, fewest_groups


def results(counts, scores, metric="score"):
    table = {f"split{k}_test_{metric}": row for k, row in enumerate(np.array(scores).T)}
    return {"param_model__n_groups": np.ma.array(counts), **table}


def test_differences_are_paired():
    hard = np.array([0.2, 0.5, 0.8])
    # Two groups are worse by 0.01 +- 0.0006, and three by 0.001 +- 0.0012.
    scores = [hard, hard - [0.009, 0.01, 0.011], hard - [-0.001, 0.001, 0.003]]
    assert fewest_groups(results([4, 2, 3], scores)) == 2
    assert partial(fewest_groups, metric="r2")(results([4, 2, 3], scores, "r2")) == 2


def test_failed_candidates_and_other_parameters():
    scores = [[np.nan, 0.9], [0.5, 0.61], [0.51, 0.61], [0.53, 0.6]]
    assert fewest_groups(results([1, 2, 2, 3], scores)) == 2
    with pytest.raises(ValueError, match="metric=name"):
        fewest_groups(results([1], [[0.1, 0.2]], "r2"))


@pytest.mark.parametrize("truth", [1, 3])
@pytest.mark.slow
def test_both_routes_find_the_true_number(truth):
    data = make_grouped_panel(
        300, 15, truth, c_theta=2, autocorrelation=0.9, random_state=1
    )
    options = {"errors": "auto", "n_init": 2, "random_state": 0}
    model = sp.GroupFixedEffectsCV(range(1, 6), **options).fit(data.X, data.y)
    pipeline = sp.make_panel_pipeline(StandardScaler(), sp.GroupFixedEffects(**options))
    grid = {"groupfixedeffects__n_groups": range(1, 6)}
    search = GridSearchCV(pipeline, grid, cv=EntityKFold(), refit=fewest_groups)
    assert search.fit(data.X, data.y).best_estimator_[-1].n_groups == truth
    assert model.n_groups_ == truth


@pytest.mark.filterwarnings("ignore::skpanel.exceptions.PanelWarning")
@pytest.mark.parametrize(
    ("errors", "rule", "paired"),
    [("iid", "auto", False), ("iid", "paired", True), ("auto", "best", False)],
)
@pytest.mark.slow
def test_the_rule_reads_the_table(errors, rule, paired):
    data = make_grouped_panel(150, 10, 4, random_state=2)
    model = sp.GroupFixedEffectsCV(range(1, 7), errors=errors, rule=rule, n_init=1)
    table = model.set_params(random_state=0).fit(data.X, data.y).cv_results_
    best = np.argmax(table["mean_test_score"])
    assert model.n_groups_ == 1 + (fewest_groups(table) if paired else best)

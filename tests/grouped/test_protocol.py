"""What procedures may ask of every grouped estimator."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from registry import CASES, FIRST, checking
from registry.cases import GROUPED
from scipy import stats

from skpanel._base.grouped import as_grouped, group_labels, require_grouped

pytestmark = pytest.mark.filterwarnings("ignore::skpanel.exceptions.PanelWarning")


@checking("protocol", [*GROUPED, FIRST["GroupEffectsRegressor"]])
@pytest.mark.slow
def test_labels_paths_and_likelihoods_agree(case):
    X, y = case.data()
    assert as_grouped(case.build()) is None
    model = require_grouped(case.build().fit(X, y))
    n_groups = model.labels_.max() + 1
    assert model.group_effects_.shape == (n_groups, X["year"].nunique())
    assert model._path_errors.shape == model.group_effects_.shape
    logs = model._group_log_likelihoods(model._read_new(X, y, scored=True))
    assert logs.shape == (X["firm"].nunique(), n_groups)
    assert np.mean(logs.argmax(axis=1) == model.labels_) > 0.9


def test_the_likelihood_of_least_squares_is_the_normal_one():
    case = FIRST["GroupFixedEffects"]
    X, y = case.data()
    model = case.build(entity_effects=False, n_groups=3).fit(X, y)
    left = y - X[["x1", "x2"]] @ model.coef_
    spread = np.sqrt(model.error_model_["scale"])
    errors = left.to_numpy()[:, None] - model.group_effects_.T.loc[X["year"]]
    expected = errors.apply(stats.norm(0, spread).logpdf).groupby(X["firm"].array).sum()
    logs = model._group_log_likelihoods(model._read_new(X, y, scored=True))
    assert_allclose(np.diff(logs), np.diff(expected))


def test_the_tag_marks_just_the_estimators_with_groups():
    for case in CASES:
        tags = getattr(case.build(), "_panel_tags", None)
        assert bool(tags and tags.grouped) == (
            "Group" in case.name.replace("MeanGroup", "")
        )


def test_a_model_without_groups_is_told_so():
    case = FIRST["FixedEffects"]
    model = case.build().fit(*case.data())
    assert group_labels(model) is None
    with pytest.raises(ValueError, match="FixedEffects has no groups"):
        require_grouped(model)

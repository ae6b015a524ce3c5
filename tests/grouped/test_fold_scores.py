"""The scores that choose the number of groups are those of whole fits."""

import numpy as np
import pytest
from helpers import IDS, messy_panel
from numpy.testing import assert_allclose

from skpanel import GroupFixedEffects, GroupFixedEffectsCV
from skpanel.model_selection import CellKFold, EntityKFold, PeriodSplit

pytestmark = pytest.mark.filterwarnings("ignore::skpanel.exceptions.PanelWarning")

FRAME = messy_panel(n_firms=90, n_years=9, shock=8.0, missing=0.15)
_CELL = np.random.default_rng(0).normal(size=(3, 9))[
    FRAME["group"], FRAME["year"] - 2000
]
FRAME = FRAME.assign(
    twice=2 * FRAME["x1"],
    huge=1e9 + 1e4 * FRAME["x2"],
    by_cell=_CELL,
    # The groups leave only its rounding.
    rounded=(3e3 + _CELL + FRAME["industry"]).astype(np.float32),
)
CASES = {
    "plain": (["x1", "x2"], {}),
    "no regressor": ([], {}),
    "no levels": (["x1", "x2"], {"entity_effects": False}),
    "nested effect": (["x1", "industry"], {"absorb": ["industry"]}),
    "crossed effect": (["x1", "region"], {"absorb": ["region"]}),
    "collinear": (["x1", "twice", "x2"], {}),
    "large level": (["x1", "huge"], {}),
    "absorbed by the groups": (["x1", "by_cell", "x2"], {}),
    "absorbed but for rounding": (["x1", "rounded"], {}),
}


@pytest.mark.parametrize("case", CASES)
@pytest.mark.parametrize(
    ("cv", "weighted"),
    [
        pytest.param(EntityKFold(2, **IDS), False, marks=pytest.mark.slow),
        (EntityKFold(2, **IDS), True),
        (CellKFold(4, **IDS), True),
        pytest.param(PeriodSplit(2, test_size=1, **IDS), False, marks=pytest.mark.slow),
    ],
)
def test_a_fold_scores_as_the_plain_estimator(case, cv, weighted):
    columns, options = CASES[case]
    X, y = FRAME[["firm", "year", *columns]], FRAME["y"]
    w = FRAME["w"].to_numpy() if weighted else np.ones(len(X))
    options = {**options, **IDS, "random_state": 0}
    splits = list(cv.split(X, y))
    chooser = GroupFixedEffectsCV([1, 3], cv=splits, **options)
    results = chooser.fit(X, y, w if weighted else None).cv_results_
    train, test = splits[0]
    expected = [
        GroupFixedEffects(n_groups, **options)
        .fit(X.iloc[train], y.iloc[train], w[train])
        .score(X.iloc[test], y.iloc[test], w[test])
        for n_groups in (1, 3)
    ]
    assert_allclose(results["split0_test_score"], expected, rtol=1e-7)

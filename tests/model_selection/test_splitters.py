import numpy as np
import pytest
from helpers import COLUMNS, IDS, indexed, messy_panel, seeds
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal
from sklearn import config_context
from sklearn.model_selection import GridSearchCV, cross_val_score

from skpanel import FixedEffects
from skpanel.model_selection import (
    CellKFold,
    EntityKFold,
    PeriodSplit,
    out_of_fold_predict,
)

FRAME = messy_panel(n_years=10)


def parts(splitter, frame=FRAME):
    return [(frame.iloc[a], frame.iloc[b]) for a, b in splitter.split(frame)]


@pytest.mark.parametrize("splitter", [EntityKFold, CellKFold])
def test_k_folds_partition_the_rows_in_any_order(splitter):
    tests = [test for _, test in splitter(**IDS).split(FRAME)]
    assert_array_equal(np.sort(np.concatenate(tests)), range(len(FRAME)))
    again = next(splitter().split(indexed(FRAME[::-1])[0]))[1]
    assert_array_equal(np.sort(len(FRAME) - 1 - again), tests[0])


def test_entities_stay_whole():
    for train, test in parts(EntityKFold(4, **IDS, random_state=0)):
        assert test["firm"].nunique() == 10
        assert not test["firm"].isin(train["firm"]).any()


@given(seeds, st.integers(2, 4), st.sampled_from([0.1, 0.6]))
def test_cells_keep_every_level_in_training(seed, n_splits, missing):
    frame = messy_panel(seed, 8, 8, missing=missing)
    for train, _ in parts(CellKFold(n_splits, **IDS, random_state=seed), frame):
        assert set(train["firm"]) == set(frame["firm"])
        assert set(train["year"]) == set(frame["year"])


def test_periods_go_forward_with_a_gap():
    splitter = PeriodSplit(2, test_size=2, gap=1, max_train_size=4, **IDS)
    years = [
        [sorted(set(p["year"] - 2000)) for p in split] for split in parts(splitter)
    ]
    assert years == [[[1, 2, 3, 4], [6, 7]], [[3, 4, 5, 6], [8, 9]]]
    assert len(parts(splitter)[1][1]) == (FRAME["year"] >= 2008).sum()


@pytest.mark.parametrize(
    ("splitter", "message"),
    [
        (EntityKFold(), "needs the entity id"),
        (EntityKFold(41, **IDS), "Cannot make 41 folds"),
        (PeriodSplit(10, **IDS), "10 periods are too few"),
    ],
)
def test_impossible_splits(splitter, message):
    with pytest.raises(ValueError, match=message):
        parts(splitter)


def test_forecasts_from_forward_splits():
    X, y = indexed(FRAME)
    cv = PeriodSplit(2, test_size=1)
    forecasts = out_of_fold_predict(FixedEffects(), X, y, cv=cv)
    year = FRAME["year"].to_numpy()
    assert_array_equal(np.isnan(forecasts), year < 2008)
    expected = (
        FixedEffects().fit(X[year < 2009], y[year < 2009]).predict(X[year == 2009])
    )
    assert_array_equal(forecasts[year == 2009], expected)


@pytest.mark.parametrize("routing", [False, True])
def test_nested_searches_need_no_groups(routing):
    with config_context(enable_metadata_routing=routing):
        inner = GridSearchCV(
            FixedEffects(**IDS),
            {"time_effects": [False, True]},
            cv=EntityKFold(2, **IDS),
        )
        scores = cross_val_score(
            inner,
            FRAME[COLUMNS],
            FRAME["y"],
            cv=CellKFold(2, **IDS),
            error_score="raise",
        )
    assert (scores > 0).all()

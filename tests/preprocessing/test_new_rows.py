"""What transformers do with rows that fit did not see."""

import numpy as np
import pandas as pd
import pytest
from helpers import COLUMNS, IDS, dummies, indexed, messy_panel, seeds
from hypothesis import given
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import skpanel as sp
from skpanel.exceptions import UnseenLevelWarning

X = indexed(messy_panel())[0]
FIRM, YEAR = (X.index.get_level_values(level) for level in (0, 1))
WITH_HISTORY = [sp.BackwardDemeaner(), sp.FirstDifferencer(), sp.Lagger([1, 3])]


@pytest.mark.parametrize("transformer", WITH_HISTORY, ids=repr)
@pytest.mark.parametrize(
    "test", [YEAR > 2004, YEAR == 2006, np.arange(len(X)) % 3 == 0]
)
def test_new_rows_continue_from_history(transformer, test):
    expected = transformer.fit_transform(X)[test]
    assert_frame_equal(transformer.fit(X[~test]).transform(X[test]), expected)


@pytest.mark.parametrize("transformer", WITH_HISTORY, ids=repr)
def test_the_future_is_never_used(transformer):
    changed = X.mul(np.where(YEAR > 2003, 100, 1), axis=0)
    early = X[YEAR <= 2003]
    assert_frame_equal(
        transformer.fit(changed).transform(early), transformer.fit_transform(early)
    )


@pytest.mark.parametrize(
    "labels",
    [
        ["2001Q3", "2001Q4", "2002Q1", "2002Q3"],
        ["8", "9", "10", "12"],
        [200111, 200112, 200201, 200203],
        pd.to_datetime(["2009-11-30", "2009-12-31", "2010-01-29", "2010-03-31"]),
        pd.Categorical(list("zyxv"), list("zyxwv"), ordered=True),
    ],
)
def test_history_follows_the_calendar(labels):
    frame = pd.DataFrame({"firm": 1, "year": labels, "x": [1.0, 2, 3, 4]})
    lagger = sp.Lagger(**IDS).fit(frame[:2])
    assert_allclose(lagger.transform(frame[2:])["x_lag1"], [2, np.nan])


def test_a_finer_calendar_after_fit_is_refused():
    frame = pd.DataFrame({"firm": 1, "year": [2000, 2002, 2003], "x": 1.0})
    with pytest.raises(ValueError, match="spaced more finely"):
        sp.Lagger(**IDS).fit(frame[:2]).transform(frame[2:])


@pytest.mark.parametrize("transformer", [*WITH_HISTORY, sp.ForwardDemeaner()], ids=repr)
def test_rows_need_one_order(transformer):
    with pytest.raises(ValueError, match="duplicate row"):
        transformer.fit(pd.concat([X, X[:1]]))
    with pytest.raises(ValueError, match="ordered categorical"):
        transformer.fit(X.rename(index=lambda year: f"wave {year - 1995}", level=1))


@given(seeds)
def test_new_levels_are_fitted_to_their_own_rows(seed):
    frame = messy_panel(seed)
    train = ((frame["firm"] < "f030") & (frame["year"] < 2005)).to_numpy()
    within = sp.WithinTransformer("two-way", **IDS).fit(frame.loc[train, COLUMNS])
    result = within.transform(frame[COLUMNS])["x1"].to_numpy()

    design, x = dummies(frame, ["firm", "year"]), frame["x1"].to_numpy()
    new = ~design[train].any(axis=0)
    left = x - design @ np.linalg.lstsq(design[train], x[train], rcond=1e-11)[0]
    left -= design[:, new] @ np.linalg.lstsq(design[:, new], left, rcond=1e-11)[0]
    assert_allclose(result, left, atol=1e-8)


def test_unseen_policies():
    old = FIRM < "f030"
    within = sp.WithinTransformer().fit(X[old])
    assert_allclose(within.transform(X), X - X.groupby("firm").transform("mean"))
    with pytest.warns(UnseenLevelWarning):
        result = within.set_params(unseen="mean").transform(X[~old])
    assert_allclose(result, X[~old] - X[old].mean())
    assert within.set_params(unseen="nan").transform(X)["x1"].isna().eq(~old).all()
    with pytest.raises(ValueError, match="did not occur"):
        within.set_params(unseen="raise").transform(X)


def test_rows_of_zero_weight_are_transformed_but_not_learnt():
    counted = YEAR != 2003
    result = sp.WithinTransformer().fit_transform(X, sample_weight=counted * 1.0)
    assert_frame_equal(result, sp.WithinTransformer().fit(X[counted]).transform(X))


def test_winsorizer_keeps_its_limits_and_finds_those_of_new_periods():
    old = YEAR < 2005
    winsorizer = sp.Winsorizer(0.1, 0.9, by_period=True)
    expected = winsorizer.fit_transform(X)
    assert_frame_equal(winsorizer.fit(X[old]).transform(X), expected)
    assert_allclose(winsorizer.transform(X[old] * 1e6).max(), expected[old].max())


def test_inverse_transform():
    within = sp.WithinTransformer("two-way")
    assert_frame_equal(within.inverse_transform(within.fit_transform(X)), X)
    flat = X.reset_index()
    result = within.set_params(**IDS).fit_transform(flat)
    assert_allclose(within.inverse_transform(flat.assign(**result)), X)
    assert_allclose(within.inverse_transform(result.set_axis(X.index)), X)
    with pytest.raises(ValueError, match="lacks 'firm', 'year'"):
        within.inverse_transform(result)


def test_indexer_keeps_values_and_dtypes():
    frame = messy_panel().astype({"group": "category", "region": "Int8"})
    result = sp.PanelIndexer(**IDS, others="industry").fit_transform(frame)
    assert_frame_equal(result, frame.set_index(["firm", "year", "industry"]))


def test_lags_never_link_two_firms():
    frame = pd.DataFrame(
        {"firm": list("aabb"), "year": [1944, 1945, 1946, 1947], "x": range(4)}
    )
    result = sp.Lagger([1, 2, -1], **IDS).fit_transform(frame).fillna(-1)
    assert result.to_numpy().T.tolist() == [[-1, 0, -1, 2], [-1] * 4, [1, -1, 3, -1]]

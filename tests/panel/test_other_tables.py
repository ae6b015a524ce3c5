"""Tables and calendars from other software must read as their plain forms do."""

import numpy as np
import pandas as pd
import pytest
from helpers import messy_panel
from numpy.testing import assert_allclose, assert_array_equal

import skpanel as sp

FRAME = messy_panel(0, n_firms=60).reset_index(drop=True)
RANDOM = np.random.default_rng(0)


def fit(formula, table):
    return sp.FixedEffects(formula=formula).fit(table)


def lags(periods, **settings):
    frame = pd.DataFrame(
        {"firm": 1, "t": periods, "x": np.arange(len(periods), dtype=float)}
    )
    return sp.Lagger(entity="firm", time="t", **settings).fit_transform(frame)["x_lag1"]


def test_an_arrow_dictionary_keeps_its_nulls_and_its_order():
    pa = pytest.importorskip("pyarrow")
    labels = RANDOM.choice(["low", "mid", "high", None], len(FRAME))
    frame = FRAME.assign(r=pd.Categorical(labels, ["low", "mid", "high"], ordered=True))
    table = pa.concat_tables(
        pa.Table.from_pandas(part, preserve_index=False)
        for part in (frame[:99], frame[99:])
    )
    found, expected = (fit("y ~ x1 + r | firm", one) for one in (table, frame))
    assert list(found.coef_names_) == list(expected.coef_names_)
    assert_allclose(found.coef_, expected.coef_)


@pytest.mark.parametrize("formula", ["y ~ x1 + C(k) | firm", "y ~ x1 | firm + k"])
def test_nan_in_an_arrow_float_is_missing(formula):
    pa = pytest.importorskip("pyarrow")
    k = np.where(FRAME["x2"] > 1, np.nan, RANDOM.integers(1, 4, len(FRAME)))
    arrow = pd.arrays.ArrowExtensionArray(pa.array(k, from_pandas=False))
    found, expected = (fit(formula, FRAME.assign(k=one)) for one in (arrow, k))
    assert_allclose(found.coef_, expected.coef_)


def test_nested_columns_that_no_term_names_are_ignored():
    pl = pytest.importorskip("polars")
    table = pl.DataFrame(FRAME.to_dict("list")).with_columns(
        pair=pl.struct("x1", "x2"),
        many=pl.concat_list("x1", "x2"),
        fixed=pl.concat_list("x1", "x2").list.to_array(2),
    )
    assert_allclose(*(fit("y ~ x1 | firm", one).coef_ for one in (table, FRAME)))


@pytest.mark.parametrize(
    ("start", "end"), [("YS-JUL", "Y-JUN"), ("BYS-JAN", "Y-DEC"), ("QS-FEB", "Q-JAN")]
)
def test_a_frequency_may_name_its_first_month(start, end):
    days = pd.to_timedelta(RANDOM.integers(0, 1500, len(FRAME)), "D")
    frame = FRAME.assign(date=pd.Timestamp("2001-01-01") + days)
    model = sp.FixedEffects(formula="y ~ x1 | date", entity="firm", time="date")
    found, expected = (
        model.set_params(freq=f).fit(frame).time_effects_ for f in (start, end)
    )
    pd.testing.assert_series_equal(found, expected)


@pytest.mark.parametrize("freq", [None, "W"])
def test_the_first_of_statas_weeks_follows_the_last(freq):
    weeks = [
        pd.Timestamp(y, 1, 1) + pd.Timedelta(weeks=k)
        for y in range(2003, 2011)
        for k in range(52)
    ]
    assert_array_equal(lags(weeks, freq=freq)[1:], np.arange(len(weeks) - 1))
    assert np.isnan(lags(weeks[:60] + weeks[61:], freq=freq)[60])


@pytest.mark.parametrize("form", ["{}-{:02d}", "FY{}/{:02d}"])
def test_financial_years_follow_one_another(form):
    years = [form.format(y, (y + 1) % 100) for y in (1998, 1999, 2000, 2002, 2003)]
    assert_array_equal(lags(years), [np.nan, 0, 1, np.nan, 3])

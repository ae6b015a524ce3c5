"""Each case spells periods 0, 1, 2 and 4, or says why it cannot."""

import numpy as np
import pandas as pd
import pytest
from helpers import few_clusters
from numpy.testing import assert_array_equal

from skpanel import FamaMacBeth, FixedEffects, Lagger
from skpanel._panel import Table, describe, read_panel
from skpanel.covariance import Clustered, DriscollKraay, NeweyWest
from skpanel.exceptions import PanelStructureWarning


def periods(labels, freq=None):
    table = Table(pd.DataFrame({"firm": 1, "when": labels}).iloc[::-1])
    panel = read_panel(table, describe(table, "firm", "when", freq=freq))
    return panel.restore(panel.periods(), 0)[::-1]


def hours(start):
    return pd.date_range(start, periods=5, freq="h", tz="America/New_York").delete(3)


def dates(text):
    return pd.to_datetime(text.split())


@pytest.mark.parametrize(
    ("labels", "freq"),
    [
        ([1, 2, 3, 5], None),
        ([1970, 1975, 1980, 1990], None),
        ([2001.5, 2001.75, 2002.0, 2002.5], None),
        ([200111, 200112, 200201, 200203], None),
        ([20013, 20014, 20021, 20023], None),
        ([200103, 200104, 200201, 200203], "Q"),
        ([20091130, 20091231, 20100129, 20100331], None),
        (["8", "9", "10", "12"], None),
        (["2001Q3", "2001Q4", "2002Q1", "2002Q3"], None),
        (["2001-11", "2001-12", "2002-01", "2002-03"], None),
        (["30NOV2001", "31DEC2001", "31JAN2002", "28MAR2002"], None),
        (["30/11/2001", "31/12/2001", "31/01/2002", "28/03/2002"], None),
        (dates("2009-11-30 2009-12-31 2010-01-29 2010-03-31"), None),
        (dates("2009-11-30 2009-12-31 2010-01-29 2010-03-31").tz_localize("CET"), None),
        (dates("2001-12-31 2002-12-31 2003-12-31 2005-12-30"), None),
        (dates("2001-12-31 2002-06-30 2003-12-31 2005-03-31"), "Y"),
        (dates("2024-01-04 2024-01-05 2024-01-08 2024-01-10"), "B"),
        (dates("2024-01-05 2024-01-06 2024-01-07 2024-01-09"), None),
        (dates("2024-01-05 2024-01-12 2024-01-18 2024-02-02"), None),
        (pd.PeriodIndex(["2001Q3", "2001Q4", "2002Q1", "2002Q3"], freq="Q"), None),
        (["YR2001", "YR2002", "YR2003", "YR2005"], None),
        (["FY 1999", "FY 2000", "FY 2001", "FY 2003"], None),
        ([f"{year} [YR{year}]" for year in (2001, 2002, 2003, 2005)], None),
        (["2001h2", "2002h1", "2002h2", "2003h2"], None),
        (pd.Categorical([2001, 2002, 2003, 2005], ordered=True), None),
        (pd.Categorical(["2001", "2002", "2003", "2005"], ordered=True), 1),
        (pd.Categorical(["2001Q3", "2001Q4", "2002Q1", "2002Q3"], ordered=True), None),
        (pd.Categorical([1, "war", 3, 5], [1, "war", 3, 4, 5], ordered=True), None),
        (dates("2012-01-01 2012-01-11 2012-01-21 2012-02-10"), None),
        (dates("2012-01-01 2012-02-15 2012-03-31 2012-06-29"), None),
        (pd.date_range("2021", periods=5, freq="36h").delete(3), None),
        (hours("2021-03-14 00:00"), None),
        (hours("2021-11-07 00:00"), None),
        (hours("2021-11-07 00:00"), "h"),
        (
            pd.date_range("2021-03-13", periods=5, freq="12h")
            .delete(3)
            .tz_localize("America/New_York"),
            None,
        ),
        (pd.Categorical(list("zyxv"), list("zyxwv"), ordered=True), None),
    ],
)
def test_spacing(labels, freq):
    assert_array_equal(periods(labels, freq), [0, 1, 2, 4])


def test_stated_step_and_observed_periods():
    assert_array_equal(periods([1970, 1975, 1985], 1), [0, 5, 15])
    assert_array_equal(periods([1970, 1975, 1985], "observed"), [0, 1, 2])


@pytest.mark.parametrize(
    ("labels", "freq", "message"),
    [
        (["spring", "summer", "autumn"], None, "ordered categorical"),
        (["01/02/2001", "01/03/2001", "01/04/2001"], None, "before or after the month"),
        ([200103, 200104, 200201], None, "quarters or months"),
        (dates("2024-01-04 2024-01-05 2024-01-08 2024-01-10"), None, "holidays"),
        ([1, 3, 6], None, "unevenly spaced"),
        ([1, 2, 3], "M", "needs dates"),
        ([1, 2, 3], "monthly", "freq must be"),
        (["2001-01-31", "2001/01/31", "2001-02-28"], None, "several ways"),
    ],
)
def test_doubt_is_an_error(labels, freq, message):
    with pytest.raises(ValueError, match=message):
        periods(labels, freq)


def coded(base, count, years=range(2001, 2005)):
    return [year * base + part for year in years for part in range(1, count + 1)]


MONTHS = pd.date_range("2001", periods=36, freq="MS")
REGULAR_GAPS = {
    "half-years": coded(10, 2),
    "two years of half-years": coded(10, 2, (2001, 2002)),
    "terms": coded(10, 3),
    "five a year": coded(10, 5, (2001, 2002)),
    "two-monthly": coded(100, 6),
    "quarters of two-digit years": coded(10, 4, (81, 82)),
    "months of two-digit years": coded(100, 12, (81, 82)),
    "days of the year": coded(1000, 365, (2001, 2002)),
    "half-years as text": [f"{c // 10}-{c % 10}" for c in coded(10, 2, (2001, 2002))],
    "weekdays as numbers": [d for d in range(22_000, 22_040) if d % 7 < 5],
    "thirds of a month": [
        m + pd.Timedelta(days=d) for m in MONTHS for d in (0, 10, 20)
    ],
    "summers": MONTHS[MONTHS.month.isin([6, 7, 8])],
    "trading hours": [
        day + pd.Timedelta(hours=h)
        for day in pd.bdate_range("2021-01-04", periods=8)
        for h in range(10, 17)
    ],
}


@pytest.mark.parametrize("name", REGULAR_GAPS)
def test_regular_gaps_are_in_doubt(name):
    labels = REGULAR_GAPS[name]
    with pytest.raises(ValueError, match=r"'when'.*regular pattern.*observed"):
        periods(labels)
    assert_array_equal(periods(labels, "observed"), range(len(labels)))


@pytest.mark.parametrize(
    "years",
    [
        [1998, 1999, 2001, 2002],
        [1, 2, 4, 5, 7],
        [1990, 1991, 1993, 1994, 1995, 1996, 1998, 1999, 2000, 2003],
    ],
)
def test_irregular_gaps_are_gaps(years):
    assert_array_equal(periods(years), np.subtract(years, years[0]))


def test_a_survey_that_turns_biennial_warns():
    years = [*range(1980, 1998), *range(1999, 2013, 2)]
    with pytest.warns(PanelStructureWarning, match="regular pattern"):
        assert_array_equal(periods(years), np.subtract(years, 1980))
    assert_array_equal(periods(years, 1), np.subtract(years, 1980))


def test_categories_that_spell_no_calendar():
    with pytest.warns(PanelStructureWarning, match="taken as consecutive"):
        waves = periods(pd.Categorical([1990, 1993, 1998], ordered=True))
    assert_array_equal(waves, [0, 1, 2])
    mixed = [2001, 2002, "crisis", 2005]
    with pytest.raises(ValueError, match="convert_categoricals=False"):
        periods(pd.Categorical(mixed, mixed, ordered=True))


@pytest.mark.parametrize("freq", [None, "D"])
def test_new_rows_in_another_time_zone(freq):
    days = pd.date_range("2021-01-04 22:00", periods=6, tz="America/New_York")
    frame = pd.DataFrame({"firm": 1, "day": days, "x": np.arange(6.0)})
    lagger = Lagger(entity="firm", time="day", freq=freq).fit(frame[:4])
    later = frame[4:].assign(day=days[4:].tz_convert("UTC"))
    assert lagger.transform(later)["x_lag1"].tolist() == [3, 4]


@pytest.mark.parametrize(
    "model",
    [
        FixedEffects(cov=DriscollKraay(2)),
        FixedEffects(time_effects=True),
        FixedEffects(cov=Clustered("end")),
        FamaMacBeth(cov=NeweyWest(1)),
    ],
    ids=repr,
)
@few_clusters
def test_staggered_fiscal_years_warn(model):
    firm, year = np.divmod(np.arange(30 * 12), 12)
    end = pd.to_datetime({"year": 2000 + year, "month": 4 * (1 + firm % 3), "day": 28})
    x, y = np.random.default_rng(0).normal(size=(2, len(firm)))
    X, model = (
        pd.DataFrame({"firm": firm, "end": end, "x": x}),
        model.set_params(entity="firm", time="end"),
    )
    with pytest.warns(PanelStructureWarning, match="freq="):
        model.fit(X, y)
    by_year = model.fit(X.assign(end=year), y).std_errors_
    assert_array_equal(model.set_params(freq="Y").fit(X, y).std_errors_, by_year)


def test_a_far_off_period_has_no_lag():
    firm, time = np.repeat(range(30), 4), np.tile([1, 2, 3, 2**62], 30)
    X = pd.DataFrame({"firm": firm, "t": time, "x": np.arange(120.0)})
    lags = Lagger(entity="firm", time="t").fit_transform(X)["x_lag1"]
    assert_array_equal(lags, np.where(np.isin(time, [2, 3]), X["x"] - 1, np.nan))


@pytest.mark.parametrize(
    ("labels", "freq", "message"),
    [
        (
            [10_000 * m + 2001 + y for y in (0, 1) for m in (1, 2, 3)],
            None,
            "year seems to come last",
        ),
        ([31122001, 31012002, 28022002], "observed", "year seems to come last"),
        ([97, 98, 99, 0, 1], None, "two-digit years"),
        ([15340, 15705, 16070], "Y", "count of days"),
    ],
)
def test_numbers_that_are_no_count_of_periods(labels, freq, message):
    with pytest.raises(ValueError, match=message):
        periods(labels, freq)


@pytest.mark.parametrize("labels", [np.arange(1980, 2016), np.arange(36), MONTHS])
def test_regular_gaps_in_a_plain_calendar_are_real(labels):
    steps = np.flatnonzero(np.arange(36) % 4 < 3)
    with pytest.warns(PanelStructureWarning, match="regular pattern"):
        assert_array_equal(periods(labels[steps]), steps)

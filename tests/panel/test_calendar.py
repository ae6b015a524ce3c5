"""Each case spells periods 0, 1, 2 and 4, or says why it cannot."""

import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from skpanel._panel import Table, describe, read_panel


def periods(labels, freq=None):
    table = Table(pd.DataFrame({"firm": 1, "when": labels}).iloc[::-1])
    panel = read_panel(table, describe(table, "firm", "when", freq=freq))
    return panel.restore(panel.periods(), 0)[::-1]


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
        (pd.Categorical(list("zyxv"), list("zyxwv"), ordered=True), None),
    ],
)
@pytest.mark.pitfall(12, 13, 14)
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

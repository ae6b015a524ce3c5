"""Count dates in the unit by which they are spaced."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from .dates import DoubtfulTime

Numbers = NDArray[np.int64]

# In weekdays: the longest closure of the New York Stock Exchange since 1933.
_LONGEST_HOLIDAY = 4


def date_ticks(dates: pd.DatetimeIndex) -> Numbers:
    """Count in an exact step, or the coarsest unit in which no two fall together."""
    local = dates.tz_localize(None)
    days = local.to_period("D").asi8
    shortest = np.diff(days).min()
    # When the clocks change, hours are even in elapsed time and days on the clock.
    exact = min(dates.asi8, local.asi8, key=_unevenness)
    monthly = local.is_month_end.all() or local.day.nunique() == 1
    # Steps of one day are left to the rules for weekends and holidays.
    own_step = shortest > 1 or (local - local.normalize()).nunique() > 1
    if shortest == 0 or (own_step and not monthly and _unevenness(exact) < np.inf):
        return exact
    # The margins allow for last trading days.
    for unit, least in (("Y", 355), ("Q", 84), ("M", 24), ("W", 4)):
        ticks = local.to_period(unit).asi8
        if shortest >= least and np.diff(ticks).min() > 0:
            if unit in "YQ" and _drifts_over_borders(days, ticks):
                continue
            return ticks
    if (local.day_of_week >= 5).any():
        return days
    ticks = weekdays(local)
    holes = np.diff(ticks) - 1
    if ((holes > 0) & (holes <= _LONGEST_HOLIDAY)).any():
        raise DoubtfulTime(
            dates,
            'some weekdays are absent. Set freq="observed" if they are holidays, '
            'or freq="B" if they are gaps; "M" or "Y" if entities differ in the '
            "day that ends a period.",
        )
    return ticks


def stata_weeks(dates: pd.DatetimeIndex) -> Numbers | None:
    """Count weeks that restart on each 1 January, 52 a year; None for other dates."""
    week, day = np.divmod(np.asarray(dates.day_of_year) - 1, 7)
    ticks = 52 * np.asarray(dates.year, dtype=np.int64) + week
    if day.any() or (week == 52).any() or dates.day_of_week.nunique() < 2:
        return None
    return ticks if np.diff(np.sort(ticks)).min() == 1 else None


def _unevenness(ticks: Numbers) -> float:
    """Count the gaps that are several steps long; infinite if there is no step."""
    gaps = np.diff(ticks)
    if gaps.min() <= 0 or (gaps % gaps.min()).any():
        return np.inf
    return float(np.count_nonzero(gaps > gaps.min()))


def _drifts_over_borders(days: Numbers, ticks: Numbers) -> bool:
    """Tell four-monthly dates from quarters: their ticks are of uneven length."""
    lengths = np.diff(days) / np.diff(ticks)
    return bool(lengths.max() > 1.2 * lengths.min())


def weekdays(dates: pd.DatetimeIndex) -> Numbers:
    """Count Mondays to Fridays."""
    if (dates.day_of_week >= 5).any():
        raise DoubtfulTime(dates, 'freq="B", but some fall on a weekend. Use "D".')
    days = dates.to_numpy().astype("datetime64[D]")
    return np.busday_count(days[0], days).astype(np.int64)

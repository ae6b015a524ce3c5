"""The order and spacing of periods.

Only lags, differences and HAC errors need the spacing, so only they refuse a
calendar that is in doubt. The rules are in doc/data.md.
"""

import re
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ..exceptions import PanelStructureWarning
from .dates import DoubtfulTime, read_digits, read_text
from .factor import Factor
from .labels import kind_of
from .messages import listing, show, warn

Numbers = NDArray[np.int64]

_ALIAS = re.compile(r"([1-9]\d*)?B?([YAQMWBD])[ES]?(-[A-Z]{3})?")
# The longest closure of the New York Stock Exchange since 1933.
_LONGEST_HOLIDAY = 4


class _Alias(NamedTuple):
    step: int
    unit: str
    anchor: str


def _alias(freq: Any) -> _Alias | None:
    """Read a frequency such as "5Y"; return None for the other valid kinds."""
    if (
        freq is None
        or freq == "observed"
        or (isinstance(freq, Real) and float(freq) > 0)
    ):
        return None
    found = _ALIAS.fullmatch(freq) if isinstance(freq, str) else None
    if found is None:
        raise ValueError(
            'freq must be None, a positive number, "observed", or one of "Y", "Q", '
            f'"M", "W", "B", "D" with an optional count, as in "5Y"; got {freq!r}.'
        )
    return _Alias(int(found[1] or 1), found[2].replace("A", "Y"), found[3] or "")


def _moments(labels: pd.Index, freq: Any) -> pd.Index:
    """Return what the labels stand for: numbers, dates, periods or categories."""
    alias = _alias(freq)
    if isinstance(labels, pd.CategoricalIndex):
        if alias is None:
            return labels
        labels = labels.astype(labels.categories.dtype)
    if kind_of(labels) == "text":
        labels = read_text(labels)
    if alias is not None or freq is None:
        labels = read_digits(labels, None if alias is None else alias.unit)
    if isinstance(labels, pd.DatetimeIndex):
        return labels.tz_localize(None)
    return labels


def arrange_periods(time: Factor, freq: Any) -> Factor:
    """Put the levels in time order; merge dates in one period of a stated freq."""
    alias = _alias(freq)
    if not time.n_levels:
        return time
    if alias is not None:
        return time.relabel(_to_periods(_moments(time.levels, freq), alias))
    if kind_of(time.levels) != "text" or isinstance(time.levels, pd.CategoricalIndex):
        return time
    try:
        moments = read_text(time.levels)
    except DoubtfulTime:
        _check_mixed_spellings(time.levels)
        return time
    if moments.has_duplicates:
        twins = time.levels[moments == moments[moments.duplicated()][0]]
        raise ValueError(
            f"{show(time.name)} writes one period in several ways: {listing(twins)}. "
            "Convert the column to numbers or dates."
        )
    return time.reorder(moments.argsort())


def check_sortable(labels: pd.Index) -> None:
    """Refuse text that `arrange_periods` could only sort by its letters."""
    if len(labels) > 1 and kind_of(labels) == "text" and labels.dtype != "category":
        read_text(labels)


def _check_mixed_spellings(labels: pd.Index) -> None:
    shapes = labels.str.replace(r"\d+", "0", regex=True)
    shapes = shapes.str.replace(r"[A-Za-z]+", "a", regex=True)
    if shapes.nunique() > 1 and labels.str.contains(r"\d").all():
        warn(
            f"{show(labels.name)} mixes ways of writing a period, such as "
            f"{listing(labels[~shapes.duplicated()])}. Each spelling counts as its "
            "own period. Convert the column to numbers or dates.",
            PanelStructureWarning,
        )


def _to_periods(moments: pd.Index, alias: _Alias) -> pd.Index:
    if isinstance(moments, pd.PeriodIndex):
        if moments.freqstr[0] == alias.unit and not alias.anchor:
            return moments
        moments = moments.to_timestamp(how="end")
    if isinstance(moments, pd.DatetimeIndex):
        return moments.to_period(alias.unit.replace("B", "D") + alias.anchor)
    if alias.unit == "Y" and kind_of(moments) == "numbers":
        return moments
    raise DoubtfulTime(
        moments, f'freq="{alias.unit}" needs dates. For numbers, give the step as freq.'
    )


def period_numbers(labels: pd.Index, freq: Any) -> Numbers:
    """Number the levels of `arrange_periods`, so that neighbours differ by one."""
    if len(labels) < 2:
        return np.zeros(len(labels), dtype=np.int64)
    moments, alias = _moments(labels, freq), _alias(freq)
    if freq == "observed":
        return np.arange(len(labels))
    step = freq if alias is None else alias.step
    if isinstance(moments, pd.CategoricalIndex):
        return _count_steps(labels, moments.codes.astype(np.int64), step or 1)
    if isinstance(moments, pd.PeriodIndex):
        if alias is not None and alias.unit == "B":
            return _count_steps(labels, _weekdays(moments.to_timestamp()), step)
        if freq is not None or moments.freqstr not in "BD":
            return _count_steps(labels, moments.asi8, step)
        moments = moments.to_timestamp()
    if isinstance(moments, pd.DatetimeIndex) and freq is None:
        return _count_steps(labels, _date_ticks(moments), None)
    if isinstance(moments, pd.TimedeltaIndex) and freq is None:
        return _count_steps(labels, moments.asi8, None)
    if kind_of(moments) != "numbers":
        raise DoubtfulTime(
            labels,
            'use numbers, dates with a freq such as "M", or an ordered categorical.',
        )
    numbers = moments.to_numpy()
    if step is None and (numbers % 1 != 0).any():
        numbers = _fractions_of_a_year(labels, numbers)
    return _count_steps(labels, numbers, step)


def _count_steps(labels: pd.Index, ticks: NDArray[Any], step: float | None) -> Numbers:
    offsets = ticks - ticks[0]
    if step is None:
        gaps = np.diff(offsets).astype(np.int64)
        step = np.gcd.reduce(gaps)
        if step != gaps.min():
            raise DoubtfulTime(
                labels,
                "the periods are unevenly spaced and none follows another. Give "
                'the step as freq, or freq="observed" to take them as consecutive.',
            )
    counts = offsets / step
    if np.abs(counts - np.rint(counts)).max() > 0.02:
        raise DoubtfulTime(labels, "the periods are not whole steps of freq apart.")
    return np.rint(counts).astype(np.int64)


def _fractions_of_a_year(labels: pd.Index, years: NDArray[Any]) -> Numbers:
    months = years * 12
    if np.abs(months - np.rint(months)).max() > 0.07:  # allows two decimals
        raise DoubtfulTime(
            labels,
            "the fractions are no whole months. Convert them to Periods, or give "
            "the step as freq.",
        )
    return np.rint(months).astype(np.int64)


def _date_ticks(dates: pd.DatetimeIndex) -> Numbers:
    """Count in the coarsest unit in which no two dates fall together."""
    days = dates.to_period("D").asi8
    shortest = np.diff(days).min()
    if shortest == 0:
        return dates.asi8
    # The margins allow for last trading days.
    for unit, least in (("Y", 355), ("Q", 84), ("M", 24), ("W", 4)):
        ticks = dates.to_period(unit).asi8
        if shortest >= least and np.diff(ticks).min() > 0:
            if unit in "YQ" and _drifts_over_borders(days, ticks):
                continue
            return ticks
    if (dates.day_of_week >= 5).any():
        return days
    weekdays = _weekdays(dates)
    holes = np.diff(weekdays) - 1
    if ((holes > 0) & (holes <= _LONGEST_HOLIDAY)).any():
        raise DoubtfulTime(
            dates,
            'some weekdays are absent. Set freq="observed" if they are holidays, '
            'or freq="B" if they are gaps; "M" or "Y" if entities differ in the '
            "day that ends a period.",
        )
    return weekdays


def _drifts_over_borders(days: Numbers, ticks: Numbers) -> bool:
    """Tell four-monthly dates from quarters: their ticks are of uneven length."""
    lengths = np.diff(days) / np.diff(ticks)
    return bool(lengths.max() > 1.2 * lengths.min())


def _weekdays(dates: pd.DatetimeIndex) -> Numbers:
    if (dates.day_of_week >= 5).any():
        raise DoubtfulTime(dates, 'freq="B", but some fall on a weekend. Use "D".')
    days = dates.to_numpy().astype("datetime64[D]")
    return np.busday_count(days[0], days).astype(np.int64)

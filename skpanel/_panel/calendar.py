"""The order and spacing of periods.

Only lags, differences and HAC standard errors need the spacing, so only they refuse
a calendar that is in doubt. The rules are in doc/data.md.
"""

import re
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ..exceptions import PanelStructureWarning
from .dates import DoubtfulTime, check_digits_sort, read_digits, read_text
from .factor import Factor
from .gaps import check_gaps
from .labels import kind_of, plain_labels
from .messages import listing, show, warn
from .ticks import date_ticks, stata_weeks, weekdays

Numbers = NDArray[np.int64]

_ALIAS = re.compile(r"([1-9]\d*)?B?([YAQMWBD])([ES]?)(-[A-Z]{3})?")
_MONTHS = [
    f"-{name}"
    for name in [
        "JAN",
        "FEB",
        "MAR",
        "APR",
        "MAY",
        "JUN",
        "JUL",
        "AUG",
        "SEP",
        "OCT",
        "NOV",
        "DEC",
    ]
]
_CLOCK = re.compile(r"([1-9]\d*)?(h|min|s)")


class _Alias(NamedTuple):
    """A frequency such as "2Q-NOV", which has the step 2 and the unit "Q"."""

    step: int
    unit: str
    anchor: str


def _alias(freq: Any) -> _Alias | None:
    """Read a frequency such as "5Y"; return None for the other valid kinds."""
    if (
        freq is None
        or freq == "observed"
        or _CLOCK.fullmatch(str(freq))
        or (isinstance(freq, Real) and float(freq) > 0)
    ):
        return None
    found = _ALIAS.fullmatch(freq) if isinstance(freq, str) else None
    if found is None:
        raise ValueError(
            'freq must be None, a positive number, "observed", or one of "Y", "Q", '
            '"M", "W", "B", "D", "h", "min", "s" with an optional count, as in "5Y"; '
            f"got {freq!r}."
        )
    anchor = found[4] or ""
    if found[3] == "S" and anchor in _MONTHS:  # a Period is named by its last month
        anchor = _MONTHS[_MONTHS.index(anchor) - 1]
    return _Alias(int(found[1] or 1), found[2].replace("A", "Y"), anchor)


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
    """Refuse labels that `arrange_periods` could only sort by letters or digits."""
    check_digits_sort(labels)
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
        if alias.unit == "W" and stata_weeks(moments) is not None:
            return moments  # each is a week already, and the calendar's would skip one
        return moments.tz_localize(None).to_period(
            alias.unit.replace("B", "D") + alias.anchor
        )
    if alias.unit == "Y" and kind_of(moments) == "numbers" and moments.max() < 2260:
        return moments
    raise DoubtfulTime(
        moments,
        f'freq="{alias.unit}" needs dates. Convert a count of days with '
        "pd.to_datetime(column, unit='D', origin=...); for other numbers, give the "
        "step as freq.",
    )


def period_numbers(labels: pd.Index, freq: Any) -> Numbers:
    """Number the levels of `arrange_periods`, so that neighbours differ by one."""
    if len(labels) < 2:
        return np.zeros(len(labels), dtype=np.int64)
    check_digits_sort(labels)
    moments = _moments(labels, freq)
    if freq == "observed":
        return np.arange(len(labels))
    if isinstance(moments, pd.CategoricalIndex):
        return _number_categories(moments, freq)
    numbers = _number_moments(labels, moments, freq)
    if freq is None and not _states_its_unit(labels, moments):
        check_gaps(labels, numbers, _as_digits(moments), _reads_one_way(moments))
    return numbers


def _states_its_unit(labels: pd.Index, moments: pd.Index) -> bool:
    """Tell whether the labels name their own frequency, as "2001Q1" does."""
    if not isinstance(moments, pd.PeriodIndex) or moments.freqstr in "BD":
        return False
    kind = kind_of(labels)
    return kind != "numbers" and (
        kind != "text" or labels.str.contains("[A-Za-z]").all()
    )


def _reads_one_way(moments: pd.Index) -> bool:
    """Recognise years, a count from near zero, and months that cover half the year."""
    if isinstance(moments, pd.DatetimeIndex):
        return (
            moments.month.nunique() >= 6
            and (moments[1:] - moments[:-1]).min().days >= 24
        )
    if isinstance(moments, pd.PeriodIndex):
        return (
            moments.freqstr == "M"
            and moments.month.max() == 12
            and moments.month.nunique() > 6
        )
    is_numbers = kind_of(moments) == "numbers"
    return is_numbers and (
        moments.min() < 10 or 1600 <= moments.min() <= moments.max() < 2260
    )


def _as_digits(moments: pd.Index) -> Numbers | None:
    """Return the periods as a year's digits followed by a count, if they can be."""
    if isinstance(moments, pd.PeriodIndex) and moments.freqstr[0] in "QM":
        part = moments.quarter if moments.freqstr[0] == "Q" else moments.month
        return np.asarray(100 * moments.year + part, dtype=np.int64)
    whole = kind_of(moments) == "numbers" and (moments % 1 == 0).all()
    return moments.to_numpy().astype(np.int64) if whole else None


def _number_categories(labels: pd.CategoricalIndex, freq: Any) -> Numbers:
    """Go by what the categories spell, if they do; or else by their positions."""
    categories = plain_labels(labels.categories, labels.name).rename(labels.name)
    try:
        spelt = _moments(categories, "observed")
    except DoubtfulTime:
        spelt = None
    if spelt is None or spelt.dtype == object:
        _check_partly_labelled(categories)
    else:
        try:
            if not (spelt.is_monotonic_increasing and spelt.is_unique):
                raise DoubtfulTime(categories, "the categories are not in time order.")
            numbers = period_numbers(categories, freq)[labels.codes]
            return numbers - numbers[0]
        except DoubtfulTime as error:
            warn(
                f"{error} As it is an ordered categorical, its categories are taken "
                'as consecutive; freq="observed" says so.',
                PanelStructureWarning,
            )
    step = float(freq) if isinstance(freq, Real) else 1
    return _count_steps(labels, labels.codes.astype(np.int64), step)


def _check_partly_labelled(categories: pd.Index) -> None:
    """Refuse labels among numbers, if the numbers show that a period is absent."""
    numbers = pd.to_numeric(categories.to_numpy(dtype=object), errors="coerce")
    places = np.flatnonzero(~np.isnan(numbers))
    if len(np.unique(np.diff(numbers[places]) / np.diff(places))) > 1:
        raise DoubtfulTime(
            categories,
            "some categories are numbers, and these are unevenly spaced. Read the "
            'codes, with convert_categoricals=False, or set freq="observed".',
        )


def _number_moments(labels: pd.Index, moments: pd.Index, freq: Any) -> Numbers:
    """Count the steps from the first period, in the unit of ``freq`` or their own."""
    alias = _alias(freq)
    step = freq if alias is None else alias.step
    if isinstance(step, str):  # hours, minutes or seconds
        if isinstance(moments, pd.PeriodIndex):
            moments = moments.to_timestamp()
        if not isinstance(moments, pd.DatetimeIndex | pd.TimedeltaIndex):
            raise DoubtfulTime(labels, f'freq="{freq}" needs dates or durations.')
        length = pd.Timedelta(step if step[0].isdigit() else f"1{step}")
        return _count_steps(labels, np.asarray((moments - moments[0]) / length), 1)
    if isinstance(moments, pd.PeriodIndex):
        if alias is not None and alias.unit == "B":
            return _count_steps(labels, weekdays(moments.to_timestamp()), step)
        if freq is not None or moments.freqstr not in "BD":
            return _count_steps(labels, moments.asi8, step)
        moments = moments.to_timestamp()
    dated = isinstance(moments, pd.DatetimeIndex) and (
        freq is None or alias is not None
    )
    if dated and (weeks := stata_weeks(moments)) is not None:
        return _count_steps(labels, weeks, step)
    if isinstance(moments, pd.DatetimeIndex) and freq is None:
        return _count_steps(labels, date_ticks(moments), None)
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
    """Return (tick - first tick) / step; by default the step is the least gap."""
    offsets = ticks - ticks[0]
    if step is None:
        gaps = np.diff(offsets).astype(np.int64)
        step = np.gcd.reduce(gaps)
        if step != gaps.min():
            raise DoubtfulTime(
                labels,
                "the periods are unevenly spaced and none follows another. Give "
                'the step as freq, or freq="observed" to take them as consecutive. '
                "If they count days, convert them to dates.",
            )
    counts = offsets / step
    if np.abs(counts - np.rint(counts)).max() > 0.02:
        raise DoubtfulTime(labels, "the periods are not whole steps of freq apart.")
    return np.rint(counts).astype(np.int64)


def _fractions_of_a_year(labels: pd.Index, years: NDArray[Any]) -> Numbers:
    """Count in months such years as 2001.25."""
    months = years * 12
    if np.abs(months - np.rint(months)).max() > 0.07:  # allows two decimals
        raise DoubtfulTime(
            labels,
            "the fractions are no whole months. Convert them to Periods, or give "
            "the step as freq.",
        )
    return np.rint(months).astype(np.int64)

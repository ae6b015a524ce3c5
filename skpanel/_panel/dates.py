"""Dates that are written as text or as whole numbers."""

import re
from typing import Any

import numpy as np
import pandas as pd

from .labels import kind_of
from .messages import listing, show

_QUARTERS = [
    r"(?P<year>\d{4})[-/: ]?Q(?P<part>[1-4])",
    r"Q(?P<part>[1-4])[-/: ]?(?P<year>\d{4})",
    r"(?P<part>[1-4])Q[-/ ]?(?P<year>\d{4})",
]
_HALVES = [
    r"(?P<year>\d{4})[-/: ]?[HS](?P<part>[12])",
    r"[HS](?P<part>[12])[-/: ]?(?P<year>\d{4})",
]
# A year with a word that adds nothing, as in "YR2001" and "2001 [YR2001]".
_WORDED = r"(?P<before>\D*)(?P<year>\d{4})(?: ?\[YR(?P=year)\]|(?P<after>\D*))"
_TWO_YEARS = r"(?:FY ?)?(?P<first>\d{4}) ?[-/\u2013] ?(?P<second>\d\d|\d{4})"
_MONTHS = ["%Y-%m", "%Ym%m", "%m-%Y", "%b%Y", "%b-%Y", "%B-%Y", "%Y-%b"]
# No two-digit years: 01-02-03 reads three ways.
_DAYS = [
    "%Y-%m-%d", "%d-%m-%Y", "%m-%d-%Y", "%d%b%Y", "%d-%b-%Y", "%d-%B-%Y",
    "%b-%d-%Y", "%B-%d-%Y",
]  # fmt: skip
_YEARS = range(1600, 2260)


class DoubtfulTime(ValueError):
    """The labels have no one order or spacing."""

    def __init__(self, labels: pd.Index, why: str) -> None:
        super().__init__(
            f"The calendar of {show(labels.name)} ({listing(labels, 4)}) is in "
            f"doubt: {why}"
        )


def read_text(labels: pd.Index) -> pd.Index:
    """Return the numbers, periods or dates that text labels stand for."""
    text = pd.Index([label.strip() for label in labels])
    numbers = pd.to_numeric(text, errors="coerce")
    if not numbers.hasnans:
        return numbers.rename(labels.name)
    if (quarters := _quarters(text)) is not None:
        return quarters.rename(labels.name)

    dashed = text.str.replace(r"[-/., ]+", "-", regex=True)
    readings: list[Any] = [_parse(dashed, form) for form in _MONTHS]
    readings = [dates.to_period("M") for dates in readings if dates is not None]
    readings += [_parse(dashed, form) for form in _DAYS]
    if all(re.match(r"\d{4}-\d\d-\d\d", label) for label in text):
        readings.append(_parse(text, "ISO8601"))
    readings = [reading for reading in readings if reading is not None]
    for read_years in (_worded_years, _financial_years):
        if not readings and (years := read_years(text)) is not None:
            return years.rename(labels.name)
    if not readings:
        raise DoubtfulTime(
            labels,
            "the text is not all in one known date format. Convert it with "
            "pd.to_datetime(column, format=...), or to an ordered categorical.",
        )
    if any((reading != readings[0]).any() for reading in readings[1:]):
        raise DoubtfulTime(
            labels,
            "the day could come before or after the month. Convert it with "
            "pd.to_datetime(column, format=...).",
        )
    return readings[0].rename(labels.name)


def _quarters(text: pd.Index) -> pd.PeriodIndex | None:
    """Read quarters, or half-years as their last quarters; else return None."""
    for patterns, n_quarters in ((_QUARTERS, 1), (_HALVES, 2)):
        for pattern in patterns:
            found = text.str.upper().str.extract(f"^{pattern}$")
            if found.notna().all(axis=None):
                year = found["year"].astype(int).to_numpy()
                quarter = n_quarters * found["part"].astype(int).to_numpy()
                return pd.PeriodIndex.from_fields(year=year, quarter=quarter, freq="Q")
    return None


def _worded_years(text: pd.Index) -> pd.Index | None:
    """Return the years in labels that all put the same words around them."""
    found = text.str.upper().str.extract(f"^{_WORDED}$")
    if found["year"].isna().any() or found[["before", "after"]].nunique().max() > 1:
        return None
    years = pd.Index(found["year"].astype(np.int64))
    return years if years.isin(_YEARS).all() else None


def _financial_years(text: pd.Index) -> pd.Index | None:
    """Return the first years of labels such as 2009-10 and FY2009/2010."""
    found = text.str.upper().str.extract(f"^{_TWO_YEARS}$")
    if found.isna().any(axis=None):
        return None
    first, second = (found[name].astype(np.int64) for name in ("first", "second"))
    follows = (second == first + 1) | (second == (first + 1) % 100)
    years = pd.Index(first.to_numpy())
    return years if follows.all() and years.isin(_YEARS).all() else None


def _parse(text: pd.Index, form: str) -> pd.DatetimeIndex | None:
    try:
        dates = pd.to_datetime(text, format=form)
    except ValueError:
        return None
    known = isinstance(dates, pd.DatetimeIndex) and dates.year.isin(_YEARS).all()
    return dates if known else None


def read_digits(labels: pd.Index, unit: str | None) -> pd.Index:
    """Read 20011231, 200112 and 20014 as dates; return other labels as they are.

    ``unit`` is the letter of a stated frequency, which settles 200104.
    """
    if kind_of(labels) != "numbers" or (labels % 1 != 0).any():
        return labels
    numbers = labels.to_numpy().astype(np.int64)
    if np.isin(numbers // 10_000, _YEARS).all():
        dates = _parse(pd.Index(numbers.astype(str)), "%Y%m%d")
        return labels if dates is None else dates.rename(labels.name)
    for base in (100, 10):
        year, part = np.divmod(numbers, base)
        if not np.isin(year, _YEARS).all() or part.min() < 1:
            continue
        several_years = year.min() < year.max()
        last = part.max()
        if base == 100 and several_years and unit is None:
            if last <= 4 and part.min() < last:
                raise DoubtfulTime(
                    labels, 'these could be quarters or months. Set freq="Q" or "M".'
                )
            if 12 < last <= 53:
                raise DoubtfulTime(
                    labels,
                    "these could be weeks, and years differ in their number. "
                    'Convert them to dates, or set freq="observed" or freq=1.',
                )
        if last <= 4 and (base == 10 or unit == "Q"):
            periods = pd.PeriodIndex.from_fields(year=year, quarter=part, freq="Q")
            return periods.rename(labels.name)
        if last <= 12 and base == 100:
            periods = pd.PeriodIndex.from_fields(year=year, month=part, freq="M")
            return periods.rename(labels.name)
    return labels


def check_digits_sort(labels: pd.Index) -> None:
    """Refuse whole numbers that spell dates, but do not sort as those do."""
    if labels.dtype.kind not in "iuf" or len(labels) < 3 or (labels % 1 != 0).any():
        return
    numbers = labels.to_numpy().astype(np.int64)
    before, year = np.divmod(numbers, 10_000)
    year_last = 1 <= before.min() < before.max() <= 3112 and np.ptp(year) > 0
    if year_last and year.min() >= 1900 and year.max() <= 2100:
        why = "the year seems to come last, so the numbers are not in time order."
    elif numbers.min() == 0 and numbers.max() == 99 and np.diff(numbers).max() > 50:
        why = "they seem to be two-digit years, on both sides of a century."
    else:
        return
    raise DoubtfulTime(labels, f"{why} Convert them to dates, or to four-digit years.")

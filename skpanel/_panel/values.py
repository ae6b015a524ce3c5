"""A column of any dtype as float64."""

import re
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from .messages import show

# Digits with marks or a unit, but not a spreadsheet's error code.
_FORMATTED = re.compile(r"[^#]*\d[^#]*")


def to_floats(column: Any, label: str) -> NDArray[np.float64]:
    """Return the column with NaN where it is missing. The result may be a view."""
    dtype = column.dtype
    if isinstance(dtype, pd.CategoricalDtype):
        return to_floats(pd.Series(column).astype(object), label)
    if dtype.kind == "c":
        raise ValueError(f"Complex data not supported: {label} must hold real numbers.")
    if dtype.kind in "mM" or isinstance(dtype, pd.PeriodDtype):
        raise ValueError(
            f"{label} holds dates or durations, not numbers. Name it as time=, "
            "convert it to a number, or drop it."
        )
    if dtype.kind not in "biuf":
        return _parse(np.array(column, dtype=object), label)
    if isinstance(dtype, np.dtype):
        return np.asarray(column, dtype=np.float64)
    return column.to_numpy(dtype=np.float64, na_value=np.nan)


def with_plain_nan(column: Any) -> Any:
    """Return nullable or Arrow floats as numpy's, since their isna() overlooks NaN."""
    dtype = column.dtype
    if isinstance(dtype, np.dtype) or dtype.kind != "f" or not hasattr(column, "index"):
        return column
    values = column.to_numpy(dtype=np.float64, na_value=np.nan)
    return pd.Series(values, column.index, name=column.name)


def _parse(objects: NDArray[np.object_], label: str) -> NDArray[np.float64]:
    objects[pd.isna(objects)] = np.nan
    try:
        return objects.astype(np.float64)
    except (TypeError, ValueError):
        return np.array([_parse_one(value, label) for value in objects])


def _parse_one(value: Any, label: str) -> float:
    if isinstance(value, str) and not value.strip():
        return np.nan
    try:
        return float(value)
    except TypeError as error:
        if isinstance(value, dict | list | set | tuple):
            raise TypeError(f"{label} holds {value!r}: {error}") from None
    except ValueError:
        pass
    remedy = "If that marks a missing value, use pd.to_numeric(column, errors='coerce')"
    if isinstance(value, str) and _FORMATTED.fullmatch(value):
        # Coercing would drop, say, every loss that is written in brackets.
        remedy = "Rewrite any sign, bracket or unit with column.str.replace"
    raise ValueError(
        f"{label} holds {show(value)}, which is not a number. {remedy}. If it is a "
        "formatted number, read the file with thousands= or decimal=. If the column "
        "is a category, write C(name) in a formula, make dummies "
        "with pd.get_dummies(drop_first=True) or "
        "OneHotEncoder, or read Stata's codes with convert_categoricals=False. If it "
        "is an id, give it a role (entity=, time=, absorb=), or drop it."
    )


def is_single_precision(values: NDArray[np.float64]) -> bool:
    """Tell whether the values were rounded to float32, whatever holds them now.

    Stata stores numbers so, and neither a cast nor a CSV brings the digits back.
    Any decimal of seven digits would pass for one, and so would 123456.25, so some
    value must show more than that.
    """
    some = values[:: 1 + len(values) // 4096]
    some = some[(np.abs(some) > 1e-30) & (np.abs(some) < 1e30)]
    rounded = False
    for value in some[:: 1 + len(some) // 64].tolist():
        if value.is_integer() and abs(value) <= 2**24:
            continue
        single = np.float32(value)
        spellings = str(single), f"{single:.8g}", f"{single:.9g}", float(single)
        if all(abs(float(s) - value) > 1e-14 * abs(value) for s in spellings):
            return False
        digits = 9 if float(single) == value else 7
        rounded |= float(f"{value:.{digits}g}") != value
    return rounded


def find_missing(values: NDArray[np.float64], label: str) -> NDArray[np.bool_] | None:
    """Return where the values are NaN, or None if nowhere. Refuse infinity."""
    if np.isfinite(values).all():
        return None
    infinite = np.flatnonzero(np.isinf(values))
    if len(infinite):
        raise ValueError(
            f"{label} holds infinity in {len(infinite)} row(s), first at position "
            f"{infinite[0]}. Look for a division by zero or the log of zero; "
            "replace it with NaN to leave those rows out."
        )
    return np.isnan(values)


def holds_numbers(column: Any) -> bool:
    """Tell whether `to_floats` can read a column."""
    try:
        to_floats(column, "")
    except (TypeError, ValueError):
        return False
    return True


def snapped(values: NDArray[np.float64], *points: float) -> NDArray[np.float64]:
    """Put back on a limit or a cutoff the values that float32 moved off it."""
    for point in points:
        if abs(point) < 1e38 and (single := float(np.float32(point))) != point:
            spellings = [single, float(f"{single:.8g}"), float(f"{single:.9g}")]
            values = np.where(np.isin(values, spellings), point, values)
    return values

"""Recognising a column that was made from the lags and leads of another."""

from typing import NamedTuple

import numpy as np

from .._numerics.arrays import Bools, Floats, Ints
from .._panel import Panel
from .tolerances import rounding

_DEEPEST = 64
_LEADS = (0, 1, 2, 4, 12)
_SEARCHED, _FITTED = 5000, 300  # rows; a match is then checked on many more
_CHECKED = 50_000
_TOLERANCE = 1e-4

Shifts = dict[int, float]  # the coefficient of each lag; a lead is negative


class Changes(NamedTuple):
    """A variable's first differences, which no entity's level dominates."""

    values: Floats
    behind: Ints  # how many differences in a row precede each, or -1 if it is missing
    ahead: Ints
    rounding: float


def follows_by_one(panel: Panel, periods: Ints) -> Bools:
    """Mark the rows whose entity is seen in the period before."""
    return np.append(False, panel.follows() & (np.diff(periods) == 1))


def changes(values: Floats, follows: Bools) -> Changes:
    """Prepare a variable for `find_shifts`."""
    change = np.where(follows, np.diff(values, prepend=np.nan), np.nan)
    gap = np.isnan(change)
    rows = np.arange(len(change), dtype=np.int32)
    last = np.maximum.accumulate(np.where(gap, rows, -1))
    following = np.minimum.accumulate(np.where(gap, rows, len(rows))[::-1])[::-1]
    return Changes(change, rows - last - 1, following - rows - 1, rounding(values))


def find_shifts(column: Changes, source: Changes) -> Shifts:
    """Return c with column_t = a_i + sum of c[k] source_{t-k}; empty if none fits.

    Only unbroken runs of periods count, where a shift by rows is one by the calendar.
    """
    usable = np.flatnonzero((column.behind >= 0) & (source.behind >= 0))
    sample = _spread(usable, _SEARCHED)
    for leads in _LEADS:
        rows = sample[source.ahead[sample] >= leads]
        depths = np.bincount(np.minimum(source.behind[rows], _DEEPEST))
        at_least = np.cumsum(depths[::-1])[::-1]
        enough = np.flatnonzero(at_least >= 2 * (np.arange(len(depths)) + leads) + 12)
        if not len(enough):
            break
        rows = _spread(rows[source.behind[rows] >= enough[-1]], _FITTED)
        found = _exact_fit(column, source, rows, np.arange(-leads, enough[-1] + 1))
        if found:
            rows = usable[source.behind[usable] >= max(found)]
            rows = _spread(rows[source.ahead[rows] >= -min(found)], _CHECKED)
            # A few jumps of a dummy may coincide by chance.
            if np.count_nonzero(column.values[rows]) >= 8:
                found = _exact_fit(column, source, rows, np.array(list(found)))
                if found:
                    return found
    return {}


def _spread(rows: Ints, most: int) -> Ints:
    if len(rows) <= most:
        return rows
    # The golden ratio keeps the sample out of step with the entities' lengths.
    return rows[(np.arange(most) * 0.6180339887498949 % 1 * len(rows)).astype(int)]


def _exact_fit(column: Changes, source: Changes, rows: Ints, lags: Ints) -> Shifts:
    target, design = column.values[rows], source.values[rows[:, None] - lags]
    target = target - target.mean()
    design = design - design.mean(axis=0)
    spread = target.std()
    sizes = design.std(axis=0)
    if spread <= 10 * column.rounding or sizes.max() <= 10 * source.rounding:
        return {}
    coef = np.linalg.lstsq(design, target, rcond=1e-10)[0]
    noise = column.rounding + np.linalg.norm(coef) * source.rounding
    error = (target - design @ coef).std()
    if error > min(_TOLERANCE * spread + noise, 0.05 * spread):
        return {}
    used = np.abs(coef) * sizes > _TOLERANCE * spread + 3 * error
    return dict(zip(lags[used].tolist(), coef[used].tolist(), strict=True))

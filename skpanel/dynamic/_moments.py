"""The transformations and instruments of difference and system GMM.

An instrument that an entity lacks is zero.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from .._numerics.arrays import Floats, Ints, run_bounds, take_or_nan
from .._numerics.iv.transformed import Transform, chunks, indicators
from .._panel import Panel


class Source(NamedTuple):
    """A variable whose lags are instruments, in all rows given."""

    name: str
    values: Floats
    first_lag: int


class Reach(NamedTuple):
    """For each equation, the run of rows given that may instrument it."""

    first: Ints
    length: Ints
    dates: Ints  # the code of the equation's period


def differences(levels: Panel) -> Transform:
    """Return the first differences, by the calendar."""
    (before,) = levels.lag_rows([1])
    rows = np.flatnonzero(before >= 0)
    identity = sparse.eye_array(levels.n_rows, format="csr")
    return Transform(rows, levels.entity.codes, identity[rows] - identity[before[rows]])


def orthogonal_deviations(levels: Panel) -> Transform:
    """Return the forward orthogonal deviations, over the rows that there are."""
    codes = levels.entity.codes
    ends = run_bounds(codes, levels.entity.n_levels)[codes + 1]
    later = ends - np.arange(levels.n_rows) - 1
    return Transform(np.flatnonzero(later), codes, later=later)


def reach(panel: Panel, here: Ints, nearest: int, deepest: int | None) -> Reach:
    """Find the rows from ``nearest`` to ``deepest`` periods before those ``here``."""
    numbers, codes = panel.period_numbers(), panel.time.codes
    offsets = panel.entity.codes.astype(np.int64) * len(numbers)
    span = int(np.ptp(numbers))
    deepest = span if deepest is None else min(deepest, span)
    first, end = (
        np.searchsorted(offsets + codes, offsets[here] + bounds[codes[here]])
        for bounds in (
            np.searchsorted(numbers, numbers - deepest),
            np.searchsorted(numbers, numbers - nearest, side="right"),
        )
    )
    return Reach(first, np.maximum(end - first, 0), codes[here])


def fewest_columns(found: Reach, collapse: bool) -> int:
    """Return a lower bound on the instruments, which is met on a balanced panel."""
    most = np.zeros(found.dates.max() + 1, dtype=found.length.dtype)
    np.maximum.at(most, found.dates, found.length)
    return int(most.max() if collapse else most.sum())


def past_levels(panel: Panel, values: Floats, found: Reach, collapse: bool) -> Any:
    """Return equations by instruments: one for each lag, or lag and period, seen."""
    numbers, codes = panel.period_numbers(), panel.time.codes
    starts = np.concatenate([[0], np.cumsum(found.length)])
    entries, columns = np.empty(starts[-1]), np.empty(starts[-1], dtype=np.int32)
    values = np.nan_to_num(values)
    known = pd.Index([], dtype=np.int64)
    for part in chunks(len(found.length), found.length.max()):
        count = found.length[part]
        span = slice(starts[part.start], starts[part.stop])
        rows = np.repeat(found.first[part] - starts[part], count)
        rows += np.arange(span.start, span.stop)
        dates = np.repeat(found.dates[part].astype(np.int64), count)
        if collapse:
            keys = numbers[dates] - numbers[codes[rows]]
        else:
            keys = dates * len(numbers) + codes[rows]
        local, distinct = pd.factorize(keys)
        known = known.append(pd.Index(distinct)).unique()
        entries[span] = values[rows]
        columns[span] = known.get_indexer(distinct)[local]
    matrix = sparse.csr_array(
        (entries, columns, starts.astype(np.int32 if starts[-1] < 2**31 else int)),
        (len(found.length), len(known)),
    )
    matrix.eliminate_zeros()
    return matrix


def past_change(panel: Panel, source: Source, places: Ints, collapse: bool) -> Any:
    """Return the level equation's instruments: the latest valid difference."""
    pair = panel.lag_rows([source.first_lag - 1, source.first_lag])
    newer, older = (take_or_nan(source.values, rows[places]) for rows in pair)
    change = np.nan_to_num(newer - older)
    keys = panel.time.codes[places]  # each row's column
    if collapse:
        keys = np.zeros_like(keys)
    return indicators(keys, keys.max() + 1, change)[:, np.unique(keys[change != 0])]


def side_by_side(parts: Sequence[Any], scale: Floats) -> Any:
    """Join sparse columns, and multiply each row by its ``scale``."""
    if not parts:
        return sparse.csr_array((len(scale), 0))
    starts = np.sum([part.indptr for part in parts], axis=0)
    kind = np.int32 if starts[-1] < 2**31 else np.int64
    entries, columns = np.empty(starts[-1]), np.empty(starts[-1], dtype=kind)
    # By pieces, since stacking makes two copies.
    for rows in chunks(len(scale), np.diff(starts).max()):
        piece = sparse.hstack([part[rows] for part in parts], format="csr")
        span = slice(starts[rows.start], starts[rows.stop])
        entries[span] = piece.data * np.repeat(scale[rows], np.diff(piece.indptr))
        columns[span] = piece.indices
    shape = len(scale), sum(part.shape[1] for part in parts)
    return sparse.csr_array((entries, columns, starts.astype(kind)), shape)

"""Array types, and sums over integer codes."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

# The names tell the reader the dtype; numpy's stubs lose it in arithmetic.
Floats = NDArray[Any]
Ints = NDArray[Any]
Bools = NDArray[Any]

WIDTH = 8  # how many floats the kernels treat as one vector
_BLOCK = 1 << 16


def blocks(n_rows: int, size: int = _BLOCK) -> Iterator[slice]:
    """Cut the rows into pieces, so that temporaries stay small and in cache."""
    return (slice(lo, min(lo + size, n_rows)) for lo in range(0, n_rows, size))


def level_sums(codes: Ints, values: Floats | None, n_levels: int) -> Floats:
    """Sum ``values`` by code; count the rows if there are no values."""
    sums = np.zeros(n_levels)
    for rows in blocks(len(codes)):
        np.add.at(
            sums, codes[rows].astype(np.intp), 1.0 if values is None else values[rows]
        )
    return sums


def ratio(top: Floats, bottom: Floats, otherwise: float = 0.0) -> Floats:
    """Divide, with ``otherwise`` where the divisor is not positive."""
    out = np.full(np.broadcast(top, bottom).shape, otherwise)
    return np.divide(top, bottom, out=out, where=bottom > 0)


def sum_of_squares(values: Floats, weights: Floats | None) -> float:
    """Return the weighted sum of squares, without a temporary."""
    if weights is None:
        return float(np.einsum("i,i->", values, values))
    return float(np.einsum("i,i,i->", values, values, weights))


def change_of_unit(weights: Floats | None, mean_in_fit: float) -> float:
    """Return the factor by which the unit of some weights differs from that in fit.

    Equal weights say nothing of the rows, so all of the difference is their unit.
    Unequal ones may well be larger or smaller than in fit, so it is taken as the
    nearest power of ten: one, unless they are in thousands or millions.
    """
    if weights is None or not len(weights):
        return 1 / mean_in_fit
    factor = float(weights.mean() / mean_in_fit)
    return factor if np.ptp(weights) == 0 else 10.0 ** round(np.log10(factor))


def explained(ssr: float, total: float) -> float:
    """Return an R², or NaN if there was nothing to explain."""
    return float(1 - ssr / total) if total > 0 else np.nan


def run_bounds(sorted_codes: Ints, n_levels: int) -> Ints:
    """Return where each code's run of rows starts, and where the last ends."""
    starts = np.flatnonzero(sorted_codes[1:] != sorted_codes[:-1]) + 1
    if len(starts) + 1 == n_levels:  # every code occurs
        return np.concatenate([[0], starts, [len(sorted_codes)]])
    targets = np.arange(n_levels + 1, dtype=sorted_codes.dtype)
    return np.searchsorted(sorted_codes, targets)


def parent_levels(codes: Ints, n_levels: int, coarser: Ints) -> Ints | None:
    """Return each level's code in ``coarser``, or None if a level spans several."""
    parent = np.zeros(n_levels, dtype=coarser.dtype)
    parent[codes] = coarser
    nested = all(
        np.array_equal(parent[codes[rows]], coarser[rows])
        for rows in blocks(len(codes))
    )
    return parent if nested else None


def take_or_nan(values: Floats, rows: Ints) -> Floats:
    """Take positions along the last axis, with NaN for -1."""
    return np.where(rows < 0, np.nan, values.take(rows, axis=-1))


def rows_of(bounds: Ints, entities: Ints) -> tuple[Ints, Ints]:
    """Return the rows of some entities, in turn, and the bounds among those rows."""
    starts = bounds[entities].astype(np.int64)
    lengths = bounds[entities + 1] - starts
    new_bounds = np.concatenate([[0], np.cumsum(lengths)])
    rows = np.arange(new_bounds[-1]) + np.repeat(starts - new_bounds[:-1], lengths)
    return rows, new_bounds


def rows_by_level(codes: Ints, n_levels: int) -> list[Ints]:
    """Return the rows of each level."""
    order = np.argsort(codes, kind="stable")
    return np.split(order, run_bounds(codes[order], n_levels)[1:-1])


def level_means(
    codes: Ints, values: Any, weights: Floats | None, n_levels: int
) -> tuple[Floats, Floats]:
    """Return the means of variables by level, and the levels' weights."""
    weight_sums = level_sums(codes, weights, n_levels)
    sums = [
        level_sums(codes, v if weights is None else v * weights, n_levels)
        for v in values
    ]
    return ratio(np.reshape(sums, (len(values), n_levels)), weight_sums), weight_sums

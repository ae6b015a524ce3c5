"""Correlations between entities, over the periods that each pair shares."""

import numpy as np

from .arrays import Floats, Ints, ratio, run_bounds
from .groups.paths import as_table

_BLOCK = 500


def pairwise_correlation_sum(
    values: Floats, entity: Ints, period: Ints
) -> tuple[float, int]:
    """Return the sum of root(shared periods) * correlation, and the pairs in it."""
    n_entities, n_periods = int(entity.max()) + 1, int(period.max()) + 1
    if len(values) == n_entities * n_periods:
        paths = values.reshape(n_entities, -1)
        paths = paths - paths.mean(axis=1, keepdims=True)
        norms = np.linalg.norm(paths, axis=1)
        count, total = int((norms > 0).sum()), ratio(paths, norms[:, None]).sum(axis=0)
        return np.sqrt(n_periods) * (total @ total - count) / 2, count * (
            count - 1
        ) // 2
    bounds = run_bounds(entity, n_entities)
    tables = [
        as_table(v, bounds, period, n_periods) for v in (np.ones(len(values)), values)
    ]
    total, count = 0.0, 0
    for i in range(0, n_entities, _BLOCK):
        seen, own = (table[i : i + _BLOCK].toarray() for table in tables)
        for j in range(i, n_entities, _BLOCK):
            met, other = (table[j : j + _BLOCK].toarray().T for table in tables)
            shared, sums = seen @ met, (own @ met, seen @ other)
            squares = own**2 @ met, seen @ other**2
            left, right = (
                q - ratio(s**2, shared) for q, s in zip(squares, sums, strict=True)
            )
            usable = (
                (shared > 1)
                & (left > 1e-14 * squares[0])
                & (right > 1e-14 * squares[1])
            )
            usable = np.triu(usable, 1) if i == j else usable
            products = (own @ other - ratio(sums[0] * sums[1], shared))[usable]
            total += products @ np.sqrt(shared[usable] / (left * right)[usable])
            count += int(usable.sum())
    return total, count

"""Correlations between entities, over the periods that each pair shares."""

import numpy as np
from scipy import sparse

from .arrays import Floats, Ints, ratio, rows_by_level, run_bounds
from .groups.paths import as_table

_BLOCK = 500
_ENTRIES = 4_000_000
# Multiplications, of which one core does 1e10 or more a second.
_MOST_WORK = 5e12


def pairwise_correlation_sum(
    values: Floats, entity: Ints, period: Ints
) -> tuple[float, int]:
    """Return the sum of root(shared periods) * correlation, and the pairs in it."""
    n_entities, n_periods = int(entity.max()) + 1, int(period.max()) + 1
    if len(values) == n_entities * n_periods:
        paths = values.reshape(n_entities, -1)
        paths = paths - paths.mean(axis=1, keepdims=True)
        norms = np.linalg.norm(paths, axis=1)
        count = int((norms > 0).sum())
        total = ratio(paths, norms[:, None]).sum(axis=0)
        n_pairs = count * (count - 1) // 2
        return np.sqrt(n_periods) * (total @ total - count) / 2, n_pairs
    bounds = run_bounds(entity, n_entities)
    tables = [
        as_table(v, bounds, period, n_periods) for v in (np.ones(len(values)), values)
    ]
    # Entities with the same periods have the same sum of those periods' random keys.
    keys = np.random.default_rng(0).integers(2**64, size=n_periods, dtype=np.uint64)
    keys = np.add.reduceat(keys[period], bounds[:-1])
    _, first, pattern = np.unique(keys, return_index=True, return_inverse=True)
    # What each way would cost, in multiplications.
    by_pairs = n_entities**2 / 2 * (600 + 3 * n_periods)
    by_patterns = len(first) * (
        n_entities * (400 + 3 * n_periods) + len(first) * n_periods * 150
    ) + 2e6 * len(first) * (1 + len(first) // _side(n_periods))
    if min(by_pairs, by_patterns) > _MOST_WORK:
        most = int(n_entities * (_MOST_WORK / by_pairs) ** 0.5)
        raise ValueError(
            f"{n_entities} entities with {len(first)} patterns of observed periods "
            "have too many pairs to correlate in a few minutes. Test a random sample "
            f"of at most {most} entities, or those that have no gaps."
        )
    if by_patterns < by_pairs:
        members = rows_by_level(pattern, len(first))
        return _sum_by_patterns(tables[0][first], tables[1], members)
    return _sum_by_pairs(tables)


def _side(n_periods: int) -> int:
    """Return how many patterns to cross at once."""
    return max(int((_ENTRIES / n_periods) ** 0.5), 1)


def _sum_by_patterns(
    seen: sparse.csr_array, values: sparse.csr_array, members: list[Ints]
) -> tuple[float, int]:
    """Sum over pairs of patterns, whose correlations add up to (sum z_i)'(sum z_j).

    A path z is standardised over the periods that the two patterns share.
    """
    side = _side(seen.shape[1])
    total = 0.0
    count = 0.0

    def standardised(own: slice, other: slice) -> tuple[Floats, Floats]:
        """Return the sums of z and their number, by own and other pattern."""
        met = seen[other].toarray()
        sums = np.zeros((len(members[own]), *met.shape))
        counts = np.zeros(sums.shape[:2])
        for k, mask in enumerate(seen[own].toarray()):
            both = met * mask
            entities = members[own][k]
            shared = both.sum(axis=1)
            step = _ENTRIES // 8 // max(both.shape) + 1
            for start in range(0, len(entities), step):
                paths = values[entities[start : start + step]].toarray()
                means = ratio(paths @ both.T, shared)
                squares = paths**2 @ both.T
                spread = squares - shared * means**2
                usable = (shared > 1) & (spread > 1e-14 * squares)
                scale = ratio(np.ones(1), np.sqrt(spread * usable))
                sums[k] += scale.T @ paths - (scale * means).sum(axis=0)[:, None]
                counts[k] += usable.sum(axis=0)
            sums[k] *= both
        return sums, counts

    for i in range(0, len(members), side):
        for j in range(i, len(members), side):
            rows, columns = slice(i, i + side), slice(j, j + side)
            left, n_left = standardised(rows, columns)
            right, n_right = (left, n_left) if i == j else standardised(columns, rows)
            products = np.einsum("pqt,qpt->pq", left, right)
            pairs = n_left * n_right.T
            if i == j:  # no entity pairs with itself, and each pair came twice
                selves = np.diag(np.diag(n_left))
                products, pairs = (products - selves) / 2, (pairs - selves) / 2
            shared = (seen[rows] @ seen[columns].T).toarray()
            total += float((np.sqrt(shared) * products).sum())
            count += pairs.sum()
    return total, int(count)


def _sum_by_pairs(tables: list[sparse.csr_array]) -> tuple[float, int]:
    """Correlate block with block; ``tables`` mark the rows, and hold their values."""
    n_entities = tables[0].shape[0]
    total = 0.0
    count = 0
    for i in range(0, n_entities, _BLOCK):
        seen, own = (table[i : i + _BLOCK].toarray() for table in tables)
        for j in range(i, n_entities, _BLOCK):
            met, other = (table[j : j + _BLOCK].toarray().T for table in tables)
            shared = seen @ met
            sums = (own @ met, seen @ other)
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

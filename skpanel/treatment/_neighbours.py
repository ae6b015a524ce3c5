"""Nearest neighbours with all ties, in work that does not grow with the ties."""

import numpy as np
from scipy import sparse

from .._numerics.arrays import Floats, Ints, ratio

_TIE = 1e-10  # in squared distance


class Neighbours:
    """For each target, the ``count`` nearest rows of the pool, and any as near.

    Points are rows by coordinates. Equal points are searched once. The pool's
    ``weights`` say how much each neighbour counts, and not who is one. Distances that
    differ by no more than the points' ``rounding`` are equal.
    """

    def __init__(
        self,
        targets: Floats,
        pool: Floats,
        count: int,
        caliper: float | None = None,
        weights: Floats | None = None,
        rounding: float = 0.0,
    ) -> None:
        pool_points, pool_codes = np.unique(pool, axis=0, return_inverse=True)
        target_points, target_codes = np.unique(targets, axis=0, return_inverse=True)
        # Which distinct point each row is at.
        self.pool_codes = pool_codes.ravel()
        self.target_codes = target_codes.ravel()
        self.weights = np.ones(len(pool)) if weights is None else weights
        n_rows = np.bincount(self.pool_codes)
        self.pairs = _pairs(
            target_points, pool_points, n_rows, count, caliper, rounding
        )
        self.sizes = self._sums(np.ones(len(pool)))  # neighbours by target
        self.totals = self._sums(self.weights)

    def _sums(self, values: Floats) -> Floats:
        return (self.pairs @ np.bincount(self.pool_codes, values))[self.target_codes]

    def mean(self, values: Floats) -> Floats:
        """Return for each target its neighbours' mean of some values of the pool."""
        return ratio(self._sums(values * self.weights), self.totals)

    def uses(self, weights: Floats, power: int = 1) -> Floats:
        """Return for each row of the pool the sum of its shares in the targets."""
        shares = ratio(weights, self.totals) ** power
        sums = self.pairs.T @ np.bincount(self.target_codes, shares)
        return sums[self.pool_codes] * self.weights**power


def _pairs(
    targets: Floats,
    pool: Floats,
    n_rows: Ints,
    count: int,
    caliper: float | None,
    rounding: float,
) -> sparse.csr_array:
    """Mark each target's neighbours among points that stand for ``n_rows`` each."""
    from sklearn.neighbors import KDTree

    tree = KDTree(pool)
    distances, nearest = tree.query(targets, min(count, len(pool)))
    # The radius reaches the point that brings the rows to ``count``.
    too_few = np.cumsum(n_rows[nearest], axis=1) < count
    last = too_few.sum(axis=1).clip(max=nearest.shape[1] - 1)
    radius = distances[np.arange(len(targets)), last]
    if caliper is not None:
        radius = np.minimum(radius, caliper)
    within = tree.query_radius(targets, np.sqrt(radius**2 + _TIE) + rounding)
    bounds = np.cumsum([0, *map(len, within)])
    entries = np.ones(bounds[-1]), np.concatenate(within), bounds
    return sparse.csr_array(entries, (len(targets), len(pool)))

"""Nearest neighbours with all ties, in work that does not grow with the ties."""

import numpy as np
from scipy import sparse

from .._numerics.arrays import Floats, ratio

_TIE = 1e-10  # in squared distance


class Neighbours:
    """For each target, the ``count`` nearest rows of the pool, and any as near.

    Points are rows by coordinates. Equal points are searched once.
    """

    def __init__(
        self, targets: Floats, pool: Floats, count: int, caliper: float | None = None
    ) -> None:
        from sklearn.neighbors import KDTree

        points, owner = np.unique(pool, axis=0, return_inverse=True)
        asked, asker = np.unique(targets, axis=0, return_inverse=True)
        self.owner, self.asker = owner.ravel(), asker.ravel()
        sizes, tree = np.bincount(self.owner), KDTree(points)
        distances, nearest = tree.query(asked, min(count, len(points)))
        last = (
            (np.cumsum(sizes[nearest], axis=1) < count)
            .sum(axis=1)
            .clip(max=nearest.shape[1] - 1)
        )
        reach = np.minimum(
            distances[np.arange(len(asked)), last],
            np.inf if caliper is None else caliper,
        )
        found = tree.query_radius(asked, np.sqrt(reach**2 + _TIE))
        bounds = np.cumsum([0, *map(len, found)])
        entries = np.ones(bounds[-1]), np.concatenate(found), bounds
        self.pairs = sparse.csr_array(entries, (len(asked), len(points)))
        self.sizes = (self.pairs @ sizes)[self.asker]

    def mean(self, values: Floats) -> Floats:
        """Return for each target its neighbours' mean of some values of the pool."""
        return ratio(
            (self.pairs @ np.bincount(self.owner, values))[self.asker], self.sizes
        )

    def uses(self, weights: Floats, power: int = 1) -> Floats:
        """Return for each row of the pool the sum of its shares in the targets."""
        shares = ratio(weights, self.sizes) ** power
        return (self.pairs.T @ np.bincount(self.asker, shares))[self.owner]

"""The rows' scores, in which groups that a fit lacks show as principal components."""

import numpy as np
from scipy import sparse

from ..arrays import Floats, ratio
from .fitting import Fitted


def bounded_scores(fitted: Fitted) -> Floats:
    """Return each row's score in its entity's path, in the unit of that entity's noise.

    It is bounded under Student noise, so neither wild rows nor noisy entities lead.
    """
    data = fitted.data
    weights = fitted.likelihood.row_information(fitted.point)
    weights /= data.by_row(data.sample.weights)
    means = ratio(data.by_entity(weights.sum(axis=0)), np.diff(data.bounds) - 1.0)
    return ratio((fitted.point.z * weights).sum(axis=0), data.by_row(np.sqrt(means)))


def leading_components(table: sparse.csr_array, count: int) -> Floats:
    """Return the entities' scores on the first principal components, uncentred."""
    from sklearn.utils.extmath import randomized_svd

    left, sizes, _ = randomized_svd(table, min(count, *table.shape), random_state=0)
    return left * sizes

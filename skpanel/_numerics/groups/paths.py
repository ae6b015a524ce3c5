"""Entities' residual paths, and their distances to the groups' paths."""

import numpy as np
from scipy import sparse

from ..arrays import Floats, Ints, ratio


def as_table(
    values: Floats, bounds: Ints, period: Ints, n_periods: int
) -> sparse.csr_array:
    """Arrange sorted rows as entities by periods, without a copy of the values."""
    indices = np.asarray(period, dtype=np.int32), np.asarray(bounds, dtype=np.int32)
    return sparse.csr_array((values, *indices), shape=(len(bounds) - 1, n_periods))


def distances(
    residuals: Floats,
    weights: Floats | None,
    bounds: Ints,
    period: Ints,
    paths: Floats,
    entity_effects: bool,
) -> Floats:
    """Return each entity's sum of squares about each of the paths, periods by groups.

    With entity effects its level is fitted again, over its own periods.
    """
    weights = np.ones(len(residuals)) if weights is None else weights
    weight_sums, first, second = (
        as_table(values, bounds, period, len(paths))
        for values in (weights, weights * residuals, weights * residuals**2)
    )
    squares = second.sum(axis=1)[:, None] - 2 * (first @ paths) + weight_sums @ paths**2
    if entity_effects:
        sums = first.sum(axis=1)[:, None] - weight_sums @ paths
        squares -= ratio(sums**2, weight_sums.sum(axis=1)[:, None])
    return squares

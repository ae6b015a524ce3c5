"""A covariance that is estimated, pair by pair, from a table with gaps."""

import numpy as np

from ..._numerics.arrays import Floats, Ints, ratio, rows_by_level
from ..._results.hypothesis import quadratic_form


def pairwise_products(table: Floats, seen: Floats) -> Floats:
    """Return the mean product of each pair of rows, over the columns that have both."""
    return ratio(table @ table.T, seen @ seen.T, np.nan)


def patterns_of(seen: Floats) -> list[tuple[Ints, Ints]]:
    """Return each pattern of presence, as its rows and the columns that have it."""
    patterns, codes = np.unique(seen, axis=1, return_inverse=True)
    columns = rows_by_level(codes.ravel(), patterns.shape[1])
    return [
        (np.flatnonzero(p), which) for p, which in zip(patterns.T, columns, strict=True)
    ]


def root_of(matrix: Floats, what: str, remedy: str) -> Floats:
    """Return the Cholesky factor of an estimated covariance, or refuse it."""
    if len(matrix) and np.isnan(quadratic_form(np.ones(len(matrix)), matrix)):
        raise ValueError(f"The covariance of {what} is not positive definite. {remedy}")
    return np.linalg.cholesky(matrix)

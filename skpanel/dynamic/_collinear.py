"""Find collinear regressors early, so that they supply no instruments either."""

import numpy as np

from .._numerics.arrays import Bools, Floats
from .._numerics.least_squares import independent, triangular_factor
from .._steps.tolerances import rounding


def rounding_tolerances(x: Floats, total_weight: float) -> Floats:
    """Return the norm of each variable's rounding, on rows of some total weight."""
    return np.sqrt(total_weight) * np.array([rounding(values) for values in x])


def distinct_columns(
    x: Floats, weights: Floats | None, rank_tolerances: Floats, priority: Floats
) -> Bools:
    """Mark the variables that add to those of a higher priority, and to earlier ones.

    A twin of an endogenous regressor is endogenous, so it must not replace it.
    """
    order = np.argsort(-priority.astype(int), kind="stable")
    identified = np.zeros(len(x), dtype=bool)
    if len(x):
        identified[order] = independent(
            triangular_factor(x[order], weights), rank_tolerances[order]
        )[0]
    return identified

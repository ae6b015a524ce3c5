"""Which regressors stay, so that those left out are no instruments either."""

import numpy as np

from .._numerics.arrays import Bools, Floats
from .._numerics.least_squares import independent, triangular_factor


def rounding(values: Floats) -> float:
    """Return the error, in root mean square, that storing a variable may have made."""
    values = values[~np.isnan(values)]
    if not len(values):
        return 0.0
    with np.errstate(over="ignore"):
        single = (values.astype(np.float32) == values).all()
    # Whole numbers and their quarters are exact in single precision too.
    single = single and bool((values[np.abs(values) < 2**24] % 0.25).any())
    return float((1e-7 if single else 1e-15) * np.sqrt(np.mean(values**2)))


def rounding_tolerances(x: Floats, total_weight: float) -> Floats:
    """Return the norm of each variable's rounding, on rows of some total weight."""
    return np.sqrt(total_weight) * np.array([rounding(values) for values in x])


def distinct_columns(
    x: Floats, weights: Floats | None, rank_tolerances: Floats, roles: Floats
) -> Bools:
    """Mark the variables that add to those of a higher role, and to earlier ones.

    A twin of an endogenous regressor is endogenous, so it must not replace it.
    """
    order = np.argsort(-roles.astype(int), kind="stable")
    identified = np.zeros(len(x), dtype=bool)
    if len(x):
        identified[order] = independent(
            triangular_factor(x[order], weights), rank_tolerances[order]
        )[0]
    return identified

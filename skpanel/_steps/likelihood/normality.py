"""Warn where an estimate rests on normal errors, and they are plainly not."""

import numpy as np

from ..._numerics.arrays import Bools, Floats
from ..._numerics.least_squares import least_squares
from .equations import Equation

_MOST_KURTOSIS = 20.0


def normality_warnings(
    equation: Equation, y: Floats, rows: Bools, remedy: str
) -> list[str]:
    """Judge the least-squares residuals of some rows by their kurtosis."""
    assert equation.index.design is not None
    values = np.vstack([equation.index.design[:, rows], y[rows]])
    squares = least_squares(values, None, np.zeros(len(values) - 1)).residuals ** 2
    if not squares.mean() > 0:
        return []
    kurtosis = np.mean((squares / squares.mean()) ** 2)
    if kurtosis <= _MOST_KURTOSIS:
        return []
    return [
        f"The residuals have a kurtosis of {kurtosis:.0f}, against 3 for normal ones. "
        "This model rests on normal errors, so its estimates may be far off, whatever "
        f"their standard errors. Look for outliers, transform y, or {remedy}."
    ]

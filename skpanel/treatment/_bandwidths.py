"""The bandwidths of least mean squared error at a cutoff.

The rules are those of Calonico, Cattaneo, Farrell and Titiunik (2017).
"""

from dataclasses import replace
from math import factorial
from typing import NamedTuple

import numpy as np

from .._numerics.arrays import Floats, ratio
from ._local import Side, effect_gradient, net_of_covariates

_PILOT = 2.576  # the triangular kernel's rule of thumb
_NORMAL_IQR = 1.349  # in standard deviations
_REPEATED = 0.2  # if this share of a side's rows repeat a value, it has mass points,
_LEAST_VALUES = 10  # and the pilot bandwidths hold at least so many distinct values
_JUST_OVER = 1 + 1e-9  # since a row right at the bandwidth has no weight


class _ErrorTerms(NamedTuple):
    """One side's part in the mean squared error of a derivative at the cutoff."""

    variance: float
    bias: float
    regulariser: float  # three times the variance of the estimated bias


def best_bandwidths(sides: list[Side], n_outcomes: int) -> tuple[float, float]:
    """Return the bandwidths of least mean squared error, for the jump and for its bias.

    Each is (V / (B² + R))^(1 / (2 order + 3)). The bias B comes from the bandwidth one
    order higher, and R, three times its variance, keeps the result finite.
    """
    if n_outcomes > 1 and any(np.ptp(side.values[1]) == 0 for side in sides):
        # With full compliance on a side, the ratio there has no derivative.
        sides = [replace(s, values=np.delete(s.values, 1, axis=0)) for s in sides]
        n_outcomes = 1
    distinct = [np.unique(np.abs(side.x)) for side in sides]
    widest = float(max(values[-1] for values in distinct))
    narrowest = _narrowest(sides, distinct)
    pilot = _PILOT * _spread(sides) * sum(map(len, distinct)) ** -0.2
    pilot = max(min(pilot, widest), narrowest)

    def best(order: int, derivative: int, higher: list[float], regular: bool) -> float:
        left, right = (
            _error_terms(side, n_outcomes, order, derivative, pilot, width)
            for side, width in zip(sides, higher, strict=True)
        )
        squared_bias = np.square(right.bias - left.bias)
        if regular:
            squared_bias += left.regulariser + right.regulariser
        variance = np.array([left.variance + right.variance])
        width = ratio(variance, squared_bias, np.inf)[0] ** (1 / (2 * order + 3))
        return min(width, widest)

    whole_sides = [values[-1] * _JUST_OVER for values in distinct]
    for_cubic = max(best(3, 3, whole_sides, regular=False), narrowest)
    for_bias = best(2, 2, [for_cubic, for_cubic], regular=True)
    for_jump = best(1, 0, [for_bias, for_bias], regular=True)
    return float(for_jump), float(for_bias)


def _spread(sides: list[Side]) -> float:
    """Return the standard deviation of x, or its quartiles' estimate if smaller."""
    x = np.concatenate([side.x for side in sides])
    quartiles = np.quantile(x, [0.25, 0.75], method="averaged_inverted_cdf")
    return min(x.std(ddof=1), np.diff(quartiles).item() / _NORMAL_IQR or np.inf)


def _narrowest(sides: list[Side], distinct: list[Floats]) -> float:
    """Return the least pilot bandwidth, which is 0 unless there are mass points."""
    pairs = zip(sides, distinct, strict=True)
    if any(len(values) <= (1 - _REPEATED) * len(side.x) for side, values in pairs):
        return max(values[:_LEAST_VALUES][-1] for values in distinct) * _JUST_OVER
    return 0.0


def _error_terms(
    side: Side, n_outcomes: int, order: int, derivative: int, pilot: float, wide: float
) -> _ErrorTerms:
    """Take the variance from a fit at ``pilot``, and the bias from one at ``wide``."""
    near = side.within(pilot)
    local = near.fit(order, pilot)
    weights = local.coef_weights[derivative]
    gradient = effect_gradient(
        net_of_covariates([local], n_outcomes),
        near.values @ weights * factorial(derivative),
    )
    terms = near.variance_terms(weights * near.residuals(local, gradient), order + 1)
    variance = (2 * derivative + 1) * pilot ** (2 * derivative + 1) * np.sum(terms**2)

    # The bias is a constant of the kernel times the next order's coefficient.
    power = order + 1 - derivative
    constant = weights @ near.x ** (order + 1) / pilot**power
    far = side.within(wide)
    higher = far.fit(order + 1, wide)
    weights = constant * higher.coef_weights[-1] * np.sqrt(2 * power)
    bias = weights @ (gradient @ far.values)
    terms = far.variance_terms(weights * far.residuals(higher, gradient), order + 2)
    return _ErrorTerms(variance, bias, 3 * np.sum(terms**2))

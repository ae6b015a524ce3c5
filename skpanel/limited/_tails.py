"""The mean of a truncated normal, where the textbook formula loses its digits.

That formula adds s (phi(low) - phi(high)) / probability to the index. Far beyond a
limit the two nearly cancel, and between close limits the ratio is 0 / 0. Here the mean
is measured from the limit instead, or from the middle of the limits.
"""

import numpy as np

from .._numerics.likelihood import jets
from .._numerics.likelihood.jets import Jet

_FAR = 6.0  # standard deviations from the index to the nearer limit
_DEPTH = 24  # of the continued fraction, which gives every digit from there on
_FLAT = 0.01  # half the limits' distance times the log density's slope, or times 1


def accurate_mean(
    textbook: Jet, index: Jet, log_sd: Jet, bounds: tuple[float, float]
) -> Jet:
    """Return the mean within the limits: the ``textbook`` one in the ordinary rows."""
    lower, upper = bounds
    sd = np.exp(log_sd.value)
    low, high = (lower - index.value) / sd, (upper - index.value) / sd
    half_width = (upper - lower) / (2 * sd)
    flat = half_width * np.maximum(np.abs(low + high) / 2, 1.0) < _FLAT
    conditions = [flat, low > _FAR, high < -_FAR]
    if not any(np.any(rows) for rows in conditions):
        return textbook
    forms = [
        lambda textbook, *_: textbook,
        lambda _, *indexes: _nearly_uniform(lower, upper, *indexes),
        lambda _, *indexes: _beyond(lower, upper, *indexes),
        lambda _, *indexes: _beyond(upper, lower, *indexes),
    ]
    cases = np.select(conditions, [1, 2, 3])
    return jets.by_case(cases, forms, textbook, index, log_sd)


def _nearly_uniform(lower: float, upper: float, index: Jet, log_sd: Jet) -> Jet:
    """Expand in the standardised half width d, about the standardised middle c.

    The mean lies s c d² (1 - (c² + 2) d² / 15) / 3 below the middle.
    """
    middle, half_width = (lower + upper) / 2, (upper - lower) / 2
    precision = jets.exp(-log_sd)
    d = precision * half_width
    cd = (middle - index) * precision * d
    return middle - cd * (1.0 - (cd * cd + d * d * 2.0) * (1 / 15)) * (half_width / 3)


def _beyond(near: float, far: float, index: Jet, log_sd: Jet) -> Jet:
    """Return the mean for an index well outside the limits, past the ``near`` one."""
    sign = 1.0 if far > near else -1.0
    precision = jets.exp(-log_sd)
    a = (near - index) * precision * sign
    if np.isinf(far):
        excess = _mean_excess(a)
    else:
        excess = _mean_excess_within(a, precision * abs(far - near))
    return jets.exp(log_sd) * excess * sign + near


def _mean_excess(a: Jet) -> Jet:
    """Return E(Z - a | Z > a) for a standard normal Z and a large a.

    The ratio of the excess's kth moment to the one before is r_k = k / (a + r_(k+1)),
    which is the Mills ratio's continued fraction. The mean's derivatives in a are minus
    the variance, and the third central moment.
    """
    r3 = 0.0
    for k in range(_DEPTH, 2, -1):
        r3 = k / (a.value + r3)
    r2 = 2 / (a.value + r3)
    mean = 1 / (a.value + r2)
    variance = mean * (r2 - mean)
    third = mean * (r2 * r3 - 3 * mean * r2 + 2 * mean**2)
    return jets.chain(mean, [a], [-variance], {(0, 0): third})


def _mean_excess_within(a: Jet, width: Jet) -> Jet:
    """Return E(Z - a | a < Z < b), where b = a + width.

    With e the `_mean_excess` and q = P(Z > b | Z > a), it is (e(a) - q (width + e(b)))
    / (1 - q). Each tail's probability is phi(z) / (z + e(z)).
    """
    b = a + width
    over_a = _mean_excess(a)
    over_b = _mean_excess(b)
    density_ratio = jets.exp(width * (a + b) * -0.5)
    q = density_ratio * (a + over_a) * jets.power(b + over_b, -1)
    return (over_a - q * (width + over_b)) * jets.power(1.0 - q, -1)

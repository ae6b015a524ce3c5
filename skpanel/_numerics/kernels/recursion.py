"""One-step forecast errors of series that have a free level and a random slope.

The filter of `kalman` leaves v = c * level + s * slope + white noise. Here the level
and the slope are estimated from the earlier rows alone, so each innovation holds the
news of one row, and an outlier stays out of the rows before it:

    error = v - c * level - s * slope;  z = error * SHRINK
    level += LEVEL_GAIN * error;  slope += SLOPE_GAIN * error

An entity's first row only fixes its level, and has z = 0.
"""

import numpy as np

from ..arrays import WIDTH, Floats, Ints
from .jit import kernel
from .kalman import FADE, GAIN, ROOT, SCALE, SLOPE
from .lanes import gather, load, scatter, spread
from .level_passes import add_to

LEVEL, LEVEL_GAIN, SLOPE_GAIN, SHRINK = range(4)


@kernel
def prepare_gains(
    bounds: Ints, steps: Floats, trend: float, gains: Floats, log_jacobians: Floats
) -> None:
    """Fill ``gains``, and each entity's log of |dz / d(its differences)|."""
    for i in range(log_jacobians.size):
        state = 0.0
        log_jacobian = 0.0
        product = 1.0
        # The covariance of the errors in the estimated level and slope.
        levels, both, slopes = 0.0, 0.0, trend
        for j in range(bounds[i], bounds[i + 1]):
            state *= steps[j, FADE]
            news = steps[j, ROOT] - state
            state += steps[j, GAIN] * news
            c = news * steps[j, SCALE]
            s = steps[j, SLOPE]
            gains[j, LEVEL] = c
            if j == bounds[i]:
                gains[j, LEVEL_GAIN] = 1 / c
                gains[j, SLOPE_GAIN] = 0.0
                gains[j, SHRINK] = 0.0
                levels = (1 + s * s * trend) / (c * c)
                both = -s * trend / c
                continue
            on_level = levels * c + both * s
            on_slope = both * c + slopes * s
            precision = 1 / (1 + c * on_level + s * on_slope)
            gains[j, LEVEL_GAIN] = on_level * precision
            gains[j, SLOPE_GAIN] = on_slope * precision
            gains[j, SHRINK] = np.sqrt(precision)
            levels -= on_level * on_level * precision
            both -= on_level * on_slope * precision
            slopes -= on_slope * on_slope * precision
            product *= steps[j, ROOT] * steps[j, SCALE] * gains[j, SHRINK]
            if not 1e-200 < product < 1e200:
                log_jacobian += np.log(product)
                product = 1.0
        log_jacobians[i] = log_jacobian + np.log(product)


@kernel
def innovate(
    bounds: Ints,
    steps: Floats,
    gains: Floats,
    values: Floats,
    codes: Ints,
    table: Floats,
    out: Floats,
) -> None:
    """Write z for at most ``WIDTH`` series: ``values``, or else ``table[codes]``."""
    for i in range(bounds.size - 1):
        state, level, slope = spread(0.0), spread(0.0), spread(0.0)
        for j in range(bounds[i], bounds[i + 1]):
            u = gather(values, j) if values.size else load(table, codes[j] * WIDTH)
            state = spread(steps[j, FADE]) * state
            news = spread(steps[j, ROOT]) * u - state
            state = state + spread(steps[j, GAIN]) * news
            error = spread(steps[j, SCALE]) * news - spread(gains[j, LEVEL]) * level
            error = error - spread(steps[j, SLOPE]) * slope
            level = level + spread(gains[j, LEVEL_GAIN]) * error
            slope = slope + spread(gains[j, SLOPE_GAIN]) * error
            scatter(out, j, spread(gains[j, SHRINK]) * error)


@kernel
def innovate_transposed(
    bounds: Ints, steps: Floats, gains: Floats, z: Floats, codes: Ints, sums: Floats
) -> None:
    """Add A'z to ``sums[codes]``, where A is the map of `innovate`."""
    for i in range(bounds.size - 1):
        state, level, slope = spread(0.0), spread(0.0), spread(0.0)
        for j in range(bounds[i + 1] - 1, bounds[i] - 1, -1):
            error = spread(gains[j, SHRINK]) * gather(z, j)
            error = error + spread(gains[j, LEVEL_GAIN]) * level
            error = error + spread(gains[j, SLOPE_GAIN]) * slope
            level = level - spread(gains[j, LEVEL]) * error
            slope = slope - spread(steps[j, SLOPE]) * error
            news = spread(steps[j, SCALE]) * error + spread(steps[j, GAIN]) * state
            state = spread(steps[j, FADE]) * (state - news)
            add_to(sums, codes[j], spread(steps[j, ROOT]) * news)


@kernel
def integrate(steps: Floats, gains: Floats, z: Floats, out: Floats) -> None:
    """Undo `innovate` on one entity's rows, for series that start at zero."""
    for k in range(len(z)):
        state, level, slope = 0.0, 0.0, 0.0
        out[k, 0] = 0.0
        for j in range(1, len(steps)):
            error = z[k, j] / gains[j, SHRINK]
            v = error + gains[j, LEVEL] * level + steps[j, SLOPE] * slope
            news = v / steps[j, SCALE]
            state *= steps[j, FADE]
            out[k, j] = (state + news) / steps[j, ROOT]
            state += steps[j, GAIN] * news
            level += gains[j, LEVEL_GAIN] * error
            slope += gains[j, SLOPE_GAIN] * error


@kernel
def integrate_transposed(steps: Floats, gains: Floats, u: Floats, out: Floats) -> None:
    """Apply the transpose of `integrate`."""
    for k in range(len(u)):
        state, level, slope = 0.0, 0.0, 0.0
        out[k, 0] = 0.0
        for j in range(len(steps) - 1, 0, -1):
            own = u[k, j] / steps[j, ROOT]
            v = (own + steps[j, GAIN] * state) / steps[j, SCALE]
            state = steps[j, FADE] * (state + own)
            error = v + gains[j, LEVEL_GAIN] * level + gains[j, SLOPE_GAIN] * slope
            level += gains[j, LEVEL] * v
            slope += steps[j, SLOPE] * v
            out[k, j] = error / gains[j, SHRINK]


@kernel
def last_states(
    bounds: Ints, steps: Floats, gains: Floats, clock: Floats, u: Floats, out: Floats
) -> None:
    """Write each entity's trend line at its last row, its slope, and its AR term."""
    for i in range(len(out)):
        lo, hi = bounds[i], bounds[i + 1]
        state, level, slope, middle = 0.0, 0.0, 0.0, 0.0
        for j in range(lo, hi):
            middle += clock[j] / (hi - lo)
            state *= steps[j, FADE]
            news = steps[j, ROOT] * u[j] - state
            state += steps[j, GAIN] * news
            error = steps[j, SCALE] * news - gains[j, LEVEL] * level
            error -= steps[j, SLOPE] * slope
            level += gains[j, LEVEL_GAIN] * error
            slope += gains[j, SLOPE_GAIN] * error
        state = 0.0
        for j in range(lo, hi):
            left = steps[j, ROOT] * (u[j] - level) - slope * (clock[j] - middle)
            state *= steps[j, FADE]
            state += steps[j, GAIN] * (left - state)
        out[i, 0] = level + slope * (clock[hi - 1] - middle)
        out[i, 1] = slope
        out[i, 2] = state

"""The Kalman filter of serially correlated errors, and the passes that use it.

Rows are sorted by entity and period. A row of ``steps`` holds the constants below.
The filter turns z into innovations v of variance one:

    forecast = FADE * state;  news = ROOT * z - forecast
    state = forecast + GAIN * news;  v = news * SCALE

An entity's trend is one random slope, so it shrinks v along one direction, SLOPE.
Its level, and any loadings, are projected out: they are the columns of ``basis``.
"""

from typing import Any

import numpy as np

from ..arrays import WIDTH, Floats, Ints
from .jit import inlined, kernel
from .lanes import gather, load, scatter, spread, store
from .level_passes import add_to

ROOT, FADE, GAIN, SCALE, SLOPE = range(5)


@kernel
def prepare(
    bounds: Ints,
    clock: Floats,
    nugget: float,
    rho: float,
    trend: float,
    steps: Floats,
    shrink: Floats,
    basis: Floats,
) -> float:
    """Fill ``steps``, whose ROOT is given, ``shrink``, and the level's ``basis``.

    Returns the log-determinant of the covariance, on what the level leaves.
    """
    stationary = 1 / (1 - rho)
    log_determinant = 0.0
    for i in range(shrink.size):
        lo, hi = bounds[i], bounds[i + 1]
        middle, total_weight = 0.0, 0.0
        for j in range(lo, hi):
            middle += clock[j] / (hi - lo)
            total_weight += steps[j, ROOT] ** 2
        state_variance = stationary
        slope = 0.0
        level = 0.0
        product = 1.0
        slopes, both, levels = 0.0, 0.0, 0.0  # the sums of s s, s c and c c
        for j in range(lo, hi):
            gap = clock[j] - clock[j - 1] if j > lo else 0.0
            fade = rho if gap == 1 else rho**gap
            # The variance of the AR(1) part, given the earlier rows.
            state_variance = fade**2 * state_variance + stationary * (1 - fade**2)
            variance = state_variance + nugget
            gain = state_variance / variance
            scale = 1 / np.sqrt(variance)
            state_variance *= 1 - gain
            # The trend and the level pass through the filter like data.
            s = clock[j] - middle - fade * slope
            c = steps[j, ROOT] - fade * level
            slope, level = fade * slope + gain * s, fade * level + gain * c
            s, c = s * scale, c * scale
            slopes, both, levels = slopes + s * s, both + s * c, levels + c * c
            steps[j, FADE], steps[j, GAIN] = fade, gain
            steps[j, SCALE], steps[j, SLOPE] = scale, s
            if basis.shape[1]:
                basis[j, 0] = c
            product *= variance
            if not 1e-200 < product < 1e200:
                log_determinant = log_determinant + np.log(product)
                product = 1.0
        # (I + trend s s')^(-1/2) = I - shrink s s'.
        root = np.sqrt(1 + trend * slopes)
        shrink[i] = trend / (root * (1 + root))
        product *= root**2
        if basis.shape[1]:
            levels -= trend * both**2 / root**2
            product *= levels / total_weight
            for j in range(lo, hi):
                basis[j, 0] -= shrink[i] * both * steps[j, SLOPE]
                basis[j, 0] /= np.sqrt(levels)
        log_determinant += np.log(product)
    return log_determinant


@inlined
def _remove(
    scratch: Floats, table: Floats, k: int, lo: int, n: int, share: Any
) -> None:
    """Subtract from v ``share`` times its product with a column, times that column."""
    total = spread(0.0)
    for j in range(n):
        total = total + spread(table[lo + j, k]) * load(scratch, j * WIDTH)
    total = total * spread(share)
    for j in range(n):
        v = load(scratch, j * WIDTH) - spread(table[lo + j, k]) * total
        store(scratch, j * WIDTH, v)


@kernel
def whiten(
    bounds: Ints,
    steps: Floats,
    shrink: Floats,
    basis: Floats,
    values: Floats,
    codes: Ints,
    effects: Floats,
    out: Floats,
    sums: Floats,
    scratch: Floats,
) -> None:
    """For z = values - effects: write A z to ``out``, and add A'A z to ``sums``.

    ``values`` and ``out`` hold at most ``WIDTH`` variables, and ``codes`` picks rows
    of ``effects`` and ``sums``. Whichever of the four is empty is left out.
    """
    for i in range(shrink.size):
        lo = bounds[i]
        n = bounds[i + 1] - bounds[i]
        state = spread(0.0)
        for j in range(lo, lo + n):
            z = gather(values, j) if values.size else spread(0.0)
            for a in range(codes.shape[0] if effects.size else 0):
                z = z - load(effects, codes[a, j] * WIDTH)
            state = spread(steps[j, FADE]) * state
            news = spread(steps[j, ROOT]) * z - state
            state = state + spread(steps[j, GAIN]) * news
            store(scratch, (j - lo) * WIDTH, spread(steps[j, SCALE]) * news)
        _remove(scratch, steps, SLOPE, lo, n, shrink[i])
        for k in range(basis.shape[1]):
            _remove(scratch, basis, k, lo, n, 1.0)
        for j in range(n if out.size else 0):
            scatter(out, lo + j, load(scratch, j * WIDTH))
        if not sums.size:
            continue
        # The same steps, transposed and in reverse.
        _remove(scratch, steps, SLOPE, lo, n, shrink[i])
        state = spread(0.0)
        for j in range(lo + n - 1, lo - 1, -1):
            news = spread(steps[j, SCALE]) * load(scratch, (j - lo) * WIDTH)
            news = news + spread(steps[j, GAIN]) * state
            state = spread(steps[j, FADE]) * (state - news)
            for a in range(codes.shape[0]):
                add_to(sums, codes[a, j], spread(steps[j, ROOT]) * news)


@kernel
def path_costs(
    bounds: Ints,
    steps: Floats,
    shrink: Floats,
    basis: Floats,
    residuals: Floats,
    period: Ints,
    paths: Floats,
    costs: Floats,
) -> None:
    """Write |A (residuals - path)|² for ``WIDTH`` paths, with no loadings."""
    for i in range(shrink.size):
        state = spread(0.0)
        squares = spread(0.0)
        on_slope = spread(0.0)
        on_level = spread(0.0)
        slopes = 0.0
        both = 0.0
        for j in range(bounds[i], bounds[i + 1]):
            z = spread(residuals[j]) - load(paths, period[j] * WIDTH)
            state = spread(steps[j, FADE]) * state
            news = spread(steps[j, ROOT]) * z - state
            state = state + spread(steps[j, GAIN]) * news
            v = spread(steps[j, SCALE]) * news
            s = steps[j, SLOPE]
            c = basis[j, 0] if basis.shape[1] else 0.0
            squares = squares + v * v
            on_slope = on_slope + spread(s) * v
            on_level = on_level + spread(c) * v
            slopes = slopes + s * s
            both = both + s * c
        on_level = on_level - spread(shrink[i] * both) * on_slope
        lost = spread(shrink[i] * (2 - shrink[i] * slopes)) * on_slope * on_slope
        store(costs, i * WIDTH, squares - lost - on_level * on_level)


@kernel
def precision_parts(
    bounds: Ints, steps: Floats, shrink: Floats, basis: Floats, parts: Floats
) -> None:
    """Write by row four numbers d, x, a, c, from which P = A'A follows.

    P_tt = d_t - a_t² - c_t². For s < t, P_st = ROOT_s GAIN_s m x_t - a_s a_t - c_s c_t,
    where m multiplies FADE (1 - GAIN) over the rows between them.
    """
    for i in range(shrink.size):
        slopes, both = 0.0, 0.0
        for j in range(bounds[i], bounds[i + 1]):
            slopes += steps[j, SLOPE] ** 2
            both += steps[j, SLOPE] * basis[j, 0] if basis.shape[1] else 0.0
        lost = np.sqrt(shrink[i] * (2 - shrink[i] * slopes))
        later, slope, level = 0.0, 0.0, 0.0  # what the later rows know of the state
        for j in range(bounds[i + 1] - 1, bounds[i] - 1, -1):
            root, fade = steps[j, ROOT], steps[j, FADE]
            gain, scale, s = steps[j, GAIN], steps[j, SCALE], steps[j, SLOPE]
            parts[j, 0] = root**2 * (scale**2 + gain**2 * later)
            parts[j, 1] = root * fade * (gain * (1 - gain) * later - scale**2)
            later = fade**2 * (scale**2 + (1 - gain) ** 2 * later)
            c = basis[j, 0] - shrink[i] * both * s if basis.shape[1] else 0.0
            a = scale * lost * s + gain * slope
            c = scale * c + gain * level
            slope, level = fade * (slope - a), fade * (level - c)
            parts[j, 2], parts[j, 3] = root * a, root * c


@kernel
def move_entities(
    bounds: Ints,
    steps: Floats,
    parts: Floats,
    period: Ints,
    weighted: Floats,
    old: Ints,
    new: Ints,
    systems: Floats,
    sums: Floats,
) -> None:
    """Move each entity's P and P z from its ``old`` group, if any, to its ``new`` one.

    ``systems`` gets lower triangles, groups by periods by periods.
    """
    for i in range(new.size):
        for side in range(0 if old[i] >= 0 else 1, 0 if old[i] == new[i] else 2):
            g = new[i] if side else old[i]
            sign = 2.0 * side - 1.0
            for j in range(bounds[i], bounds[i + 1]):
                t = period[j]
                carried = sign * parts[j, 1]
                a, c = sign * parts[j, 2], sign * parts[j, 3]
                for k in range(weighted.shape[1]):
                    sums[g, t, k] += sign * weighted[j, k]
                systems[g, t, t] += (
                    sign * parts[j, 0] - a * parts[j, 2] - c * parts[j, 3]
                )
                for m in range(j - 1, bounds[i] - 1, -1):
                    entry = steps[m, ROOT] * steps[m, GAIN] * carried
                    systems[g, t, period[m]] += (
                        entry - a * parts[m, 2] - c * parts[m, 3]
                    )
                    carried *= steps[m, FADE] * (1 - steps[m, GAIN])

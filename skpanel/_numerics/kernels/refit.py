"""Least squares for the slopes and effects, given the partition."""

import numpy as np

from ..arrays import WIDTH, Floats
from ..groups.workspace import (
    PERIOD_SYSTEM,
    PIVOT,
    STALE,
    WEIGHT_SUM,
    Data,
    State,
    Work,
)
from .jit import reduction, step
from .lanes import load, spread, store

_MAX_STEPS = 500


@reduction
def _factor_row(square: Floats, row: int, scale: float) -> None:
    """Extend a Cholesky factor by one row, keeping the inverse on the diagonal.

    An unknown that earlier ones determine gets 0 there, and so solves to 0.
    """
    for col in range(row + 1):
        value = square[row, col]
        for k in range(col):
            value -= square[row, k] * square[col, k]
        if col < row:
            square[row, col] = value * square[col, col]
        elif scale > 0 and value > PIVOT * scale:
            square[row, row] = 1.0 / np.sqrt(value)
        else:
            square[row, row] = 0.0


@reduction
def _solve(square: Floats, x: Floats, n: int) -> None:
    """Solve in place with the first n rows of the factor."""
    for row in range(n):
        value = x[row]
        for k in range(row):
            value -= square[row, k] * x[k]
        x[row] = value * square[row, row]
    for back in range(n):
        row = np.uint32(n - 1 - back)
        value = x[row] * square[row, row]
        x[row] = value
        for k in range(row):
            x[k] -= square[row, k] * value


@step
def refit_paths(data: Data, state: State, work: Work) -> None:
    """Solve for each variable's effects from its sums, without a pass over the rows."""
    sums = state.sums
    means = state.means
    between = state.between
    square = work.square
    cells = state.cells
    n_groups, n_vars, n_periods = sums.shape
    for g in range(n_groups):
        if not state.groups[STALE, g]:
            continue
        state.groups[STALE, g] = 0.0
        for t in range(state.system.shape[1]):
            for s in range(t + 1):
                square[t, s] = state.system[g, t, s]
            _factor_row(square, t, cells[WEIGHT_SUM, t, g])
        for k in range(n_vars):
            path = means[g, k]
            if data.route == PERIOD_SYSTEM:
                for t in range(n_periods):
                    path[t] = sums[g, k, t]
                _solve(square, path, n_periods)
                # Centre, so that 0 in an empty cell is the overall effect.
                top, bottom = 0.0, 0.0
                for t in range(n_periods):
                    top += cells[WEIGHT_SUM, t, g] * path[t]
                    bottom += cells[WEIGHT_SUM, t, g]
                for t in range(n_periods):
                    path[t] = (
                        path[t] - top / bottom if cells[WEIGHT_SUM, t, g] > 0 else 0.0
                    )
            else:
                for t in range(n_periods):
                    n = cells[WEIGHT_SUM, t, g]
                    path[t] = sums[g, k, t] / n if n > 0 else 0.0
            for m in range(k + 1):
                value = 0.0
                for t in range(n_periods):
                    value += path[t] * sums[g, m, t]
                between[g, k, m] = value


@step
def refit_slopes(data: Data, state: State, work: Work, slopes: bool | None) -> None:
    """Solve for the slopes: once for all the groups, or once for each."""
    means = state.means
    square = work.square
    coef = work.vectors[0]
    n_groups, n_vars, n_periods = means.shape
    y = n_vars - 1
    objective = 0.0
    together = n_groups
    stride = 1
    if slopes is not None:
        together = 1
        stride = state.theta.shape[1]
    for first in range(0, n_groups, together):
        for k in range(n_vars):
            for m in range(k + 1):
                value = data.total[k, m]
                if slopes is not None:
                    value = state.products[first, k, m]
                for g in range(first, first + together):
                    value -= state.between[g, k, m]
                square[k, m] = value
            if k < y:
                _factor_row(square, k, data.total[k, k])
        for k in range(y):
            coef[k] = square[y, k]
        _solve(square, coef, y)
        objective += square[y, y]
        for k in range(y):
            objective -= coef[k] * square[y, k]
            state.coef[k * stride + first] = coef[k]
        for g in range(first, first + together):
            for t in range(n_periods):
                value = means[g, y, t]
                for k in range(y):
                    value -= coef[k] * means[g, k, t]
                state.theta[t, g] = value
    state.objective[0] = objective


@step
def _gradient(
    data: Data, state: State, work: Work, x: Floats, y_share: float, out: Floats
) -> float:
    """For e = y_share * y - D x, less its entity means: out = D'We; return e'We."""
    z = data.z
    absorbed = data.absorbed
    e = work.residual
    weighted = data.weight.size > 0
    n_slopes = z.shape[0] - 1
    stride = z.shape[1]
    first = state.theta.size
    # Unsigned indices need no check for a negative one.
    width = np.uint64(state.theta.shape[1])
    known = np.uint64(first)
    for u in range(out.size):
        out[u] = 0.0
    squares = 0.0
    for i in range(state.labels.size):
        lo = np.uint64(data.bounds[i])
        g = np.uint64(state.labels[i])
        n_rows = np.uint64(data.bounds[i + 1]) - lo
        for j in range(0, np.int64(n_rows), WIDTH):
            at = np.int64(lo) + j
            lanes = spread(y_share) * load(z, n_slopes * stride + at)
            for k in range(n_slopes):
                lanes = lanes - spread(x[first + k]) * load(z, k * stride + at)
            store(e, j, lanes)
        for a in range(absorbed.shape[0]):
            for r in range(n_rows):
                e[r] -= x[known + absorbed[a, lo + r]]
        total_weight, level = 0.0, 0.0
        for r in range(n_rows):
            value = e[r] - x[data.period[lo + r] * width + g]
            w = data.weight[lo + r] if weighted else 1.0
            e[r] = value
            total_weight = total_weight + w
            level = level + w * value
        level = level / total_weight if data.entity_effects else 0.0
        for r in range(n_rows):
            error = e[r] - level
            value = error * data.weight[lo + r] if weighted else error
            e[r] = value
            squares = squares + value * error
            out[data.period[lo + r] * width + g] += value
        for a in range(absorbed.shape[0]):
            for r in range(n_rows):
                out[known + absorbed[a, lo + r]] += e[r]
        for k in range(n_slopes):
            total = 0.0
            for r in range(n_rows):
                total += e[r] * z[k, lo + r]
            out[first + k] += total
    return squares


@step
def refit_matrix_free(data: Data, state: State, work: Work, slack: float) -> None:
    """Run preconditioned conjugate gradients, to within ``slack``."""
    x = state.buffer
    first = state.theta.size
    width = state.theta.shape[1]
    gradient, direction, scratch = work.vectors[0], work.vectors[1], work.vectors[2]
    objective = _gradient(data, state, work, x, 1.0, gradient)
    previous = np.inf
    for _ in range(_MAX_STEPS):
        for t in range(state.theta.shape[0]):
            for g in range(width):
                n = state.cells[WEIGHT_SUM, t, g]
                scratch[t * width + g] = gradient[t * width + g] / n if n > 0 else 0.0
        for u in range(state.coef.size):
            scratch[first + u] = gradient[first + u] * data.coef_scale[u]
        norm = 0.0
        for u in range(gradient.size):
            norm += gradient[u] * scratch[u]
        if norm <= slack:
            break
        for u in range(gradient.size):
            direction[u] = scratch[u] + norm / previous * direction[u]
        curvature = _gradient(data, state, work, direction, 0.0, scratch)
        if not curvature > 0:
            break
        length = norm / curvature
        for u in range(gradient.size):
            x[u] += length * direction[u]
            gradient[u] += length * scratch[u]
        objective = objective - length * norm
        previous = norm
    state.objective[0] = objective

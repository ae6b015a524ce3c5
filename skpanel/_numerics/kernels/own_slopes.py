"""What changes in the search when each group has its own slopes.

`State.coef` is then K by G, padded as the cells are, and `State.products` holds each
group's z W z'. The costs still hold the slopes fixed, so a move that they favour
lowers the objective.
"""

import numpy as np

from ..arrays import WIDTH
from ..groups.workspace import JOIN, WEIGHT_SUM, Data, State, Work
from .jit import inlined, reduction
from .lanes import load, spread, store

TINY = 1e-300


@reduction
def read_residual(data: Data, state: State, work: Work, i: int, g: int) -> None:
    """Fill ``work.residual`` with entity i's y - x'b at the slopes of group g."""
    z = data.z
    width = state.theta.shape[1]
    lo = np.int64(data.bounds[i])
    n_slopes = z.shape[0] - 1
    stride = z.shape[1]
    for j in range(0, np.int64(data.bounds[i + 1]) - lo, WIDTH):
        r = load(z, n_slopes * stride + lo + j)
        for k in range(n_slopes):
            r = r - spread(state.coef[k * width + g]) * load(z, k * stride + lo + j)
        store(work.residual, j, r)


@inlined
def read_costs(data: Data, state: State, work: Work, i: int) -> None:
    """Fill ``work.cost`` with what entity i would add to each group."""
    z = data.z
    theta = state.theta
    cells = state.cells
    n_slopes = z.shape[0] - 1
    width = theta.shape[1]
    for first in range(0, width, WIDTH):
        s0, s1, s2 = spread(TINY), spread(0.0), spread(0.0)
        for row in range(data.bounds[i], data.bounds[i + 1]):
            cell = data.period[row] * width + first
            if data.weight.size > 0:
                n = load(cells, WEIGHT_SUM * theta.size + cell)
                c = n * spread(data.weight[row]) / (n + spread(data.weight[row]))
            else:
                c = load(cells, JOIN * theta.size + cell)
            e = spread(z[n_slopes, row]) - load(theta, cell)
            for k in range(n_slopes):
                e = e - spread(z[k, row]) * load(state.coef, k * width + first)
            ce = c * e
            s0, s1, s2 = s0 + c, s1 + ce, s2 + ce * e
        store(work.cost, first, s2 - s1 * s1 / s0 if data.entity_effects else s2)


@reduction
def add_products(data: Data, state: State, i: int, g: int, sign: float) -> None:
    """Add entity i's z W z' to that of group g, or take it out."""
    z = data.z
    weighted = data.weight.size > 0
    for k in range(z.shape[0]):
        for m in range(k + 1):
            value = 0.0
            for row in range(data.bounds[i], data.bounds[i + 1]):
                value += z[k, row] * z[m, row] * (data.weight[row] if weighted else 1.0)
            state.products[g, k, m] += sign * value

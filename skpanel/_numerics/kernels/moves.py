"""What it costs one entity to change group, and the change itself.

The costs are Hartigan's: they count the shift of the group's path. They hold
the slopes and the other entities' levels fixed, so a move that they favour
lowers the exact objective by at least as much.
"""

import numpy as np

from ..arrays import WIDTH
from ..groups.workspace import (
    CELL_MEANS,
    COUNT,
    GO_ELSEWHERE,
    JOIN,
    LEAVE,
    NO_ORDER,
    PERIOD_SYSTEM,
    SIZE,
    SPREAD,
    STALE,
    TIE,
    WEIGHT_SUM,
    WORTH,
    Data,
    State,
    Work,
)
from .jit import inlined, step
from .lanes import load, spread, store
from .own_slopes import TINY, add_products, read_costs, read_residual

# Whom a sweep visits, and what it does with them. They are numpy integers, as numba
# would compile the sweep again for each Python literal.
ORDERED = np.int64(0)  # those with an order, which it carries out
AWAKE = np.int64(1)  # those whose slack has run out; they move if it pays
EVERYONE = np.int64(2)
SHAKE = np.int64(3)  # everyone; they move if it costs less than their `Work.slack`
PROBE = np.int64(4)  # none moves; `Work.slack` gets the price of `Work.rival`


@inlined
def _read_entity(data: Data, state: State, work: Work, i: int, even: bool) -> None:
    """Fill ``work.residual`` and ``work.cost`` for entity i.

    With errors e about a path, and c = n w / (n + w) in a cell of weight n, the cost is
    sum(c e²), less sum(c e)² / sum(c) if the entity's level is free.
    If the panel is ``even``, a group's cells all weigh the same and no level shifts.
    """
    z, period, weight = data.z, data.period, data.weight
    theta = state.theta
    cells = state.cells
    coef = state.coef
    residual = work.residual
    lo = np.int64(data.bounds[i])
    n_rows = np.int64(data.bounds[i + 1]) - lo
    n_slopes = z.shape[0] - 1
    stride = z.shape[1]
    weighted = weight.size > 0

    for j in range(0, n_rows, WIDTH):
        r = load(z, n_slopes * stride + lo + j)
        for k in range(n_slopes):
            r = r - spread(coef[k]) * load(z, k * stride + lo + j)
        store(residual, j, r)
    for a in range(data.absorbed.shape[0]):
        for j in range(n_rows):
            residual[j] -= coef[data.absorbed[a, lo + j]]

    width = theta.shape[1]
    for first in range(0, width, WIDTH):
        s0, s1, s2 = spread(TINY), spread(0.0), spread(0.0)
        if even:
            for j in range(n_rows):
                e = spread(residual[np.uint32(j)]) - load(theta, j * width + first)
                s1, s2 = s2, s1 + e * e  # two sums, so that neither waits
            store(work.cost, first, (s1 + s2) * load(cells, JOIN * theta.size + first))
            continue
        for j in range(n_rows):
            cell = period[lo + j] * width + first
            if weighted:
                n = load(cells, WEIGHT_SUM * theta.size + cell)
                w = spread(weight[lo + j])
                c = n * w / (n + w)
            else:
                c = load(cells, JOIN * theta.size + cell)
            e = spread(residual[j]) - load(theta, cell)
            ce = c * e
            s0, s1, s2 = s0 + c, s1 + ce, s2 + ce * e
        store(work.cost, first, s2 - s1 * s1 / s0 if data.entity_effects else s2)


@inlined
def _gain(data: Data, state: State, work: Work, i: int) -> float:
    """Return what the objective would fall by if the entity last read left."""
    if state.labels[i] < 0:
        return np.inf
    period = data.period
    weight = data.weight
    residual = work.residual
    theta = state.theta
    cells = state.cells
    weighted = weight.size > 0
    lo = np.int64(data.bounds[i])
    n_rows = np.int64(data.bounds[i + 1]) - lo
    g = np.uint32(state.labels[i])
    total_weight, level, t0, t1, t2 = 0.0, 0.0, 0.0, 0.0, 0.0
    for j in range(n_rows):
        t = period[lo + j]
        own = 1.0
        factor = cells[LEAVE, t, g]
        if weighted:
            own = weight[lo + j]
            all_in = cells[WEIGHT_SUM, t, g]
            shared = cells[COUNT, t, g] > 1 and all_in > own
            factor = own * all_in / (all_in - own) if shared else 0.0
        error = residual[j] - theta[t, g]
        total_weight, level = total_weight + own, level + own * error
        t0, t1, t2 = t0 + factor, t1 + factor * error, t2 + factor * error * error
    level = level / total_weight if data.entity_effects else 0.0
    return t2 - level * (2.0 * t1 - level * t0)


@inlined
def _shift(data: Data, state: State, work: Work, i: int, g: int, sign: float) -> None:
    """Add the entity last read to group g (sign 1), or take it out (sign -1)."""
    period = data.period
    weight = data.weight
    residual = work.residual
    theta, cells, sums, system = state.theta, state.cells, state.sums, state.system
    lo = np.int64(data.bounds[i])
    n_rows = np.int64(data.bounds[i + 1]) - lo
    weighted = weight.size > 0
    h = np.uint32(g)

    total_weight = 0.0
    top = 0.0
    bottom = TINY
    # With cell means the level is zero, or is no part of the model.
    for j in range(n_rows if data.entity_effects and data.route != CELL_MEANS else 0):
        t = period[lo + j]
        w = weight[lo + j] if weighted else 1.0
        c = (
            w * cells[WEIGHT_SUM, t, h] / (cells[WEIGHT_SUM, t, h] + w)
            if sign > 0
            else w
        )
        total_weight += w
        top += c * (residual[j] - theta[t, h])
        bottom += c
    level = top / bottom

    for j in range(n_rows):
        t = period[lo + j]
        w = sign * weight[lo + j] if weighted else sign
        count, n = cells[COUNT, t, h] + sign, cells[WEIGHT_SUM, t, h] + w
        effect = theta[t, h] + w * (residual[j] - level - theta[t, h]) / n
        if count == 0 or n <= 0:
            effect, n = 0.0, 0.0
        theta[t, h] = effect
        cells[COUNT, t, h] = count
        cells[WEIGHT_SUM, t, h] = n
        cells[JOIN, t, h] = n / (n + 1.0)
        cells[LEAVE, t, h] = n / (n - 1.0) if n > 1.0 else 0.0

    for k in range(sums.shape[1]):
        for j in range(n_rows):
            w = sign * weight[lo + j] if weighted else sign
            sums[h, k, period[lo + j]] += w * data.z[k, lo + j]
    if data.route == PERIOD_SYSTEM:
        # Eliminating the entity's level leaves diag(w) - w w' / sum(w).
        for j in range(n_rows):
            t = period[lo + j]
            w = sign * weight[lo + j] if weighted else sign
            system[h, t, t] += w
            share = w / total_weight
            for m in range(j + 1):
                other = weight[lo + m] if weighted else 1.0
                system[h, t, period[lo + m]] -= share * other
    state.groups[SIZE, h] += sign
    state.groups[STALE, h] = 1.0


@step
def sweep(
    data: Data, state: State, work: Work, mode: int, slopes: bool | None
) -> tuple[int, float]:
    """Visit entities in turn; return the moves made and what they saved at least."""
    labels = state.labels
    groups = state.groups
    drift = work.drift
    cost = work.cost
    tie = TIE * data.total[-1, -1]
    n_moves = 0
    saved = 0.0
    balanced = data.period.size == labels.size * state.theta.shape[0]
    plain = data.weight.size == 0 and data.route == CELL_MEANS
    even = balanced and plain and slopes is None
    if mode == EVERYONE:
        for g in range(groups.shape[1]):
            groups[WORTH, g], groups[SPREAD, g] = 0.0, 0.0
    for i in range(labels.size):
        own = np.int64(labels[i])
        order = np.int64(work.order[i])
        if mode == ORDERED and order == NO_ORDER:
            continue
        if mode == AWAKE and drift[own] + drift[work.rival[i]] < work.slack[i]:
            continue
        if slopes is None:
            _read_entity(data, state, work, i, even)
        else:
            read_costs(data, state, work, i)
            read_residual(data, state, work, i, max(own, 0))
        if even and own >= 0:
            gain = cost[own] * state.cells[LEAVE, 0, own] / state.cells[JOIN, 0, own]
        else:
            gain = _gain(data, state, work, i)
        if mode == PROBE:
            work.slack[i] = cost[work.rival[i]] - gain
            continue
        if own >= 0:
            cost[own] = np.inf
        rival = 0
        least = np.inf
        for g in range(groups.shape[1]):
            cheaper = cost[g] < least  # no branch, which would be hard to predict
            rival = max(rival, g * cheaper)
            least = min(least, cost[g])

        if mode == ORDERED:
            rival = rival if order == GO_ELSEWHERE else order
            moving = rival != own
            work.order[i] = NO_ORDER
        elif mode == SHAKE:
            moving = least < gain + work.slack[i]
        else:
            moving = least < gain - tie and groups[SIZE, own] > data.min_size
        if moving:
            for side in range(0 if own >= 0 else 1, 2):
                group = rival if side else own
                sign = 2.0 * side - 1.0
                if slopes is not None:
                    read_residual(data, state, work, i, group)
                    add_products(data, state, i, group, sign)
                _shift(data, state, work, i, group, sign)
            labels[i] = rival
            n_moves = n_moves + 1
            saved = saved + gain - least
            own, rival, gain, least = rival, own, least, gain

        if mode == EVERYONE:
            state.misfit[i] = gain
            groups[WORTH, own] += least - gain
            groups[SPREAD, own] += gain
        if AWAKE <= mode <= EVERYONE:
            margin = (
                np.sqrt(abs(least)) - np.sqrt(abs(gain))
            ) * data.inverse_root_weight[i]
            work.rival[i] = rival
            work.slack[i] = drift[own] + drift[rival] + margin
    return n_moves, saved

"""The arrays that the search kernels read and write.

N entities, T periods, G groups, K regressors. Tables of cells are T by G, with
G padded to a multiple of ``WIDTH``, so that one load fetches several groups.
"""

import math
from typing import NamedTuple

import numpy as np

from ..arrays import WIDTH, Floats, Ints

UNPLACED = -1
# Objectives closer than this share of the total sum of squares are tied.
TIE = 1e-13
# A pivot this small beside its column's scale is rounding noise.
PIVOT = 1e-10
# A descent is given up when this many more steps like the last would not do.
PATIENCE = 30.0

# How the effects and slopes are solved for a given partition.
CELL_MEANS = 0  # cells do not interact: no entity effects, or a balanced panel
PERIOD_SYSTEM = 1  # one T by T system a group
MATRIX_FREE = 2  # conjugate gradients: many periods, or further known effects


class Data(NamedTuple):
    """One search problem. Threads share it."""

    bounds: Ints  # entity i has the rows bounds[i]:bounds[i + 1]
    period: Ints  # increasing within an entity
    z: Floats  # K regressors, then y, by (rows + WIDTH); see `linear_problem`
    weight: Floats  # empty if all are one
    inverse_root_weight: Floats  # N: one over the root of an entity's total weight
    absorbed: Ints  # known effects by rows: positions in `State.coef`
    coef_scale: Floats  # the preconditioner of `State.coef`
    total: Floats  # z W z'
    entity_effects: bool
    route: int
    min_size: int
    stop: Ints  # one word, the only one written: nonzero asks the kernel to return


class State(NamedTuple):
    """A partition and its fit. All but ``labels`` are views of ``buffer``."""

    labels: Ints
    buffer: Floats  # starts with theta, then coef: the unknowns
    theta: Floats  # cells: the effects
    coef: Floats  # K slopes, then the known effects
    cells: Floats  # four tables of cells, indexed by the constants below
    sums: Floats  # G by K + 1 by T: weighted sums of z
    means: Floats  # G by K + 1 by T: the effects in each row of z
    between: Floats  # G by K + 1 by K + 1: the part of `Data.total` they explain
    products: Floats  # G by K + 1 by K + 1: each group's z W z'; own slopes only
    system: Floats  # G by T by T, lower triangles; PERIOD_SYSTEM only
    groups: Floats  # four rows of G, indexed by the constants below
    misfit: Floats  # N: what an entity adds to the objective
    objective: Floats  # one value


WEIGHT_SUM = 0  # the sum of weights, n
COUNT = 1  # the number of rows
JOIN = 2  # n / (n + 1)
LEAVE = 3  # n / (n - 1)

SIZE = 0  # the number of entities
STALE = 1  # nonzero if `means` and `between` predate a move
WORTH = 2  # about what the objective would rise by if the group were closed
SPREAD = 3  # about its share of the objective


class Work(NamedTuple):
    """One thread's scratch space."""

    residual: Floats  # one entity's y - x'b - known effects
    cost: Floats  # what it would add to each group
    order: Ints  # N: a group that the next sweep must move it to, or see below
    rival: Ints  # N: the best other group at the last visit
    slack: Floats  # N: how far its group and rival may drift before another visit
    drift: Floats  # G: how far each path has travelled
    anchor: Floats  # cells: theta when drift was last measured
    square: Floats  # the matrix being factored
    vectors: Floats  # three vectors for conjugate gradients
    random: Ints  # one word of generator state


NO_ORDER = -1
GO_ELSEWHERE = -2  # to the best group but its own


class Plan(NamedTuple):
    """What one call of the kernel tries after its first descent."""

    n_jumps: int
    aim: float  # the share of group reopenings that are aimed, not blind
    trials: Ints  # single moves to judge by an exact refit: entity * G + group
    max_iter: int  # sweeps a descent; 0 only places the entities and refits
    tol: float


def padded(n_groups: int) -> int:
    """Round up to whole loads."""
    return -(-n_groups // WIDTH) * WIDTH


def new_state(data: Data, n_periods: int, n_groups: int, own: bool = False) -> State:
    """Return a state in which no entity is placed."""
    n_entities = len(data.bounds) - 1
    n_vars = len(data.z)
    cells = (n_periods, padded(n_groups))
    side = n_periods if data.route == PERIOD_SYSTEM else 0
    n_summed = 0 if data.route == MATRIX_FREE else n_vars
    shapes = [
        cells,
        data.coef_scale.shape,
        (4, *cells),
        (n_groups, n_summed, n_periods),
        (n_groups, n_summed, n_periods),
        (n_groups, n_summed, n_summed),
        (n_groups if own else 0, n_vars, n_vars),
        (n_groups, side, side),
        (4, n_groups),
        (n_entities,),
        (1,),
    ]
    ends = np.cumsum([math.prod(shape) for shape in shapes])
    buffer = np.zeros(ends[-1])
    parts = np.split(buffer, ends[:-1])
    views = [part.reshape(shape) for part, shape in zip(parts, shapes, strict=True)]
    return State(np.full(n_entities, UNPLACED, dtype=np.int32), buffer, *views)


def new_work(data: Data, state: State, seed: int) -> Work:
    """Return scratch space that fits ``state``."""
    n_periods, width = state.theta.shape
    side = max(state.system.shape[1], len(data.z))
    n_unknowns = state.theta.size + state.coef.size
    return Work(
        residual=np.zeros(n_periods + WIDTH),
        cost=np.zeros(width),
        order=np.full(len(state.labels), NO_ORDER, dtype=np.int32),
        rival=np.zeros(len(state.labels), dtype=np.int32),
        slack=np.zeros(len(state.labels)),
        drift=np.zeros(width),
        anchor=np.zeros_like(state.theta),
        square=np.zeros((side, side)),
        vectors=np.zeros((3, n_unknowns)),
        random=np.array([seed], dtype=np.uint64),
    )

"""Descent by single-entity moves, and the jumps that leave a local optimum."""

import numpy as np

from ..arrays import Floats, Ints
from ..groups.workspace import (
    GO_ELSEWHERE,
    PATIENCE,
    SIZE,
    SPREAD,
    TIE,
    WEIGHT_SUM,
    WORTH,
    Data,
    Plan,
    State,
    Work,
)
from .jit import inlined, kernel, step
from .moves import AWAKE, EVERYONE, ORDERED, PROBE, SHAKE, TINY, sweep
from .refit import refit_matrix_free, refit_paths, refit_slopes

# The shares of jumps that shake all borders, and that move a few entities at
# random. The others close a group and open it again on one entity.
_SHAKE, _SCATTER = 0.2, 0.05
_SWEEPS_A_REFIT = 8


@step
def _uniform(random: Ints) -> float:
    """Draw from [0, 1) with Knuth's 64-bit linear congruential generator."""
    word = random[0] * np.uint64(6364136223846793005)
    random[0] = word + np.uint64(1442695040888963407)
    return (random[0] >> np.uint64(11)) * 2.0**-53


@inlined
def _fill(data: Data, state: State, work: Work, slopes: bool | None) -> int:
    """Bring each group up to its least size, with the cheapest spare entities."""
    n_moves = 0
    for g in range(state.groups.shape[1]):
        if state.groups[SIZE, g] >= data.min_size:
            continue
        for i in range(state.labels.size):
            work.rival[i] = g
        sweep(data, state, work, PROBE, slopes)
        while state.groups[SIZE, g] < data.min_size:
            chosen = -1
            for i in range(state.labels.size):
                spare = state.groups[SIZE, state.labels[i]] > data.min_size
                if spare and (chosen < 0 or work.slack[i] < work.slack[chosen]):
                    chosen = i
            work.order[chosen] = g
            sweep(data, state, work, ORDERED, slopes)
            n_moves += 1
    return n_moves


@step
def _measure_drift(
    theta: Floats, cells: Floats, anchor: Floats, drift: Floats, n_groups: int
) -> None:
    """Add to each group's drift how far its path has moved since the last call."""
    for g in range(n_groups):
        squares = 0.0
        total_weight = TINY
        for t in range(theta.shape[0]):
            change = theta[t, g] - anchor[t, g]
            squares += cells[WEIGHT_SUM, t, g] * change * change
            total_weight += cells[WEIGHT_SUM, t, g]
            anchor[t, g] = theta[t, g]
        drift[g] += np.sqrt(squares / total_weight)


@inlined
def _jump(
    data: Data, state: State, work: Work, aim: float, slopes: bool | None
) -> bool:
    """Disturb the partition. Return whether to sweep before the next refit.

    A shake lets entities move at a small loss, and a scatter moves a few at random.
    Any other jump empties group g, and starts it again with entity i.
    """
    labels = state.labels
    groups = state.groups
    random = work.random
    n_entities, n_groups = labels.size, groups.shape[1]
    kind = _uniform(random)
    if kind < _SHAKE:
        heat = _uniform(random) * state.objective[0] / n_entities
        for i in range(n_entities):
            work.slack[i] = heat * _uniform(random)
        sweep(data, state, work, SHAKE, slopes)
        return True
    scatter = kind < _SHAKE + _SCATTER
    aimed = not scatter and _uniform(random) < aim
    most = 4.0 if scatter else 1.0 if aimed else 2.3
    for _ in range(1 + int(_uniform(random) * most)):
        g, i = int(_uniform(random) * n_groups), int(_uniform(random) * n_entities)
        # Tournaments of random length. An aimed jump closes a group of little
        # worth and splits a wide one; a blind one favours entities that fit badly.
        u = _uniform(random)
        length = 4 * u * n_groups if aimed else n_entities ** (u * u) - 1
        for _ in range(0 if scatter else int(length)):
            h, j = int(_uniform(random) * n_groups), int(_uniform(random) * n_entities)
            if aimed:
                g = h if groups[WORTH, h] < groups[WORTH, g] else g
                i = j if groups[SPREAD, labels[j]] > groups[SPREAD, labels[i]] else i
            elif state.misfit[j] > state.misfit[i]:
                i = j
        for closing in range(0 if scatter else 1, -1, -1):
            for member in range(n_entities if closing else 0):
                if labels[member] == g:
                    work.order[member] = GO_ELSEWHERE
            if not closing:
                work.order[i] = g
            sweep(data, state, work, ORDERED, slopes)
    return not scatter


@step
def _copy(labels: Ints, buffer: Floats, to_labels: Ints, to_buffer: Floats) -> None:
    for i in range(labels.size):
        to_labels[i] = labels[i]
    for u in range(buffer.size):
        to_buffer[u] = buffer[u]


@kernel
def improve(
    data: Data,
    state: State,
    best: tuple[Ints, Floats],
    work: Work,
    plan: Plan,
    slopes: bool | None,
    matrix_free: bool | None,
) -> tuple[int, bool]:
    """Carry out ``work.order``, place the others, descend, then follow the plan.

    ``best`` has room for the state's labels and buffer, and both end as the best found.
    ``slopes`` is None unless each group has its own, and ``matrix_free`` unless that
    is the route. Returns the sweeps of the longest descent that was kept, and whether
    the last one came to rest.

    It is one long function, since each entry from Python costs seconds to compile.
    """
    tie = TIE * data.total[-1, -1]
    n_groups = state.groups.shape[1]
    longest = 0
    converged = True
    bar = np.inf
    for attempt in range(1 + plan.n_jumps + plan.trials.size):
        trial = attempt > plan.n_jumps
        sweeping = False
        if trial:
            i, g = divmod(plan.trials[attempt - 1 - plan.n_jumps], n_groups)
            own = state.labels[i]
            if g == own or state.groups[SIZE, own] <= data.min_size:
                continue
            work.order[i] = g
        if attempt > 0 and not trial:
            sweeping = _jump(data, state, work, plan.aim, slopes)
        # One call carries out the first orders, places the unplaced, and makes a
        # trial move, since each further call in the source would cost compile time.
        for placing in range(2 if attempt == 0 else 1 if trial else 0):
            for i in range(state.labels.size if placing else 0):
                if state.labels[i] < 0:
                    work.order[i] = GO_ELSEWHERE
            sweep(data, state, work, ORDERED, slopes)

        # Descend: sweep and refit in turn, until nothing moves or ``bar`` is too far.
        mode = EVERYONE
        settled = False
        n_sweeps = 0
        objective = np.inf
        owed = False  # whether moves were made since the last refit
        while not settled and (n_sweeps < plan.max_iter or not sweeping):
            if data.stop[0]:
                return longest, False
            n_moves = 0
            saved = 0.0
            if sweeping:
                n_sweeps += 1
                n_moves, saved = sweep(data, state, work, mode, slopes)
            sweeping = True
            n_filled = _fill(data, state, work, slopes)
            if n_moves + n_filled > 0 or objective == np.inf or owed:
                if matrix_free is None:
                    refit_paths(data, state, work)
                    refit_slopes(data, state, work, slopes)
                else:
                    # A refit costs many short sweeps, and moves keep the paths right.
                    short = mode == AWAKE and n_moves > 0 and n_filled == 0
                    owed = short and n_sweeps % _SWEEPS_A_REFIT > 0
                    if owed:
                        state.objective[0] -= saved
                    else:
                        refit_matrix_free(data, state, work, max(tie, 1e-3 * saved))
                _measure_drift(
                    state.theta, state.cells, work.anchor, work.drift, n_groups
                )
            fall = objective - state.objective[0]
            objective = state.objective[0]
            hopeless = objective - bar >= (0.0 if trial else PATIENCE * fall) - tie
            if hopeless or abs(objective - bar) <= tie:
                break
            stalled = fall <= plan.tol * abs(objective)
            settled = stalled and mode == EVERYONE
            mode = EVERYONE if stalled or n_sweeps == 0 else AWAKE

        # Keep an improvement, or else go back to the best.
        if state.objective[0] < bar - tie:
            bar = state.objective[0]
            longest = max(longest, n_sweeps)
            converged = settled
            _copy(state.labels, state.buffer, best[0], best[1])
        else:
            _copy(best[0], best[1], state.labels, state.buffer)
    return longest, converged

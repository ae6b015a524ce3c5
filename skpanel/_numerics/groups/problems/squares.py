"""The least-squares problem with common slopes, on the compiled kernels."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from ...._parallel.tasks import interruptibly
from ...arrays import WIDTH, Bools, Floats, Ints, level_sums, ratio, rows_of
from ...least_squares import (
    cross_products,
    independent,
    invert_triangle,
    triangular_factor,
)
from ..in_place import combine
from ..paths import as_table, distances
from ..problem import GroupParameters, Limits, PathTable, Problem, Solution
from ..workspace import (
    CELL_MEANS,
    MATRIX_FREE,
    PERIOD_SYSTEM,
    PIVOT,
    TIE,
    WEIGHT_SUM,
    Data,
    Plan,
    State,
    Work,
    new_state,
    new_work,
)

_Arrays = tuple[State, tuple[Ints, Floats], Work]
_NO_TRIALS = np.empty(0, dtype=np.int64)
# Factoring a T by T system beats conjugate gradients up to about here.
_MOST_PERIODS = 400
# What the exact single moves of `polish` may cost, in rows swept.
_TRIAL_BUDGET = 4e6
# A descent over more rows than this may take seconds.
_LONG = 2e6


class LinearProblem(Problem):
    """y on x, with group-period effects; see `linear_problem`."""

    own = False  # whether each group has its own slopes
    way_back: Floats | None = None  # from z to the values whose memory it borrows
    way_in: Floats | None = None  # from the values to z, if `slopes` can be trusted

    def __init__(
        self, data: Data, n_periods: int, n_groups: int, no_slopes: Floats
    ) -> None:
        self.data, self.n_periods, self.n_groups = data, n_periods, n_groups
        self.no_slopes = no_slopes  # the slopes on z that mean zero slopes on x
        self.n_entities = len(data.inverse_root_weight)
        self.min_size = data.min_size
        self.n_rows = len(data.period)
        self.weights = data.weight if len(data.weight) else None
        self.ungrouped_loss = float(data.total[-1, -1])
        self.tie = TIE * self.ungrouped_loss
        self.refit_work = {
            CELL_MEANS: n_groups * n_periods * len(data.z) ** 2 / 20,
            PERIOD_SYSTEM: n_groups * n_periods**2 * (n_periods / 6 + len(data.z)) / 20,
            MATRIX_FREE: 8.0 * self.n_rows,
        }[data.route]
        self.work = self.n_rows * (1 + n_groups // 24) + self.refit_work

    def _residuals(self, coef: Floats) -> Floats:
        z = self.data.z[:, : self.n_rows]
        residuals = np.append(-coef[: len(z) - 1], 1.0) @ z
        for positions in self.data.absorbed:
            residuals -= coef[positions]
        return residuals

    def first_guess(self, share: float) -> tuple[GroupParameters, PathTable]:
        coef = np.zeros(len(self.data.coef_scale))
        coef[: len(self.no_slopes)] = (1 - share) * self.no_slopes
        residuals = self._residuals(coef)
        if self.n_rows == self.n_entities * self.n_periods:
            return GroupParameters(coef), residuals.reshape(self.n_entities, -1)
        paths = as_table(residuals, self.data.bounds, self.data.period, self.n_periods)
        dense = self.n_entities * self.n_periods <= 4 * self.n_rows
        return GroupParameters(coef), paths.toarray() if dense else paths

    def _open(self, start: Solution, seed: int = 0) -> _Arrays:
        """Return the kernel's arrays, with orders to move everyone to ``start``."""
        state = new_state(self.data, self.n_periods, self.n_groups, self.own)
        best = state.labels.copy(), np.zeros(len(state.buffer))
        work = new_work(self.data, state, seed)
        work.order[:] = start.labels
        state.coef[:] = start.parameters.coef
        return state, best, work

    def _run(self, arrays: _Arrays, plan: Plan) -> Solution:
        """Call the kernel, and read the solution from its state."""
        from ...kernels.descent import improve

        # None, unlike False, lets numba skip compiling the branch that it rules out.
        options = self.own or None, self.data.route == MATRIX_FREE or None
        call = partial(improve, self.data, *arrays, plan, *options)
        long = self.work > _LONG
        n_iter, converged = interruptibly(call, self.interrupt) if long else call()
        if self.data.stop[0]:
            raise KeyboardInterrupt
        state = arrays[0]
        theta = state.theta[:, : self.n_groups]
        weight_sums = state.cells[WEIGHT_SUM, :, : self.n_groups]
        if self.data.entity_effects:
            theta = theta - (theta * weight_sums).sum(axis=0) / weight_sums.sum(axis=0)
        # z has no period means, so 0 in an empty cell is the overall effect.
        parameters = GroupParameters(
            state.coef.copy(), np.where(weight_sums > 0, theta, 0.0)
        )
        objective = max(float(state.objective[0]), 0.0)
        return Solution(state.labels.copy(), parameters, objective, n_iter, converged)

    def refit(self, start: Solution) -> Solution:
        solution = self._run(self._open(start), Plan(0, 0.0, _NO_TRIALS, 0, 0.0))
        return solution._replace(converged=True)

    def costs(self, solution: Solution) -> Floats:
        coef, theta = solution.parameters[:2]
        rows = self.weights, self.data.bounds, self.data.period
        return distances(self._residuals(coef), *rows, theta, self.data.entity_effects)

    def descend(
        self, start: Solution, n_jumps: int, limits: Limits, seed: int
    ) -> Solution:
        # With few jumps most are aimed; among many, blind ones reach more optima.
        aim = 0.85 if n_jumps < 30 else 0.4
        return self._run(
            self._open(start, seed), Plan(n_jumps, aim, _NO_TRIALS, *limits)
        )

    def polish(self, solution: Solution, limits: Limits) -> Solution:
        """Judge single moves by an exact refit: all of them, or the closest calls."""
        n_trials = int(_TRIAL_BUDGET / (self.refit_work + self.n_entities / 4 + 100))
        arrays = self._open(solution)
        state, _, work = arrays
        n_iter = solution.n_iter
        while True:
            solution = self._run(arrays, Plan(0, 0.0, _NO_TRIALS, *limits))
            if self.n_entities * self.n_groups <= min(n_trials, 4000):
                trials = np.arange(self.n_entities * self.n_groups)
            else:
                margins = work.slack - work.drift[state.labels] - work.drift[work.rival]
                closest = np.argsort(margins, kind="stable")[: min(n_trials, 300)]
                trials = closest * self.n_groups + work.rival[closest]
            tried = self._run(arrays, Plan(0, 0.0, trials, *limits))
            if tried.objective >= solution.objective - self.tie or not tried.converged:
                return tried._replace(n_iter=max(n_iter, tried.n_iter))

    def resized(self, n_groups: int, min_size: int) -> "LinearProblem":
        """Return the problem with another number of groups, on the same arrays."""
        data = self.data._replace(min_size=int(min_size) if n_groups > 1 else 1)
        if not len(data.absorbed):
            shape = data.bounds, self.n_periods, n_groups, data.entity_effects
            data = data._replace(route=_route(self.weights, *shape))
        problem = LinearProblem(data, self.n_periods, n_groups, self.no_slopes)
        problem.way_in = self.way_in
        return problem

    def slopes(self, coef: Floats) -> Floats | None:
        """Return a solution's slopes for the values as given; None if they are rough.

        Conjugate gradients stop early, and a zero marks a regressor that was left out.
        """
        if self.way_in is None or self.data.route == MATRIX_FREE or not coef.all():
            return None
        return self.given_slopes(coef)

    def given_slopes(self, coef: Floats) -> Floats | None:
        if self.way_in is None or coef.shape != (len(self.way_in) - 1,):
            return None
        return (np.append(coef, -1.0) @ self.way_in)[:-1]

    def give_back(self) -> None:
        """Restore any values that were overwritten. That ends the problem's use."""
        if self.way_back is not None:
            combine(self.way_back, self.data.z, self.data.z)

    def interrupt(self) -> None:
        self.data.stop[0] = 1

    def subset(self, entities: Ints) -> "LinearProblem":
        data = self.data
        rows, bounds = rows_of(data.bounds, entities)
        z = np.zeros((len(data.z), len(rows) + WIDTH))
        z[:, : len(rows)] = data.z[:, rows]
        part = _data(
            z,
            bounds,
            data.period[rows],
            None if self.weights is None else self.weights[rows],
            data.absorbed[:, rows],
            len(data.coef_scale),
            entity_effects=data.entity_effects,
            route=data.route,
            min_size=max(data.min_size * len(entities) // self.n_entities, 1),
        )
        return LinearProblem(part, self.n_periods, self.n_groups, self.no_slopes)


def linear_problem(
    values: Floats,
    rank_tolerances: Floats,
    weights: Floats | None,
    bounds: Ints,
    period: Ints,
    absorbed: Sequence[Ints],
    *,
    rows: Ints | None = None,
    overwrite: bool = False,
    n_groups: int,
    entity_effects: bool,
    min_size: int,
) -> LinearProblem:
    """Set up the search on x and y that are already free of all known effects.

    The regressors become orthonormal and y their residual, so that sums of
    squares lose no digits and zero slopes stand for the ungrouped ones. ``rows``
    picks the columns of ``values`` that the other arrays describe. With
    ``overwrite`` they may be changed in place, until the problem's `give_back`.
    """
    if rows is not None:
        values = values[:, rows]
    identified, factor = independent(
        triangular_factor(values, weights), rank_tolerances
    )
    n_slopes, n_rows = len(factor) - 1, values.shape[1]
    combination = _orthonormalising(factor, identified)
    overwrite = bool(overwrite and identified.all() and _reversible(factor))
    z = values if overwrite else np.zeros((n_slopes + 1, n_rows + WIDTH))
    combine(combination, values, z)

    positions, n_coef = _positions(absorbed, n_slopes, n_rows)
    n_periods = int(period.max()) + 1
    if absorbed:
        route = MATRIX_FREE
    else:
        route = _route(weights, bounds, n_periods, n_groups, entity_effects)
    data = _data(
        z, bounds, period, weights, positions, n_coef,
        entity_effects=entity_effects, route=route, min_size=min_size,
    )  # fmt: skip
    problem = LinearProblem(data, n_periods, n_groups, -factor[:-1, -1])
    # The kernel's slopes can be trusted if its rank test is the stricter of the two.
    norms = np.abs(np.diag(factor))[:-1]
    if identified.all() and (rank_tolerances < PIVOT**0.5 * norms).all():
        problem.way_in = combination
    if overwrite:
        problem.way_back = factor.T.copy()
        problem.way_back[-1, -1] = 1.0
    return problem


def _orthonormalising(factor: Floats, identified: Bools) -> Floats:
    """Return the matrix that maps the values to orthonormal x and the residual of y."""
    combination = np.zeros((len(factor), len(identified) + 1))
    combination[:-1, np.flatnonzero(identified)] = invert_triangle(factor[:-1, :-1]).T
    combination[-1] = -factor[:-1, -1] @ combination[:-1]
    combination[-1, -1] = 1.0
    return combination


def _reversible(factor: Floats) -> bool:
    """Tell whether undoing that map keeps enough digits, which collinearity costs."""
    unit = ratio(factor[:-1, :-1], np.linalg.norm(factor[:-1, :-1], axis=0))
    return bool(np.abs(np.diag(unit)).min(initial=1) > 1e-3)


def _positions(
    absorbed: Sequence[Ints], n_slopes: int, n_rows: int
) -> tuple[Ints, int]:
    """Return the places of each row's effects in `State.coef`, and its length."""
    starts = np.cumsum([n_slopes, *(codes.max() + 1 for codes in absorbed)])
    positions = np.empty((len(absorbed), n_rows), dtype=np.uint32)
    for row, codes, start in zip(positions, absorbed, starts, strict=False):
        row[:] = codes + start
    return positions, starts[-1]


def _route(
    weights: Floats | None,
    bounds: Ints,
    n_periods: int,
    n_groups: int,
    entity_effects: bool,
) -> int:
    """Choose how the kernel refits, where no further effect is absorbed."""
    n_entities, n_rows = len(bounds) - 1, int(bounds[-1])
    if not entity_effects:
        return CELL_MEANS
    if n_rows == n_entities * n_periods:
        table = None if weights is None else weights.reshape(n_entities, -1)
        if table is None or (table == table[:, :1]).all():
            return CELL_MEANS
    small = n_groups * n_periods**2 <= max(n_rows, 100_000)
    cheap = n_groups * n_periods**3 <= 1000 * n_rows
    if small and cheap and n_periods <= _MOST_PERIODS:
        return PERIOD_SYSTEM
    return MATRIX_FREE


def _data(
    z: Floats,
    bounds: Ints,
    period: Ints,
    weights: Floats | None,
    absorbed: Ints,
    n_coef: int,
    *,
    entity_effects: bool,
    route: int,
    min_size: int,
) -> Data:
    """Give every array the one type that the kernels are compiled for."""
    columns = z[:, : len(period)]
    total = cross_products(columns, columns, weights)
    curvature = np.zeros(n_coef)
    curvature[: len(z) - 1] = np.diag(total)[:-1]
    for positions in absorbed:
        curvature += level_sums(positions, weights, n_coef)
    bounds = bounds.astype(np.int64)
    weight_sums = (
        np.diff(bounds) if weights is None else np.add.reduceat(weights, bounds[:-1])
    )
    return Data(
        bounds=bounds.astype(np.uint32),
        period=np.require(period, None, ["C", "W"]).view(np.uint32),
        z=z,
        weight=np.empty(0)
        if weights is None
        else np.require(weights, None, ["C", "W"]),
        inverse_root_weight=1 / np.sqrt(weight_sums),
        absorbed=np.require(absorbed, np.uint32, ["C", "W"]),
        coef_scale=ratio(np.ones(1), curvature),
        total=total,
        entity_effects=bool(entity_effects),
        route=route,
        min_size=int(min_size),
        stop=np.zeros(1, dtype=np.int32),
    )

"""Problems whose loss and parameter step are written in numpy.

Each starts from the least-squares kernel's partition, and then uses the descent
and the jumps of `Problem`.
"""

from abc import abstractmethod
from copy import copy
from typing import NamedTuple

import numpy as np

from ...absorb.absorber import Absorber
from ...arrays import Floats, Ints, ratio, rows_of
from ...least_squares import cross_products
from ..paths import distances
from ..problem import GroupParameters, Limits, PathTable, Problem, Solution, assign
from .squares import LinearProblem

# What a round of exact single moves may cost, in the units of `Problem.work`.
_TRIAL_BUDGET = 1.5e7
_HANDFUL = 16


class Rows(NamedTuple):
    """The members' rows, sorted by entity and period."""

    values: Floats  # regressors, then y
    weights: Floats | None
    bounds: Ints
    period: Ints
    absorbed: list[Ints]  # the codes of the absorbed effects
    sizes: list[int]


class RowProblem(Problem):
    """Base of the problems that work on `Rows`."""

    row_price = 10.0  # what a row costs in a pass, in rows of the least-squares kernel

    def __init__(self, rows: Rows, linear: LinearProblem) -> None:
        self._adopt(rows, linear)

    def _adopt(self, rows: Rows, linear: LinearProblem) -> None:
        self.rows, self.linear = rows, linear
        self.n_entities, self.n_groups = linear.n_entities, linear.n_groups
        self.n_periods, self.min_size = linear.n_periods, linear.min_size
        self.entity = np.repeat(
            np.arange(self.n_entities, dtype=np.int32), np.diff(rows.bounds)
        )
        self.work, self.tie = self.row_price * len(rows.period) + 2e4, 1e3 * linear.tie

    @abstractmethod
    def _fit(
        self, labels: Ints, old: GroupParameters | None
    ) -> tuple[GroupParameters, float]:
        """Return the parameters of a partition, and its loss."""

    def first_guess(self, share: float) -> tuple[GroupParameters, PathTable]:
        return self.linear.first_guess(share)

    def interrupt(self) -> None:
        self.linear.interrupt()

    def refit(self, start: Solution) -> Solution:
        labels, old = (
            start.labels,
            start.parameters if start.parameters.paths.size else None,
        )
        sizes = np.bincount(labels + 1, minlength=self.n_groups + 1)
        if sizes[0] or sizes[1:].min() < self.min_size:
            if old is None:
                labels = self.linear.descend(start, 3, Limits(100, 0.0), 0).labels
            else:
                labels = assign(self.costs(start), labels, self.min_size, self.tie)
        return Solution(labels, *self._fit(labels, old))

    def try_single_moves(self, solution: Solution, limits: Limits) -> Solution:
        """Judge single moves by an exact refit: all of them, or the closest calls."""
        everyone, improved = np.arange(self.n_entities), True
        n_trials, n_iter = int(_TRIAL_BUDGET / self.work), solution.n_iter
        while improved:
            costs, improved = self.costs(solution), False
            margins = costs - costs[everyone, solution.labels][:, None]
            margins[everyone, solution.labels] = np.inf
            closest = np.argsort(margins, axis=None, kind="stable")
            for trial in closest[: min(n_trials, margins.size - self.n_entities)]:
                (i, group), labels = (
                    divmod(trial, self.n_groups),
                    solution.labels.copy(),
                )
                if np.count_nonzero(labels == labels[i]) <= self.min_size:
                    continue
                labels[i] = group
                moved = Solution(labels, *self._fit(labels, solution.parameters))
                if moved.objective < solution.objective - self.tie:
                    solution, improved = self.alternate(moved, limits), True
        return solution._replace(n_iter=n_iter)

    def scatter_and_descend(
        self, best: Solution, n_jumps: int, limits: Limits, seed: int
    ) -> Solution:
        """Among a handful of entities, each shapes its group's path and sticks to it.

        Scatter a few at random, descend by exact moves, and keep each improvement.
        """
        if self.n_entities > _HANDFUL or not n_jumps or limits.tol:
            return best
        best, random = self.try_single_moves(best, limits), np.random.default_rng(seed)
        for _ in range(
            min(n_jumps, int(_TRIAL_BUDGET / self.work / self.n_entities**2), 3)
        ):
            labels = best.labels.copy()
            some = random.choice(
                self.n_entities, (self.n_entities + 1) // 2, replace=False
            )
            labels[some] = random.integers(self.n_groups, size=len(some))
            trial = self.try_single_moves(
                self.refit(best._replace(labels=labels)), limits
            )
            best = trial if trial.objective < best.objective - self.tie else best
        return best

    def subset(self, entities: Ints) -> "RowProblem":
        values, weights, bounds, period, absorbed, sizes = self.rows
        rows, bounds = rows_of(bounds, entities)
        weights = None if weights is None else weights[rows]
        part = copy(self)
        part._adopt(
            Rows(
                values.take(rows, axis=1),
                weights,
                bounds,
                period[rows],
                [c[rows] for c in absorbed],
                sizes,
            ),
            self.linear.subset(entities),
        )
        return part

    def _cells(self, labels: Ints) -> tuple[list[Ints], list[int]]:
        """Return the codes and sizes of the cells, then of the absorbed effects."""
        cells = self.rows.period * self.n_groups + labels[self.entity]
        return [cells, *self.rows.absorbed], [
            self.n_periods * self.n_groups,
            *self.rows.sizes,
        ]

    def _paths(self, effects: Floats, weight_sums: Floats) -> Floats:
        """Arrange the cells' effects; an empty cell gets its period's mean."""
        effects, weight_sums = (
            table.reshape(self.n_periods, -1) for table in (effects, weight_sums)
        )
        overall = ratio((effects * weight_sums).sum(axis=1), weight_sums.sum(axis=1))
        return np.where(weight_sums > 0, effects, overall[:, None])

    def _absorbed_part(self, parameters: GroupParameters) -> Floats | float:
        pairs = zip(parameters.absorbed, self.rows.absorbed, strict=True)
        return sum(effects[codes] for effects, codes in pairs)


class SlopesProblem(RowProblem):
    """Least squares with a vector of slopes for each group."""

    def __init__(
        self, rows: Rows, linear: LinearProblem, rank_tolerances: Floats
    ) -> None:
        super().__init__(rows, linear)
        self.rank_tolerances = rank_tolerances

    def polish(self, solution: Solution, limits: Limits) -> Solution:
        return self.try_single_moves(solution, limits)

    def _fit(
        self, labels: Ints, old: GroupParameters | None
    ) -> tuple[GroupParameters, float]:
        values, weights, groups = (
            self.rows.values,
            self.rows.weights,
            labels[self.entity],
        )
        codes, sizes = self._cells(labels)
        entity_effects = self.linear.data.entity_effects
        # Absorbed effects tie the groups together; without them x is demeaned once.
        tied = bool(self.rows.absorbed)
        left = by_group(values, groups, self.n_groups) if tied else values.copy()
        absorber = Absorber(
            [*codes, *[self.entity] * entity_effects],
            [*sizes, *[self.n_entities] * entity_effects],
            weights,
            len(codes) * entity_effects,
        )
        effects = absorber.remove(left)
        left = left if tied else by_group(left, groups, self.n_groups)
        gram = cross_products(left, left, weights)
        rank_tolerances = np.tile(self.rank_tolerances**2, self.n_groups)
        scale = np.sqrt(
            ratio(1.0 * (np.diag(gram)[:-1] > rank_tolerances), np.diag(gram)[:-1])
        )
        inverse = np.linalg.pinv(gram[:-1, :-1] * np.outer(scale, scale), 1e-11, True)
        flat = scale * (inverse @ (scale * gram[:-1, -1]))
        coef, combination = flat.reshape(self.n_groups, -1), np.append(-flat, 1.0)
        if tied:
            cells, *absorbed = (combination @ table for table in effects[: len(codes)])
        else:
            slopes = np.tile(coef.T, self.n_periods)
            cells, absorbed = (
                effects[0][-1] - (slopes * effects[0][:-1]).sum(axis=0),
                [],
            )
        paths = self._paths(cells, absorber.level_weights[0])
        return GroupParameters(coef, paths, absorbed), max(
            float(combination @ gram @ combination), 0.0
        )

    def costs(self, solution: Solution) -> Floats:
        coef, paths = solution.parameters[:2]
        values, weights, bounds, period, *_ = self.rows
        y, levels = (
            values[-1] - self._absorbed_part(solution.parameters),
            self.linear.data.entity_effects,
        )
        return np.hstack(
            [
                distances(
                    y - b @ values[:-1], weights, bounds, period, path[:, None], levels
                )
                for b, path in zip(coef, paths.T, strict=True)
            ]
        )


def by_group(values: Floats, groups: Ints, n_groups: int) -> Floats:
    """Interact all variables but the last with the groups, group by group."""
    return np.vstack(
        [*(values[:-1] * (groups == g) for g in range(n_groups)), values[-1]]
    )

"""The base of the problems whose loss and parameter step are written in numpy.

Each starts from the least-squares kernel's partition, and then uses the descent
and the jumps of `Problem`.
"""

from abc import abstractmethod
from copy import copy
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...arrays import Floats, Ints, ratio, rows_of
from ..problem import GroupParameters, Limits, PathTable, Problem, Solution, assign
from .squares import LinearProblem

# What a round of exact single moves may cost, in the units of `Problem.work`.
_TRIAL_BUDGET = 1.5e7
_HANDFUL = 16  # up to so many entities, `scatter_and_descend` is worth its cost
# Objectives closer than this share of the loss with no groups are tied.
ROW_TIE = 1e-10


class Rows(NamedTuple):
    """The members' rows, sorted by entity and period."""

    values: Floats  # regressors, then y
    weights: Floats | None
    bounds: Ints
    period: Ints
    absorbed: list[Ints]  # the codes of the absorbed effects
    sizes: list[int]  # their numbers of levels

    def of_entities(self, entities: Ints) -> "Rows":
        """Return the rows of some entities."""
        rows, bounds = rows_of(self.bounds, entities)
        return Rows(
            self.values.take(rows, axis=1),
            None if self.weights is None else self.weights[rows],
            bounds,
            self.period[rows],
            [codes[rows] for codes in self.absorbed],
            self.sizes,
        )


class RowProblem(Problem):
    """A loss on `Rows`. A subclass writes `_fit` and `costs`."""

    row_price = 10.0  # what a row costs in a pass, in rows of the least-squares kernel

    def __init__(self, rows: Rows, linear: LinearProblem) -> None:
        self._adopt(rows, linear)

    def _adopt(self, rows: Rows, linear: LinearProblem) -> None:
        self.rows, self.linear = rows, linear
        self.n_entities, self.n_groups = linear.n_entities, linear.n_groups
        self.n_periods = linear.n_periods
        self.min_size = linear.min_size
        self.entity = np.repeat(
            np.arange(self.n_entities, dtype=np.int32), np.diff(rows.bounds)
        )
        self.work = self.row_price * len(rows.period) + 2e4
        vars(self).pop("tie", None)  # a subset must not keep that of the whole

    @cached_property
    def tie(self) -> float:  # type: ignore[override]
        """How close two objectives must be to count as equal, in the loss's unit."""
        return ROW_TIE * self._typical_loss()

    def _typical_loss(self) -> float:
        """Return about the size of the loss with no groups.

        Entities are dealt to the groups in turn, so that `_fit` meets no empty group.
        A subclass that knows the size saves this one fit.
        """
        dealt = np.arange(self.n_entities, dtype=np.int32) % self.n_groups
        return abs(self._fit(dealt, None)[1])

    @abstractmethod
    def _fit(
        self, labels: Ints, old: GroupParameters | None
    ) -> tuple[GroupParameters, float]:
        """Return a partition's parameters and loss; ``old`` may serve as a start."""

    def first_guess(self, share: float) -> tuple[GroupParameters, PathTable]:
        return self.linear.first_guess(share)

    def interrupt(self) -> None:
        self.linear.interrupt()

    def refit(self, start: Solution) -> Solution:
        labels = start.labels
        old = start.parameters if start.parameters.paths.size else None
        sizes = np.bincount(labels + 1, minlength=self.n_groups + 1)
        n_unplaced = sizes[0]
        if n_unplaced or sizes[1:].min() < self.min_size:
            if old is None:
                labels = self.linear.descend(start, 3, Limits(100, 0.0), 0).labels
            else:
                labels = assign(self.costs(start), labels, self.min_size, self.tie)
        return Solution(labels, *self._fit(labels, old))

    def try_single_moves(self, solution: Solution, limits: Limits) -> Solution:
        """Judge single moves by an exact refit: all of them, or the closest calls."""
        everyone = np.arange(self.n_entities)
        improved = True
        n_trials = int(_TRIAL_BUDGET / self.work)
        n_iter = solution.n_iter
        while improved:
            costs = self.costs(solution)
            improved = False
            margins = costs - costs[everyone, solution.labels][:, None]
            margins[everyone, solution.labels] = np.inf
            closest = np.argsort(margins, axis=None, kind="stable")
            for trial in closest[: min(n_trials, margins.size - self.n_entities)]:
                i, group = divmod(trial, self.n_groups)
                labels = solution.labels.copy()
                if np.count_nonzero(labels == labels[i]) <= self.min_size:
                    continue
                labels[i] = group
                moved = Solution(labels, *self._fit(labels, solution.parameters))
                if moved.objective < solution.objective - self.tie:
                    solution = self.alternate(moved, limits)
                    improved = True
        return solution._replace(n_iter=n_iter)

    def scatter_and_descend(
        self, best: Solution, n_jumps: int, limits: Limits, seed: int
    ) -> Solution:
        """Move half the entities at random, descend exactly, and keep each gain.

        It is for a handful of entities, where each shapes its group's path so much
        that `alternate` would never move it.
        """
        if self.n_entities > _HANDFUL or not n_jumps or limits.tol:
            return best
        best = self.try_single_moves(best, limits)
        random = np.random.default_rng(seed)
        affordable = int(_TRIAL_BUDGET / self.work / self.n_entities**2)
        for _ in range(min(n_jumps, affordable, 3)):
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
        part = copy(self)
        part._adopt(self.rows.of_entities(entities), self.linear.subset(entities))
        return part

    def _cells(self, labels: Ints) -> tuple[list[Ints], list[int]]:
        """Return the codes and sizes of the cells, then of the absorbed effects."""
        cells = self.rows.period * self.n_groups + labels[self.entity]
        n_cells = self.n_periods * self.n_groups
        return [cells, *self.rows.absorbed], [n_cells, *self.rows.sizes]

    def _paths(self, effects: Floats, weight_sums: Floats) -> Floats:
        """Arrange the cells' effects; an empty cell gets its period's mean."""
        effects, weight_sums = (
            table.reshape(self.n_periods, -1) for table in (effects, weight_sums)
        )
        overall = ratio((effects * weight_sums).sum(axis=1), weight_sums.sum(axis=1))
        return np.where(weight_sums > 0, effects, overall[:, None])

    def _absorbed_part(self, parameters: GroupParameters) -> Floats | float:
        """Return each row's sum of absorbed effects."""
        pairs = zip(parameters.absorbed, self.rows.absorbed, strict=True)
        return sum(effects[codes] for effects, codes in pairs)


def by_group(values: Floats, groups: Ints, n_groups: int) -> Floats:
    """Interact all variables but the last with the groups, group by group."""
    return np.vstack(
        [*(values[:-1] * (groups == g) for g in range(n_groups)), values[-1]]
    )

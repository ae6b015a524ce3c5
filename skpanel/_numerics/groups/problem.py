"""What the search needs to know of a model, and the steps that serve any model."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import NamedTuple, TypeAlias

import numpy as np
from scipy import sparse

from ..arrays import Floats, Ints
from .workspace import PATIENCE

PathTable: TypeAlias = Floats | sparse.csr_array  # entities by periods


class GroupParameters(NamedTuple):
    """Slopes, paths by period and group, and absorbed effects by level."""

    coef: Floats
    paths: Floats = np.empty(0)  # none in a first guess
    absorbed: Sequence[Floats] = ()
    sums: tuple[Ints, Floats, Floats] | None = None  # see `SystemProblem._moved`
    row_odds: tuple[Floats, Floats] | None = None  # x'b and its exponential


class Solution(NamedTuple):
    """A partition, which may leave entities unplaced, and its parameters."""

    labels: Ints
    parameters: GroupParameters
    objective: float = np.inf
    n_iter: int = 0
    converged: bool = True


class Limits(NamedTuple):
    """When a descent stops."""

    max_iter: int
    tol: float


class Problem(ABC):
    """A loss that is a sum over entities, and its parameter step."""

    n_entities: int
    n_groups: int
    min_size: int
    work: float  # the cost of a sweep, in rows of the least-squares kernel
    tie: float  # objectives this close are equal
    jump_price = 7  # a jump here counts as so many of the compiled kernel's

    @abstractmethod
    def first_guess(self, share: float) -> tuple[GroupParameters, PathTable]:
        """Return starting parameters, and the residual paths that they leave.

        The slopes go from zero to the ungrouped ones as ``share`` goes from 0 to 1.
        """

    @abstractmethod
    def refit(self, start: Solution) -> Solution:
        """Place the unplaced entities, and fit the parameters to the partition."""

    @abstractmethod
    def costs(self, solution: Solution) -> Floats:
        """Return each entity's loss in each group, at the given parameters."""

    @abstractmethod
    def subset(self, entities: Ints) -> "Problem":
        """Return the same problem on some entities, given in increasing order."""

    def descend(
        self, start: Solution, n_jumps: int, limits: Limits, seed: int
    ) -> Solution:
        """Go to a local optimum, then jump, and keep each improvement."""
        best = self.alternate(start, limits)
        random = np.random.default_rng(seed)
        if not n_jumps:
            return best
        paths = self.first_guess(1.0)[1]
        for _ in range(math.ceil(n_jumps / self.jump_price)):
            labels = self._jump(best, paths, random)
            trial = self.alternate(best._replace(labels=labels), limits, best.objective)
            if trial.objective < best.objective - self.tie:
                best = trial
        return best

    def _jump(
        self, solution: Solution, paths: PathTable, random: np.random.Generator
    ) -> Ints:
        """Close one group, and reopen it on half of another."""
        closed, split = random.choice(self.n_groups, 2, replace=False)
        costs = self.costs(solution)
        costs[:, closed] = np.inf
        labels = np.where(
            solution.labels == closed, costs.argmin(axis=1), solution.labels
        )
        members = np.flatnonzero(labels == split)
        # Split along the line between the paths of two members.
        poles = np.zeros(self.n_entities)
        np.add.at(poles, random.choice(members, 2), [1.0, -1.0])
        order = np.argsort((paths @ (paths.T @ poles))[members], kind="stable")
        labels[members[order[: len(members) // 2]]] = closed
        return labels.astype(np.int32)

    def interrupt(self) -> None:  # noqa: B027
        """Ask the compiled descents on other threads to stop."""

    def given_slopes(self, coef: Floats) -> Floats | None:
        """Return a solution's slopes for the values as given, if they can be told."""
        return coef

    def polish(self, solution: Solution, limits: Limits) -> Solution:
        """Spend on the winner what would cost too much for every start."""
        return solution

    def alternate(
        self, start: Solution, limits: Limits, bar: float = np.inf
    ) -> Solution:
        """Run Algorithm 1 of Sojli, Tham and Wang: refit, then reassign everyone.

        It gives up once it has no hope of getting under ``bar``.
        """
        current = self.refit(start)
        for n_iter in range(1, limits.max_iter + 1):
            labels = assign(
                self.costs(current), current.labels, self.min_size, self.tie
            )
            if np.array_equal(labels, current.labels):
                return current._replace(n_iter=n_iter)
            new = self.refit(current._replace(labels=labels))
            fall = current.objective - new.objective
            current = new if fall > 0 else current
            hopeless = current.objective - bar > PATIENCE * fall
            if hopeless or fall <= max(self.tie, limits.tol * abs(current.objective)):
                return current._replace(n_iter=n_iter)
        return current._replace(n_iter=limits.max_iter, converged=False)


def assign(costs: Floats, labels: Ints, min_size: int, tie: float) -> Ints:
    """Give each entity its cheapest group, but keep groups at their least size."""
    everyone = np.arange(len(costs))
    chosen = costs.argmin(axis=1)
    tied = (labels >= 0) & (costs[everyone, labels] <= costs[everyone, chosen] + tie)
    chosen = np.where(tied, labels, chosen).astype(np.int32)
    sizes = np.bincount(chosen, minlength=costs.shape[1])
    for group in np.flatnonzero(sizes < min_size):
        for i in np.argsort(costs[:, group] - costs[everyone, chosen], kind="stable"):
            if sizes[group] >= min_size:
                break
            if sizes[chosen[i]] > min_size:
                sizes[chosen[i]] -= 1
                sizes[group] += 1
                chosen[i] = group
    return chosen

"""Move a border between groups by several entities at once.

With few groups every start may stop at one partition, though a better one lies a few
entities away: each move loses alone, and together they gain.
"""

from collections.abc import Iterator
from itertools import islice, permutations

import numpy as np

from ..arrays import Floats, Ints
from .problem import Limits, Problem, Solution

_COUNTS = (3, 6, 12)  # how many entities move at once
_MOST_TRIALS = 60


def shift_borders(problem: Problem, best: Solution, limits: Limits) -> Solution:
    """Descend from each shift, and start again after any gain."""
    for labels in islice(_shifts(problem.costs(best), best.labels), _MOST_TRIALS):
        trial = problem.descend(best._replace(labels=labels), 0, limits, 0)
        if trial.converged and trial.objective < best.objective - problem.tie:
            return shift_borders(problem, trial._replace(n_iter=best.n_iter), limits)
    return best


def _shifts(costs: Floats, labels: Ints) -> Iterator[Ints]:
    """Move into a group those who lose least: from all the others, then from one."""
    groups = range(costs.shape[1])
    losses = costs - costs[np.arange(len(labels)), labels, None]
    sources = [(labels != h, h) for h in groups]
    if len(groups) > 2:
        sources += [(labels == g, h) for g, h in permutations(groups, 2)]
    for source, target in sources:
        order = np.argsort(losses[source, target], kind="stable")
        ranked = np.flatnonzero(source)[order]
        for count in _COUNTS:
            if 2 * count <= len(ranked):
                shifted = labels.copy()
                shifted[ranked[:count]] = target
                yield shifted

"""The least-squares problem with slopes by group, on the compiled kernels.

What was removed from x by entity and by period, times a group's slopes, lies among
that group's effects. So the arrays of the common problem serve unchanged.
"""

import numpy as np

from ...arrays import Floats, Ints
from ..paths import distances
from ..problem import GroupParameters, PathTable, Solution
from ..workspace import MATRIX_FREE, padded
from .squares import LinearProblem


class OwnSlopesProblem(LinearProblem):
    """A `LinearProblem` in which each group is a regression of its own."""

    own = True

    def __init__(self, common: LinearProblem) -> None:
        self.common = common
        self.width = padded(common.n_groups)
        n_slopes = len(common.no_slopes)
        data = common.data._replace(coef_scale=np.zeros(n_slopes * self.width))
        super().__init__(data, common.n_periods, common.n_groups, common.no_slopes)

    @staticmethod
    def suits(common: LinearProblem) -> bool:
        """Tell whether the groups are separate, and are solved from their sums."""
        return common.data.route != MATRIX_FREE

    def first_guess(self, share: float) -> tuple[GroupParameters, PathTable]:
        parameters, paths = self.common.first_guess(share)
        return GroupParameters(np.repeat(parameters.coef, self.width)), paths

    def costs(self, solution: Solution) -> Floats:
        coef, theta = solution.parameters[:2]
        data = self.data
        rows = self.weights, data.bounds, data.period
        pairs = zip(coef.reshape(-1, self.width).T, theta.T, strict=False)
        return np.hstack(
            [
                distances(self._residuals(b), *rows, path[:, None], data.entity_effects)
                for b, path in pairs
            ]
        )

    def subset(self, entities: Ints) -> "OwnSlopesProblem":
        return OwnSlopesProblem(self.common.subset(entities))

"""The sum of squares with a vector of slopes for each group, in numpy.

It serves any effects. `OwnSlopesProblem` is quicker where the groups are separate.
"""

import numpy as np

from ...absorb.absorber import Absorber
from ...arrays import Floats, Ints, ratio
from ...inverse import scaled_pinv
from ...least_squares import cross_products
from ..paths import distances
from ..problem import GroupParameters, Limits, Solution
from .row_losses import RowProblem, Rows, by_group
from .squares import LinearProblem


class SlopesProblem(RowProblem):
    """Least squares with a vector of slopes for each group."""

    def __init__(
        self, rows: Rows, linear: LinearProblem, rank_tolerances: Floats
    ) -> None:
        super().__init__(rows, linear)
        self.rank_tolerances = rank_tolerances

    def _typical_loss(self) -> float:
        return self.linear.ungrouped_loss

    def polish(self, solution: Solution, limits: Limits) -> Solution:
        return self.try_single_moves(solution, limits)

    def _fit(
        self, labels: Ints, old: GroupParameters | None
    ) -> tuple[GroupParameters, float]:
        values, weights = self.rows.values, self.rows.weights
        groups = labels[self.entity]
        absorber = self._absorber(labels)
        # Absorbed effects link the groups; without them x is demeaned only once.
        linked = bool(self.rows.absorbed)
        left = by_group(values, groups, self.n_groups) if linked else values.copy()
        effects = absorber.remove(left)
        left = left if linked else by_group(left, groups, self.n_groups)

        gram = cross_products(left, left, weights)
        coef = self._slopes(gram)
        combination = np.append(-coef, 1.0)
        if linked:
            tables = effects[: 1 + len(self.rows.absorbed)]
            cells, *absorbed = (combination @ table for table in tables)
        else:
            slopes = np.tile(coef.T, self.n_periods)
            cells = effects[0][-1] - (slopes * effects[0][:-1]).sum(axis=0)
            absorbed = []
        paths = self._paths(cells, absorber.level_weights[0])
        loss = max(float(combination @ gram @ combination), 0.0)
        return GroupParameters(coef, paths, absorbed), loss

    def _absorber(self, labels: Ints) -> Absorber:
        """Return what removes the cells, the absorbed effects and any levels."""
        codes, sizes = self._cells(labels)
        weights = self.rows.weights
        if not self.linear.data.entity_effects:
            return Absorber(codes, sizes, weights, first=0)
        return Absorber(
            [*codes, self.entity], [*sizes, self.n_entities], weights, first=len(codes)
        )

    def _slopes(self, gram: Floats) -> Floats:
        """Solve the normal equations, groups by regressors; 0 for an unusable one."""
        squares = np.diag(gram)[:-1]
        usable = squares > np.tile(self.rank_tolerances**2, self.n_groups)
        scale = np.sqrt(ratio(1.0 * usable, squares))
        flat = scaled_pinv(gram[:-1, :-1], scale) @ gram[:-1, -1]
        return flat.reshape(self.n_groups, -1)

    def costs(self, solution: Solution) -> Floats:
        coef, paths = solution.parameters[:2]
        values, weights, bounds, period, *_ = self.rows
        y = values[-1] - self._absorbed_part(solution.parameters)
        levels = self.linear.data.entity_effects
        return np.hstack(
            [
                distances(
                    y - b @ values[:-1], weights, bounds, period, path[:, None], levels
                )
                for b, path in zip(coef, paths.T, strict=True)
            ]
        )

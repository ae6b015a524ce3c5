"""The search for groups by generalised least squares, where entities differ in rows.

The loss is the sum over entities of (u - path)' P (u - path). The least-squares
kernel finds the starts, on innovations that are exact but for each entity's first
rows and gaps. The descent from there is exact.
"""

import numpy as np

from ...absorb.gls import GLSAbsorber
from ...arrays import Floats, Ints, ratio, rows_of
from ...error_model.whitener import Whitener
from ...least_squares import least_squares
from ..problem import GroupParameters, Limits, Solution
from .row_losses import ROW_TIE, RowProblem, Rows, by_group
from .squares import LinearProblem

# Beyond this, conjugate gradients beat factoring each group's system.
_MOST_PERIODS = 250
# This share of the mean precision makes a group's system regular where it has no row.
_RIDGE = 1e-10


class GLSProblem(RowProblem):
    """Any effects and slopes, by conjugate gradients."""

    def __init__(
        self,
        rows: Rows,
        linear: LinearProblem,
        whitener: Whitener,
        rank_tolerances: Floats,
        own_slopes: bool = False,
    ) -> None:
        self.rank_tolerances = rank_tolerances
        self.own_slopes = own_slopes
        super().__init__(rows, linear)
        self._prepare(whitener)

    def _prepare(self, whitener: Whitener) -> None:
        self.whitener = whitener
        self.work = 30.0 * whitener.n_rows + 3e4
        total = np.square(whitener.apply(self.rows.values[-1:])).sum()
        self.tie = ROW_TIE * float(total)

    def subset(self, entities: Ints) -> "GLSProblem":
        part = super().subset(entities)
        assert isinstance(part, GLSProblem)
        series = self.whitener.series.take(*rows_of(self.rows.bounds, entities))
        part._prepare(Whitener(self.whitener.model, series))
        return part

    def descend(
        self, start: Solution, n_jumps: int, limits: Limits, seed: int
    ) -> Solution:
        if n_jumps and not start.parameters.paths.size and (start.labels < 0).any():
            rough = self.linear.descend(start, n_jumps, Limits(100, 0.0), seed)
            start = start._replace(labels=rough.labels)
        best = super().descend(start, n_jumps, limits, seed)
        return self.scatter_and_descend(best, n_jumps, limits, seed)

    def polish(self, solution: Solution, limits: Limits) -> Solution:
        return self.try_single_moves(solution, limits)

    def _fit(
        self, labels: Ints, old: GroupParameters | None
    ) -> tuple[GroupParameters, float]:
        values = self.rows.values
        copies = self.n_groups if self.own_slopes else 1
        if self.own_slopes:
            values = by_group(values, labels[self.entity], copies)
        codes, sizes = self._cells(labels)
        whitened, effects = GLSAbsorber(self.whitener, codes, sizes).remove(values)
        gls = least_squares(whitened, None, np.tile(self.rank_tolerances, copies))
        cells, *absorbed = (np.append(-gls.coef, 1.0) @ table for table in effects)
        paths = self._paths(cells, np.bincount(codes[0], minlength=sizes[0]))
        return GroupParameters(gls.coef.reshape(copies, -1), paths, absorbed), gls.ssr

    def costs(self, solution: Solution) -> Floats:
        parameters = solution.parameters
        values = self.rows.values
        y = values[-1] - self._absorbed_part(parameters)
        paths = np.split(parameters.paths, len(parameters.coef), axis=1)
        return np.hstack(
            [
                self.whitener.costs(y - b @ values[:-1], self.rows.period, some)
                for b, some in zip(parameters.coef, paths, strict=True)
            ]
        )


class SystemProblem(GLSProblem):
    """Common slopes and no further effects, by one T by T system for each group.

    With S_g the sum of its members' P and R_g that of their P z, what the paths leave
    of the cross-products is z'P z - sum_g R_g' S_g^-1 R_g. Only movers update the sums.
    """

    @staticmethod
    def suits(rows: Rows, n_periods: int, n_groups: int) -> bool:
        """Tell whether the systems are small beside the rows."""
        small = n_groups * n_periods**2 <= max(4 * len(rows.period), 1e5)
        return small and n_periods <= _MOST_PERIODS and not rows.absorbed

    def _prepare(self, whitener: Whitener) -> None:
        super()._prepare(whitener)
        self.work = 2.0 * whitener.n_rows + self.n_groups * self.n_periods**3 / 20 + 4e3
        self.parts = whitener.parts()
        self.weighted = whitener.weigh(self.rows.values)
        self.total = self.rows.values @ self.weighted
        self.ridge = self._ridge()

    def _ridge(self) -> Floats:
        """Return what each member adds to its group's system to make it regular."""
        one_group = np.zeros(self.n_entities, np.int32)
        lower = self._moved(one_group, None, 1)[1][0] / self.n_entities
        mean = lower + np.tril(lower, -1).T
        size = np.trace(lower) / len(mean)
        ridge = _RIDGE * (mean + 1e-2 * size * np.eye(len(mean)))
        if self.whitener.series.levels:
            ridge += size / len(mean)  # pins the path's mean, which levels leave free
        return ridge

    def _moved(
        self, labels: Ints, sums: tuple[Ints, Floats, Floats] | None, n_groups: int
    ) -> tuple[Ints, Floats, Floats]:
        """Return the labels with their S and R, from those of other labels if given."""
        from ...kernels.kalman import move_entities

        if sums is None or len(sums[0]) != len(labels):
            shape = n_groups, self.n_periods
            sums = (
                np.full(len(labels), -1, np.int32),
                np.zeros((*shape, shape[1])),
                np.zeros((*shape, len(self.total))),
            )
        labels = labels.astype(np.int32)
        systems = sums[1].copy()
        right = sums[2].copy()
        rows = self.whitener.bounds, self.whitener.steps, self.parts, self.rows.period
        move_entities(*rows, self.weighted, sums[0], labels, systems, right)
        return labels, systems, right

    def _fit(
        self, labels: Ints, old: GroupParameters | None
    ) -> tuple[GroupParameters, float]:
        sums = self._moved(labels, old and old.sums, self.n_groups)
        _, lower, right = sums
        sizes = np.bincount(labels, minlength=self.n_groups).clip(1)
        systems = lower + np.tril(lower, -1).swapaxes(1, 2)
        means = np.linalg.solve(systems + sizes[:, None, None] * self.ridge, right)
        left = self.total - np.einsum("gtk,gtl->kl", right, means)
        # A slope that the paths absorb gets 0.
        scale = np.sqrt(ratio(np.ones(1), np.diag(self.total)[:-1]))
        values, vectors = np.linalg.eigh(left[:-1, :-1] * np.outer(scale, scale))
        inverse = ratio(1.0 * (values > 1e-8), values)
        coef = scale * (vectors @ (inverse * (vectors.T @ (scale * left[:-1, -1]))))
        combination = np.append(-coef, 1.0)
        parameters = GroupParameters(coef[None], (means @ combination).T, (), sums)
        return parameters, max(float(combination @ left @ combination), 0.0)

"""The search for groups under a binary likelihood."""

from copy import copy

import numpy as np

from ...absorb.absorber import Absorber
from ...arrays import WIDTH, Floats, Ints, level_sums, ratio
from ...inverse import scaled_pinv
from ...least_squares import cross_products
from ...likelihood.families import Family, Logit
from ...likelihood.glm import GLMData, fit_glm
from ..problem import GroupParameters, Limits, Solution
from .row_losses import RowProblem, Rows
from .squares import LinearProblem

# Newton's method overshoots in a cell whose outcomes are nearly all alike.
_LONGEST_STEP = 3.0


def binary_problem(
    rows: Rows, linear: LinearProblem, family: Family, rank_tolerances: Floats
) -> "BinaryProblem":
    """Return the quickest form of the problem."""
    compiled = isinstance(family, Logit) and not rows.absorbed
    kind = LogitProblem if compiled else BinaryProblem
    return kind(rows, linear, family, rank_tolerances)


class BinaryProblem(RowProblem):
    """A binary likelihood, in which y has been shrunk away from 0 and 1."""

    def __init__(
        self, rows: Rows, linear: LinearProblem, family: Family, rank_tolerances: Floats
    ) -> None:
        super().__init__(rows, linear)
        self.family = family
        self.rank_tolerances = rank_tolerances
        self.n_steps = 1  # Newton steps a refit; later refits finish the job

    def _typical_loss(self) -> float:
        # y has no unit, so its sum of squares is of the size of the log-likelihood.
        return self.linear.ungrouped_loss

    def polish(self, solution: Solution, limits: Limits) -> Solution:
        exact = copy(self)
        exact.n_steps = 30
        return exact.alternate(solution, limits)

    def _index(self, parameters: GroupParameters) -> Floats:
        return parameters.coef @ self.rows.values[:-1] + self._absorbed_part(parameters)

    def _fit(
        self, labels: Ints, old: GroupParameters | None
    ) -> tuple[GroupParameters, float]:
        values, weights = self.rows.values, self.rows.weights
        codes, sizes = self._cells(labels)
        design = GLMData(values[:-1], values[-1], weights, codes, sizes)
        start = None
        if old is not None:
            start = old.coef, self._index(old) + old.paths.ravel()[codes[0]]
        n_steps = self.n_steps if start else 4
        found = fit_glm(self.family, design, n_steps, 1e-4, start, self.rank_tolerances)
        absorber = Absorber(codes, sizes, weights, 0)
        left = found.linear_index - found.coef @ values[:-1]
        cells, *absorbed = (table[0] for table in absorber.remove(left[None]))
        paths = self._paths(cells, absorber.level_weights[0])
        return GroupParameters(found.coef, paths, absorbed), found.loss

    def costs(self, solution: Solution) -> Floats:
        index = self._index(solution.parameters)
        y = self.rows.values[-1]
        weights = 1.0 if self.rows.weights is None else self.rows.weights
        losses = (
            weights * self.family.loss(y, index + path[self.rows.period])
            for path in solution.parameters.paths.T
        )
        return np.transpose(
            [np.add.reduceat(loss, self.rows.bounds[:-1]) for loss in losses]
        )


class LogitProblem(BinaryProblem):
    """The logit with no effects but the cells', on compiled passes."""

    jump_price = 2
    row_price = 4.0

    def _outcomes(self) -> tuple[Floats, Floats]:
        """Return y and the weights, as the kernels take them."""
        weights = np.empty(0) if self.rows.weights is None else self.rows.weights
        return np.ascontiguousarray(self.rows.values[-1]), np.array(weights)

    def alternate(
        self, start: Solution, limits: Limits, bar: float = np.inf
    ) -> Solution:
        # Drop the rows' odds: a result may be kept for long, or be used on other rows.
        found = super().alternate(start, limits, bar)
        return found._replace(parameters=found.parameters._replace(row_odds=None))

    def _with_odds(self, coef: Floats) -> tuple[Floats, Floats]:
        """Return x'b and its exponential."""
        from ...kernels.logit import TAME

        index = coef @ self.rows.values[:-1]
        return index, np.exp(index.clip(-TAME, TAME))

    def _fit(
        self, labels: Ints, old: GroupParameters | None
    ) -> tuple[GroupParameters, float]:
        from ...kernels.logit import logit_rows

        (codes,), (n_cells,) = self._cells(labels)
        cells = codes.astype(np.uint32)
        fixed = *self._outcomes(), cells
        coef = np.zeros(len(self.rows.values) - 1) if old is None else old.coef
        paths = np.zeros(n_cells) if old is None else old.paths.flatten()
        index = (old and old.row_odds) or self._with_odds(coef)
        rows = np.empty(len(cells)), np.empty(len(cells))
        loss = logit_rows(*index, *fixed, paths, _odds(paths), *rows)
        n_steps = max(self.n_steps, 6) if old is None else self.n_steps
        for _ in range(n_steps):
            slopes, effects = self._newton_step(cells, n_cells, *rows)
            for share in 0.5 ** np.arange(40):
                trial = coef + share * slopes, paths + share * effects
                index = self._with_odds(trial[0])
                new = logit_rows(*index, *fixed, trial[1], _odds(trial[1]), *rows)
                if new <= loss + 1e-12 * abs(loss):
                    break
            coef, paths = trial
            fall = loss - new
            loss = new
            if fall <= 1e-12 * abs(loss):
                break
        weight_sums = level_sums(codes, self.rows.weights, n_cells)
        paths = self._paths(paths, weight_sums)
        return GroupParameters(coef, paths, row_odds=index), loss

    def _newton_step(
        self, cells: Ints, n_cells: int, scores: Floats, information: Floats
    ) -> tuple[Floats, Floats]:
        """Return the steps of the slopes and the cells, which are eliminated first."""
        from ...kernels.logit import cell_sums

        x = self.rows.values[:-1]
        table = np.zeros((n_cells, len(x) + 2))
        cell_sums(x, cells, scores, information, table)
        totals = table[:, 0]
        cell_scores = table[:, 1]
        sums = table[:, 2:].T
        means = ratio(sums, totals)
        whole = cross_products(x, x, information)
        within = whole - means @ sums.T
        floors = np.maximum(self.rank_tolerances**2, 1e-11 * np.diag(whole))
        scale = np.sqrt(ratio(1.0 * (np.diag(within) > floors), np.diag(within)))
        slopes = scaled_pinv(within, scale) @ (x @ scores - means @ cell_scores)
        own = ratio(
            cell_scores, np.maximum(totals, np.abs(cell_scores) / _LONGEST_STEP)
        )
        return slopes, own - slopes @ means

    def costs(self, solution: Solution) -> Floats:
        from ...kernels.logit import TAME, logit_costs

        y, weights = self._outcomes()
        coef, paths = solution.parameters[:2]
        index, row_odds = solution.parameters.row_odds or self._with_odds(coef)
        if max(index.max(), -index.min(), np.abs(paths).max()) >= TAME:
            return super().costs(solution)
        shared = y * index * weights if len(weights) else y * index
        costs = np.empty((self.n_entities, self.n_groups))
        bounds = self.rows.bounds
        costs[:] = -np.add.reduceat(shared, bounds[:-1])[:, None]
        padded = np.zeros((len(paths), -(-self.n_groups // WIDTH) * WIDTH))
        padded[:, : self.n_groups] = paths
        odds = np.exp(padded)
        period = self.rows.period.astype(np.uint32)
        rows = row_odds, y, weights, bounds.astype(np.uint32), period
        logit_costs(*rows, padded, odds, odds.max(), np.empty(2 * WIDTH), costs)
        return costs


def _odds(paths: Floats) -> Floats:
    """Return exp(paths), or nothing if the kernels could not multiply by them."""
    from ...kernels.logit import TAME

    return np.exp(paths if np.abs(paths).max() < TAME else paths[:0])

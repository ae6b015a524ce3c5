"""An intercept, removed first so that regressors with a large mean lose no digits."""

from dataclasses import replace

import numpy as np
from scipy.linalg import block_diag

from ..._numerics.arrays import Floats
from ..._numerics.least_squares import LinearFit, cross_products
from ..._panel import Panel
from ...covariance._contract import Scores


class Constant:
    """Removes from ``panel.values`` the intercept's column, by default all ones."""

    def __init__(self, panel: Panel, column: Floats | None = None) -> None:
        self.column = np.ones((1, panel.n_rows)) if column is None else column[None]
        square = cross_products(self.column, self.column, panel.weights)
        self.total_weight = square[0, 0]
        self.means = np.zeros(len(panel.values))
        for _ in range(2):  # the second round removes the first one's rounding
            sums = cross_products(panel.values, self.column, panel.weights)
            means = sums / self.total_weight
            for variable, mean in zip(panel.values, means, strict=True):
                variable -= mean * self.column[0]
            self.means += means[:, 0]

    def intercept(self, coef: Floats) -> float:
        """Return the intercept that goes with the slopes."""
        return float(self.means[-1] - coef @ self.means[: len(coef)])

    def added_to(self, scores: Scores, fit: LinearFit | None = None) -> Scores:
        """Return the scores with the intercept as the last parameter.

        Without ``fit``, it is the intercept of the centred variables.
        """
        to_reported = np.eye(len(scores.design) + 1)
        if fit is not None:
            to_reported[-1, :-1] = -self.means[: len(fit.identified)][fit.identified]
        return replace(
            scores,
            design=np.vstack([scores.design, self.column]),
            bread=block_diag(scores.bread, 1 / self.total_weight)[-len(to_reported) :],
            to_reported=to_reported,
        )

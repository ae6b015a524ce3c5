"""The steps around a likelihood without absorbed effects."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from .._numerics.arrays import Bools, Floats
from .._numerics.maximize import Maximum, SmoothLikelihood, maximize
from .._panel import Panel
from .._panel.messages import warn
from .fit import Parameters, Report
from .linear import Demeaned

WEIGHTING = "Weights multiply the log-likelihood, as given."


class Columns(NamedTuple):
    """The regressors that add to the earlier ones, centred, then a constant."""

    values: Floats
    identified: Bools  # among all the regressors
    means: Floats

    def parameters(self, theta: Floats, extra: Sequence[str] = ()) -> Parameters:
        """Name theta: slopes, the intercept at the means, and then the ``extra``."""
        values, coef = (
            self.to_reported(len(theta)) @ theta,
            np.zeros(len(self.identified)),
        )
        coef[self.identified] = values[: len(self.means)]
        others = zip(
            ["Intercept", *extra], values[len(self.means) :].tolist(), strict=True
        )
        return Parameters(coef, self.identified, dict(others))

    def to_reported(self, size: int) -> Floats:
        """Return the matrix that moves theta's intercept from the means to x = 0."""
        matrix = np.eye(size)
        matrix[len(self.means), : len(self.means)] = -self.means
        return matrix


def independent_columns(panel: Panel) -> Columns:
    """Drop collinear regressors; centre the rest, so a large mean costs no digits."""
    data = Demeaned(panel.copy())
    assert data.constant is not None
    identified = data.least_squares().identified
    values = np.vstack([data.panel.x[identified], np.ones(panel.n_rows)])
    return Columns(
        values, identified, data.constant.means[: len(identified)][identified]
    )


def find_maximum(likelihood: SmoothLikelihood, max_iter: int, tol: float) -> Maximum:
    """Run `maximize`, and warn if it does not converge."""
    best = maximize(likelihood, max_iter, tol)
    if not best.converged:
        warn_not_converged(max_iter)
    return best


def warn_not_converged(max_iter: int) -> None:
    """Warn that Newton's method has run out of steps."""
    warn(
        f"The likelihood did not converge in max_iter={max_iter} steps. Raise "
        "max_iter. If that does not help, it has no maximum: drop the regressor that "
        "gives the outcome away.",
        ConvergenceWarning,
    )


def likelihood_report(value: float, n_iter: int) -> Report:
    """Report the log-likelihood and the steps taken."""
    return Report(
        {"log_likelihood_": value, "n_iter_": n_iter}, {"Log-likelihood": value}
    )

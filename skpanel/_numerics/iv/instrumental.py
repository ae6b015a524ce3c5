"""Linear instrumental variables, on variables that are free of the effects."""

from typing import NamedTuple

import numpy as np

from ..arrays import Bools, Floats, sum_of_squares
from ..least_squares import (
    LinearFit,
    cross_products,
    independent,
    invert_triangle,
    qr_triangle,
    triangular_factor,
)


def orthonormal(
    variables: Floats, weights: Floats | None, rank_tolerances: Floats
) -> tuple[Bools, Floats]:
    """Return which variables add to the earlier ones, and what each adds."""
    if not len(variables):
        return np.ones(0, dtype=bool), variables
    identified, factor = independent(
        triangular_factor(variables, weights), rank_tolerances
    )
    size = int(identified.sum())
    return identified, invert_triangle(factor[:size, :size]).T @ variables[identified]


class Moments(NamedTuple):
    """The conditions E[z (y - x'b)] = 0, with z orthonormal."""

    x: Floats  # the regressors that are kept
    y: Floats
    z: Floats
    weights: Floats | None
    identified: Bools

    def solve(self, meat: Floats | None = None) -> tuple[LinearFit, Floats]:
        """Return the GMM fit with weight meat^-1, or else 2SLS; and its design."""
        z = self.z
        if meat is not None:
            z = invert_triangle(np.linalg.cholesky(meat).T).T @ z
        loadings = cross_products(z, self.x, self.weights)
        basis, factor = np.linalg.qr(loadings)
        inverse = invert_triangle(factor)
        coef = np.zeros(len(self.identified))
        target = cross_products(z, self.y[None], self.weights)[:, 0]
        coef[self.identified] = inverse @ (basis.T @ target)
        residuals = self.y - coef[self.identified] @ self.x
        ssr = sum_of_squares(residuals, self.weights)
        fit = LinearFit(coef, self.identified, inverse @ inverse.T, residuals, ssr)
        return fit, loadings.T @ z

    def sums(self, values: Floats) -> Floats:
        """Return z W times a vector."""
        return cross_products(self.z, values[None], self.weights)[:, 0]

    def moved(self) -> Bools:
        """Tell for each regressor whether z moves it apart from the earlier ones."""
        loadings = cross_products(self.z, self.x, self.weights)
        padded = np.vstack([loadings, np.zeros((len(self.x), len(self.x)))])
        norms = np.sqrt([sum_of_squares(row, self.weights) for row in self.x])
        return independent(qr_triangle(padded), 1e-9 * norms)[0]

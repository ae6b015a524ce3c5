"""Linear GMM with sparse instruments and clustered moments."""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from .arrays import Bools, Floats, Ints, ratio
from .least_squares import independent, invert_triangle, qr_triangle


def inverse_root(matrix: Floats) -> Floats:
    """Return R with R'R a generalised inverse. Its rows count the rank."""
    scale = np.sqrt(ratio(np.ones(1), np.diag(matrix)))
    values, vectors = np.linalg.eigh(matrix * np.outer(scale, scale))
    kept = values > 1e-13 * values.max(initial=0.0)
    return (vectors[:, kept] / np.sqrt(values[kept])).T * scale


class Step(NamedTuple):
    """The estimate under one weight matrix."""

    coef: Floats
    bread: Floats  # (X'Z W Z'X)^-1
    response: Floats  # of the slopes to the moments
    weighted: Floats  # W times the moments at the estimate
    criterion: float


class Equations:
    """Rows with regressors x, outcome y, instruments z and a cluster each."""

    def __init__(
        self, x: Floats, y: Floats, z: Any, cluster: Ints, first_root: Floats
    ) -> None:
        self.y, self.z, self.cluster, self.first_root = y, z, cluster, first_root
        zx = z.T @ x
        loadings = first_root @ zx
        padded = np.vstack([loadings, np.zeros((x.shape[1],) * 2)])
        floors = 1e-8 * np.linalg.norm(loadings, axis=0)
        self.kept: Bools = independent(qr_triangle(padded), floors)[0]
        self.x, self.zx, self.zy = x[:, self.kept], zx[:, self.kept], z.T @ y

    def solve(self, root: Floats, columns: Any = slice(None)) -> Step | None:
        """Minimise the moments under the weight root'root; None if that cannot."""
        loadings, target = root @ self.zx[columns], root @ self.zy[columns]
        if len(loadings) < loadings.shape[1]:
            return None
        basis, factor = np.linalg.qr(loadings)
        if (np.abs(np.diag(factor)) <= 1e-9 * np.linalg.norm(loadings, axis=0)).any():
            return None
        inverse = invert_triangle(factor)
        coef = inverse @ basis.T @ target
        left = target - loadings @ coef
        return Step(
            coef,
            inverse @ inverse.T,
            inverse @ basis.T @ root,
            left @ root,
            left @ left,
        )

    def residuals(self, step: Step) -> Floats:
        """Return y - x'b."""
        return self.y - self.x @ step.coef

    def moments(self, step: Step) -> Floats:
        """Return the moments, clusters by instruments."""
        entries = self.residuals(step), (self.cluster, np.arange(len(self.y)))
        return (sparse.csr_array(entries) @ self.z).toarray()

    def windmeijer(self, first: Step, second: Step, moments: Floats) -> Floats:
        """Return the two-step covariance, corrected for the estimated weight."""
        # Column j is the derivative of the second step in slope j of the first.
        by_row = self.z @ second.weighted
        count = len(moments)
        sums = np.transpose(
            [np.bincount(self.cluster, v * by_row, count) for v in self.x.T]
        )
        change = self.z.T @ (self.x * (moments @ second.weighted)[self.cluster, None])
        derivative = second.response @ (change + moments.T @ sums)
        shift, influence = (
            derivative @ second.bread,
            moments @ first.response.T @ derivative.T,
        )
        return second.bread + shift + shift.T + influence.T @ influence

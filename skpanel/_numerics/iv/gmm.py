"""Linear GMM with sparse instruments and clustered moments."""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import solve_triangular

from ..arrays import Floats, Ints, ratio
from ..least_squares import invert_triangle
from .inverse_root import inverse_root, root_of_columns
from .transformed import Instruments, indicators


class Step(NamedTuple):
    """The estimate under one weight matrix."""

    coef: Floats
    bread: Floats  # (X'Z W Z'X)^-1
    response: Floats  # of the slopes to the moments
    weighted: Floats  # W times the moments at the estimate
    criterion: float


class Equations:
    """Rows in levels, with X = [sparse dummies, x], y, instruments and a cluster."""

    def __init__(
        self, dummies: Any, x: Floats, y: Floats, z: Instruments, cluster: Ints
    ) -> None:
        self.dummies = dummies
        self.x = x
        self.y = y
        self.z = z
        self.cluster = cluster
        self.gram = z.gram()
        self.first_root = inverse_root(self.gram, z.gram_times)
        self.zx = np.hstack([z.dot(dummies), z.dot(x)])
        self.zy = z.dot(y)

    def solve(self, root: Floats, columns: Any = slice(None)) -> Step | None:
        """Minimise the moments under the weight root'root; None if not identified."""
        if len(root) < self.zx.shape[1]:
            return None
        loadings, target = root @ self.zx[columns], root @ self.zy[columns]
        basis, factor = np.linalg.qr(loadings)
        if (np.abs(np.diag(factor)) <= 1e-9 * np.linalg.norm(loadings, axis=0)).any():
            return None
        inverse = invert_triangle(factor)
        coef = inverse @ (basis.T @ target)
        left = target - loadings @ coef
        return Step(
            coef,
            inverse @ inverse.T,
            inverse @ basis.T @ root,
            left @ root,
            left @ left,
        )

    def residuals(self, step: Step) -> Floats:
        """Return y - Xb, in levels."""
        effects, slopes = np.split(step.coef, [self.dummies.shape[1]])
        return self.y - self.dummies @ effects - self.x @ slopes

    def moments(self, step: Step) -> Floats:
        """Return the moments, clusters by instruments."""
        return self.z.sums(self.residuals(step), self.cluster)

    def windmeijer(self, first: Step, second: Step, moments: Floats) -> Floats:
        """Return the two-step covariance, corrected for the estimated weight."""
        # Column j is the derivative of the second step in slope j of the first.
        by_row = indicators(self.cluster, len(moments), self.z.times(second.weighted))
        sums = np.hstack([(by_row.T @ self.dummies).toarray(), by_row.T @ self.x])
        scale = sparse.diags_array((moments @ second.weighted)[self.cluster]).tocsr()
        change = np.hstack([self.z.dot(scale @ v) for v in (self.dummies, self.x)])
        derivative = second.response @ (change + moments.T @ sums)
        shift = derivative @ second.bread
        influence = moments @ first.response.T @ derivative.T
        return second.bread + shift + shift.T + influence.T @ influence


def first_root_of(equations: Equations, columns: Ints) -> Floats:
    """Return the root of the first step's weight for some of the instruments."""

    def gram_times(coef: Floats) -> Floats:
        padded = np.zeros((len(equations.gram), coef.shape[1]))
        padded[columns] = coef
        return equations.z.gram_times(padded)[columns]

    return inverse_root(equations.gram[np.ix_(columns, columns)], gram_times)


def second_root(moments: Floats, first_root: Floats, norms: Floats) -> Floats:
    """Return R with R'R the inverse of M'M, for moments M by cluster.

    The rank is read from the moments of orthonormal instruments, which depend on no
    level or unit. If it falls short, R'R is D (D M'M D)^+ D, where D gives M unit
    columns. ``norms`` are those of the instruments.
    """
    if not len(first_root):
        return first_root
    white = moments @ first_root.T
    # Instruments that are nearly alike magnify the rounding of their moments.
    floor = max(1e-9, 1e-15 * (np.abs(first_root).max(axis=0) * norms).max())
    if len(white) >= len(first_root):
        root = root_of_columns(white, floor)
        if len(root) == len(first_root):
            return root @ first_root
        basis = white @ root.T
    else:
        basis = np.linalg.qr(white @ (white.T @ root_of_columns(white.T, floor).T))[0]
    if not basis.size:
        return first_root[:0]
    sizes = np.linalg.norm(moments, axis=0)
    real = sizes > 1e-13 * norms * np.linalg.norm(white, axis=0).max()
    scale = ratio(real, sizes)
    directions, factor = np.linalg.qr((basis.T @ moments * scale).T)
    return solve_triangular(factor, directions.T) * scale

"""Weighted least squares that names the regressors it cannot use."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_triangular

from .arrays import Bools, Floats, blocks, sum_of_squares

# A regressor is unusable if no more than this share of its spread is its own.
_RANK_TOLERANCE = 1e-7
# Nor can a float carry variation this small beside the values themselves.
_ROUNDING = 1e-13
# Above this least eigenvalue of the correlations, cross-products lose little.
_WELL_CONDITIONED = 1e-4


class LinearFit(NamedTuple):
    """Slopes, and what their covariance needs."""

    coef: Floats  # 0 where not identified
    identified: Bools
    bread: Floats  # the inverse of X'WX for the identified regressors
    residuals: Floats
    ssr: float


def cross_products(left: Floats, right: Floats, weights: Floats | None) -> Floats:
    """Return left W right' for arrays with one variable a row."""
    out = np.zeros((len(left), len(right)))
    for rows in blocks(left.shape[1]):
        piece = left[:, rows] if weights is None else left[:, rows] * weights[rows]
        out += piece @ right[:, rows].T
    return out


def noise_tolerances(variables: Floats, weights: Floats | None) -> Floats:
    """Return the norm under which what is left of each variable is rounding.

    Call it before effects are absorbed.
    """
    n_rows = variables.shape[1]
    total_weight = n_rows if weights is None else weights.sum()
    rank_tolerances = np.zeros(len(variables))
    for k, variable in enumerate(variables):
        total = variable.sum() if weights is None else variable @ weights
        mean = total / total_weight
        squares = sum_of_squares(variable, weights)
        spread = squares - total_weight * mean**2
        if spread < 1e-6 * squares:  # the subtraction has lost too many digits
            spread = sum_of_squares(variable - mean, weights)
        rank_tolerances[k] = max(
            _RANK_TOLERANCE * spread**0.5, _ROUNDING * squares**0.5
        )
    return rank_tolerances


def qr_triangle(columns: Floats) -> Floats:
    """Return R of the QR decomposition."""
    return np.asarray(np.linalg.qr(columns, mode="r"))


def triangular_factor(variables: Floats, weights: Floats | None) -> Floats:
    """Return a square upper triangle R with R'R equal to the cross-products."""
    gram = cross_products(variables, variables, weights)
    norms = np.sqrt(np.diag(gram))
    if norms.all():
        correlations = gram / np.outer(norms, norms)
        if np.linalg.eigvalsh(correlations).min(initial=1.0) > _WELL_CONDITIONED:
            return np.linalg.cholesky(correlations).T * norms
    factor = np.zeros_like(gram)
    for rows in blocks(variables.shape[1]):
        piece = variables[:, rows]
        piece = piece if weights is None else piece * np.sqrt(weights[rows])
        factor = qr_triangle(np.vstack([factor, piece.T]))
    return factor


def independent(factor: Floats, rank_tolerances: Floats) -> tuple[Bools, Floats]:
    """Keep, in order, each leading column that adds more than its tolerance.

    What column k adds is x_k - sum_j b_j x_j, so it also holds b_j times the rounding
    in each earlier column, taken as a quarter of that column's tolerance.
    Returns which are kept, and the factor without the others.
    """
    identified = np.ones(len(rank_tolerances), dtype=bool)
    position = 0
    inverse = np.zeros((len(rank_tolerances),) * 2)  # of the factor of the kept columns
    for k, tolerance in enumerate(rank_tolerances):
        own = factor[position, position]
        slopes = inverse[:position, :position] @ factor[:position, position]
        inherited = np.linalg.norm(slopes * rank_tolerances[:k][identified[:k]]) / 4
        if abs(own) > max(tolerance, inherited):
            inverse[: position + 1, position] = np.append(-slopes, 1.0) / own
            position += 1
        else:
            identified[k] = False
            factor = qr_triangle(np.delete(factor, position, axis=1))
    return identified, factor


def invert_triangle(factor: Floats) -> Floats:
    """Invert an upper triangle, which may be empty."""
    return solve_triangular(factor, np.eye(len(factor))) if len(factor) else factor


def least_squares(
    values: Floats, weights: Floats | None, rank_tolerances: Floats
) -> LinearFit:
    """Regress the last row of ``values`` on the others."""
    identified, factor = independent(
        triangular_factor(values, weights), rank_tolerances
    )
    inverse = invert_triangle(factor[:-1, :-1])
    coef = np.zeros(len(identified))
    coef[identified] = inverse @ factor[:-1, -1]
    residuals = np.append(-coef, 1.0) @ values
    ssr = sum_of_squares(residuals, weights)
    return LinearFit(coef, identified, inverse @ inverse.T, residuals, ssr)

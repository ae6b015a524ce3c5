"""Local polynomials on one side of a cutoff.

The methods are those of Calonico, Cattaneo and Titiunik (2014), with the covariates of
Calonico, Cattaneo, Farrell and Titiunik (2019). The kernel is triangular.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from .._numerics.arrays import Floats, Ints
from .._numerics.inverse import scaled_pinv
from ..covariance._contract import inflation

_NEIGHBOURS = 3
_TIE = 1.5e-8  # distances that differ by less than this share are equal


@dataclass(frozen=True)
class Side:
    """One side's rows, sorted by their distance from the cutoff."""

    x: Floats  # the running variable less the cutoff
    values: Floats  # the outcome, any treatment, and then the covariates
    weights: Floats
    clusters: Ints | None
    nearest: bool  # whether residuals are from the nearest neighbours
    rows: Ints  # their positions in the panel

    def within(self, width: float) -> "Side":
        """Return the rows that have some weight under a bandwidth."""
        rows = slice(np.searchsorted(np.abs(self.x), width))
        clusters = None if self.clusters is None else self.clusters[rows]
        return Side(
            self.x[rows],
            self.values[:, rows],
            self.weights[rows],
            clusters,
            self.nearest,
            self.rows[rows],
        )

    def fit(self, order: int, width: float) -> "Local":
        """Fit a polynomial to each variable, by least squares under the kernel."""
        u = self.x / width
        kernel = self.weights * np.maximum(1 - np.abs(u), 0)
        if np.count_nonzero(np.diff(u[kernel > 0])) < order:
            side = "below" if (self.x < 0).any() else "above"
            raise ValueError(
                "Too few distinct values of the running variable lie within "
                f"{width:.4g} {side if len(u) else 'of'} the cutoff for a polynomial "
                f"of order {order}. Give a wider bandwidth=, or check cutoff=."
            )
        powers = np.vander(u, order + 1, increasing=True).T
        weighted = powers * kernel
        coef_weights = np.linalg.solve(weighted @ powers.T, weighted)
        units = width ** np.arange(order + 1.0)[:, None]
        residuals = self.values - self.values @ coef_weights.T @ powers
        # Rounding is no residual, as in a variable that is constant on this side.
        residuals[residuals**2 @ kernel <= 1e-24 * (self.values**2 @ kernel)] = 0.0
        return Local(coef_weights / units, residuals, kernel)

    def residuals(self, local: "Local", combination: Floats) -> Floats:
        """Return the residuals of a combination of the variables."""
        if self.nearest:
            return _neighbour_residuals(np.abs(self.x), combination @ self.values)
        return combination @ local.residuals

    def variance_terms(self, parts: Floats, n_coefficients: int) -> Floats:
        """Return terms whose squares add up to a variance: by row, or by cluster."""
        if self.clusters is None:
            return parts
        codes = np.unique(self.clusters, return_inverse=True)[1]
        n = len(codes)
        count = codes.max() + 1
        factor = inflation(count, count - 1) * inflation(n - 1, n - n_coefficients)
        return np.bincount(codes, parts) * np.sqrt(factor)


class Local(NamedTuple):
    """A local polynomial fit."""

    coef_weights: Floats  # coefficients by rows; times a variable, its polynomial
    residuals: Floats  # variables by rows
    kernel: Floats


def _neighbour_residuals(x: Floats, y: Floats) -> Floats:
    """Return root(J / (J + 1)) (y - the mean of its J nearest rows), ties included."""
    starts = np.flatnonzero(np.append(True, x[1:] != x[:-1]))
    bounds = np.append(starts, len(x))  # of the runs of equal x
    first, stop = _neighbourhoods(x[starts], bounds)
    y = y - y.mean()
    totals = np.append(0.0, np.cumsum(y))
    sums = np.repeat(totals[stop] - totals[first], np.diff(bounds))
    n_others = np.repeat(stop - first - 1, np.diff(bounds))
    return np.sqrt(n_others / (n_others + 1)) * (y - (sums - y) / n_others)


def _neighbourhoods(distinct: Floats, bounds: Ints) -> tuple[Ints, Ints]:
    """Return for each distinct x the range of rows that holds it and its neighbours.

    A range with too few rows takes in the nearer value, or both if they tie.
    """
    padded = np.concatenate([[-np.inf], distinct, [np.inf]])
    wanted = min(_NEIGHBOURS, bounds[-1] - 1)
    low = np.arange(len(distinct))
    high = low.copy()
    for _ in range(_NEIGHBOURS):
        too_few = bounds[high + 1] - bounds[low] <= wanted
        to_left = distinct - padded[low]
        to_right = padded[high + 2] - distinct
        reach = np.minimum(to_left, to_right) * (1 + _TIE)
        low = low - (too_few & (to_left <= reach))
        high = high + (too_few & (to_right <= reach))
    return bounds[low], bounds[high + 1]


def net_of_covariates(fits: list[Local], n_outcomes: int) -> Floats:
    """Return the outcomes less the covariates' part, as combinations of variables."""
    products: Any = sum(fit.residuals * fit.kernel @ fit.residuals.T for fit in fits)
    with_outcomes, with_covariates = np.hsplit(products[n_outcomes:], [n_outcomes])
    slopes = scaled_pinv(with_covariates) @ with_outcomes
    return np.hstack([np.eye(n_outcomes), -slopes.T])


def effect_gradient(combinations: Floats, jumps: Floats) -> Floats:
    """Return the effect's derivatives in the variables' jumps.

    The effect is the jump in the first combination, over that in any second one.
    """
    if len(combinations) == 1:
        return combinations[0]
    outcome, treatment = combinations @ jumps
    return combinations[0] / treatment - combinations[1] * outcome / treatment**2

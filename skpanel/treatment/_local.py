"""Local polynomials on one side of a cutoff, and their best bandwidths.

The methods are those of Calonico, Cattaneo and Titiunik (2014), with the covariates of
Calonico, Cattaneo, Farrell and Titiunik (2019) and the rules for the bandwidths in
their 2017 paper. The kernel is triangular.
"""

from dataclasses import dataclass
from math import factorial
from typing import Any, NamedTuple

import numpy as np

from .._numerics.arrays import Floats, Ints, ratio
from ..covariance._contract import inflation

_NEIGHBOURS = 3
_PILOT = 2.576  # the triangular kernel's rule of thumb
_MASS, _LEAST_VALUES = 0.2, 10  # if that share of rows repeat a value, so many are used


@dataclass(frozen=True)
class Side:
    """One side's rows, sorted by their distance from the cutoff."""

    x: Floats
    values: Floats  # the outcome, any treatment, and then the covariates
    weights: Floats
    clusters: Ints | None
    nearest: bool  # whether residuals are from the nearest neighbours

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
        )

    def fit(self, order: int, width: float) -> "Local":
        """Return the polynomial's coefficients as weights on the rows."""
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
        maps = np.linalg.solve(weighted @ powers.T, weighted)
        units = width ** np.arange(order + 1.0)[:, None]
        residuals = self.values - self.values @ maps.T @ powers
        # What the polynomial explains fully, such as the side's dummy, leaves no noise.
        residuals[residuals**2 @ kernel <= 1e-24 * (self.values**2 @ kernel)] = 0.0
        return Local(maps / units, residuals, kernel)

    def errors(self, local: "Local", combination: Floats) -> Floats:
        """Return the residuals of a combination of the variables."""
        if self.nearest:
            return _neighbour_residuals(np.abs(self.x), combination @ self.values)
        return combination @ local.residuals

    def sums(self, parts: Floats, n_coefficients: int) -> Floats:
        """Return terms whose squares add up to a variance: by row, or by cluster."""
        if self.clusters is None:
            return parts
        codes = np.unique(self.clusters, return_inverse=True)[1]
        n, count = len(codes), codes.max() + 1
        factor = inflation(count, count - 1) * inflation(n - 1, n - n_coefficients)
        return np.bincount(codes, parts) * np.sqrt(factor)


class Local(NamedTuple):
    """A local polynomial fit."""

    maps: Floats  # coefficients by rows
    residuals: Floats  # variables by rows
    kernel: Floats


def _neighbour_residuals(x: Floats, y: Floats) -> Floats:
    """Return root(J / (J + 1)) (y - the mean of its J nearest rows), ties included."""
    starts = np.flatnonzero(np.append(True, x[1:] != x[:-1]))
    bounds, points = (
        np.append(starts, len(x)),
        np.concatenate([[-np.inf], x[starts], [np.inf]]),
    )
    low = np.arange(len(starts))
    high = low.copy()
    for _ in range(_NEIGHBOURS):
        short = bounds[high + 1] - bounds[low] <= min(_NEIGHBOURS, len(x) - 1)
        left, right = points[1:-1] - points[low], points[high + 2] - points[1:-1]
        reach = np.minimum(left, right) * (1 + 1.5e-8)
        low, high = low - (short & (left <= reach)), high + (short & (right <= reach))
    y = y - y.mean()
    totals = np.append(0.0, np.cumsum(y))
    sums, others = (
        np.repeat(part, np.diff(bounds))
        for part in (
            totals[bounds[high + 1]] - totals[bounds[low]],
            bounds[high + 1] - bounds[low] - 1,
        )
    )
    return np.sqrt(others / (others + 1)) * (y - (sums - y) / others)


def adjusted(fits: list[Local], n_outcomes: int) -> Floats:
    """Return the outcomes less the covariates' part, as combinations of variables."""
    products = sum(fit.residuals * fit.kernel @ fit.residuals.T for fit in fits)
    own, scale = products[n_outcomes:], np.sqrt(np.diag(products)[n_outcomes:, None])  # type: ignore[index]
    scale[scale == 0] = 1.0
    slopes = (
        np.linalg.pinv(own[:, n_outcomes:] / scale / scale.T, 1e-12)
        @ (own[:, :n_outcomes] / scale)
        / scale
    )
    return np.hstack([np.eye(n_outcomes), -slopes.T])


def linearised(combinations: Floats, jumps: Any) -> Floats:
    """Return the derivative of y's jump, or of its ratio to the treatment's."""
    if len(combinations) == 1:
        return combinations[0]
    top, bottom = combinations @ jumps
    return combinations[0] / bottom - combinations[1] * top / bottom**2


def _constants(
    side: Side, n_outcomes: int, order: int, derivative: int, pilot: float, wide: float
) -> Floats:
    """Return the variance, the bias, and the bias's own variance, in one derivative."""
    near = side.within(pilot)
    local = near.fit(order, pilot)
    own = local.maps[derivative]
    combination = linearised(
        adjusted([local], n_outcomes), near.values @ own * factorial(derivative)
    )
    variance = np.sum(near.sums(own * near.errors(local, combination), order + 1) ** 2)
    constant = own @ near.x ** (order + 1) / pilot ** (order + 1 - derivative)
    far = side.within(wide)
    higher = far.fit(order + 1, wide)
    own = constant * higher.maps[-1] * np.sqrt(2 * (order + 1 - derivative))
    warning = 3 * np.sum(
        far.sums(own * far.errors(higher, combination), order + 2) ** 2
    )
    scaled = (2 * derivative + 1) * pilot ** (2 * derivative + 1) * variance
    return np.array([scaled, own @ (combination @ far.values), warning])


def best_bandwidths(sides: list[Side], n_outcomes: int) -> tuple[float, float]:
    """Return the bandwidths of least mean squared error, for the jump and for its bias.

    Each is (V / (B² + R))^(1 / (2 order + 3)). The bias B comes from the bandwidth one
    order higher, and R, three times its variance, keeps the result finite.
    """
    x = np.concatenate([side.x for side in sides])
    quartiles = np.quantile(x, [0.25, 0.75], method="averaged_inverted_cdf")
    spread = min(x.std(ddof=1), np.diff(quartiles).item() / 1.349 or np.inf)
    distinct = [np.unique(np.abs(side.x)) for side in sides]
    most, least = float(np.abs(x).max()), 0.0
    if any(
        len(d) <= (1 - _MASS) * len(s.x) for d, s in zip(distinct, sides, strict=True)
    ):
        least = max(d[:_LEAST_VALUES][-1] for d in distinct) * (1 + 1e-9)
    pilot = max(min(_PILOT * spread * sum(map(len, distinct)) ** -0.2, most), least)
    widths, found = [d[-1] * (1 + 1e-9) for d in distinct], []
    for order, derivative in ((3, 3), (2, 2), (1, 0)):
        left, right = (
            _constants(side, n_outcomes, order, derivative, pilot, wide)
            for side, wide in zip(sides, widths, strict=True)
        )
        bias = (right[1] - left[1]) ** 2 + (left[2] + right[2]) * (order < 3)
        width = min(
            ratio(left[:1] + right[:1], bias, np.inf)[0] ** (1 / (2 * order + 3)), most
        )
        found.append(max(width, least) if order == 3 else width)
        widths = found[-1:] * 2
    return float(found[2]), float(found[1])

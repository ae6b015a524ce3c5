"""The matches, their effect, and its variance (Abadie and Imbens, 2006 and 2011)."""

from typing import Any, NamedTuple

import numpy as np

from .._numerics.arrays import Bools, Floats, ratio
from .._numerics.least_squares import least_squares, noise_tolerances
from .._panel import Panel
from ..covariance._choose import choose_covariance
from ..covariance._contract import Covariance
from ._common import influence_scores, potential_outcomes, unit_weights
from ._neighbours import Neighbours
from ._weighting import Arms, Propensity, basis_of


class Matches(NamedTuple):
    """Each row's part as a target, which is given matches, and as a match."""

    weight: Floats  # as a target; 0 if it is none, or has no match
    gap: Floats  # between its y and its matches' mean, as treated less untreated
    spread: Floats  # the variance of y among its matches
    uses: Floats  # K, the sum of its shares in the targets that it is a match of
    squared_uses: Floats  # K', the sum of their squares

    @property
    def effect(self) -> float:
        """The targets' mean gap."""
        return self.weight @ self.gap / self.weight.sum()

    def common_error_variance(self) -> float:
        """Return half the mean square of a matched pair's gap less the effect."""
        squares = (self.gap - self.effect) ** 2 + self.spread
        return self.weight @ squares / (2 * self.weight.sum())

    def variance(self, error_variance: Floats | float) -> float:
        """Return sum(w² (gap - effect)² + (K² - K' + 2 K w) s²) / sum(w)²."""
        reuse = self.uses**2 - self.squared_uses + 2 * self.uses * self.weight
        terms = (self.weight * (self.gap - self.effect)) ** 2 + reuse * error_variance
        if np.count_nonzero(self.weight) == 1:  # its gap's own noise has dropped out
            terms = terms + (self.weight**2 + self.squared_uses) * error_variance
        return np.sum(terms) / self.weight.sum() ** 2


class Points(NamedTuple):
    """Rows by coordinates, in which the distance is Euclidean."""

    coordinates: Floats
    rounding: float  # how far single precision may have moved a distance

    @classmethod
    def of(cls, panel: Panel, treated: Floats, metric: str) -> "Points":
        """Place the rows under a metric."""
        coordinates = _coordinates(panel, treated, metric)
        single = [name in panel.rounding for name in panel.schema.names]
        if metric == "propensity" or not any(single):
            return cls(coordinates, 0.0)
        # Two distances hold four values, each off by up to 2^-24 of its size.
        x = panel.x - panel.x.mean(axis=1, keepdims=True)
        per_unit = np.linalg.lstsq(x.T, coordinates, rcond=None)[0]
        moves = np.abs(panel.x).max(axis=1) * np.linalg.norm(per_unit, axis=1)
        return cls(coordinates, float(2.0**-22 * moves[single].sum()))

    def neighbours(
        self, targets: Bools, pool: Bools, count: int, **options: Any
    ) -> Neighbours:
        """Find for some rows the nearest among others."""
        points = self.coordinates
        return Neighbours(
            points[targets], points[pool], count, rounding=self.rounding, **options
        )


def _coordinates(panel: Panel, treated: Floats, metric: str) -> Floats:
    x = panel.x
    if metric == "propensity":
        propensity = Propensity.of(x, treated, unit_weights(panel), "logit")
        x = propensity.probability[None].round(13)  # so that equal rows tie
    varying = x[np.ptp(x, axis=1) > 0]
    if not len(varying):
        raise ValueError(
            "There is no covariate that varies, so there is nothing to match on."
        )
    if metric == "mahalanobis":
        # Whiten the distinct points, so that equal rows stay equal to the last digit.
        distinct, rows = np.unique(varying, axis=1, return_inverse=True)
        counts = np.bincount(rows.ravel(), np.ones(panel.n_rows))
        basis = basis_of(distinct, counts)[:-1]
        return basis.T[rows.ravel()] * np.sqrt(panel.n_rows - 1)
    return (varying.T - varying.mean(axis=1)) / varying.std(axis=1, ddof=1)


def match(
    arms: Arms, points: Points, count: int, caliper: float | None, x: Floats | None
) -> Matches:
    """Match the estimand's rows in the other arm, and correct the gaps for any x."""
    weight, gap, spread, uses, squared_uses = np.zeros((5, len(arms.y)))
    target_arms = (1,) if arms.att else (0, 1)
    for arm in target_arms:
        targets, pool = arms.treated == arm, arms.treated != arm
        if pool.sum() < count:
            raise ValueError(
                f"n_neighbors={count}, but an arm has {pool.sum()} rows. Lower it."
            )
        near = points.neighbours(
            targets, pool, count, caliper=caliper, weights=arms.weights[pool]
        )
        weight[targets] = arms.weights[targets] * (near.sizes > 0)
        if not weight[targets].any():
            raise ValueError(f"No row has a match within caliper={caliper}. Widen it.")
        uses[pool] = near.uses(weight[targets])
        squared_uses[pool] = near.uses(weight[targets], power=2)

        y = arms.y if x is None else arms.y - _slopes(x, arms.y, uses * pool) @ x
        y = y - y.mean()
        counterfactual = near.mean(y[pool])
        gap[targets] = (2 * arm - 1) * (y[targets] - counterfactual)
        spread[targets] = near.mean(y[pool] ** 2) - counterfactual**2
    return Matches(weight, gap, spread, uses, squared_uses)


def _slopes(x: Floats, y: Floats, weights: Floats) -> Floats:
    """Return the slopes of weighted least squares with an intercept."""
    values = np.vstack([x, y])
    values -= (values @ weights / weights.sum())[:, None]
    return least_squares(values, weights, noise_tolerances(x, weights)).coef


def local_error_variances(arms: Arms, points: Points, count: int) -> Floats:
    """Return the variance of y over each row and its neighbours in its own arm."""
    variances = np.zeros(len(arms.y))
    for own in (arms.treated == 0, arms.treated == 1):
        near = points.neighbours(own, own, count + 1)
        spread = near.mean(arms.y[own] ** 2) - near.mean(arms.y[own]) ** 2
        variances[own] = ratio(spread * near.sizes, near.sizes - 1.0)
    return variances


def linear_influence(
    panel: Panel, treated: Floats, lines: Floats, matches: Matches
) -> Floats:
    """Return the rows' influence in the linear form of Otsu and Rai (2017).

    The mean outcomes are the ``lines`` of least squares in each arm.
    """
    total = matches.weight.sum()
    shares = matches.weight / total
    y0, y1 = potential_outcomes(lines, panel.x)
    residuals = panel.y - np.where(treated, y1, y0)
    effects = y1 - y0
    signed_shares = (2 * treated - 1) * (shares + matches.uses / total)
    return shares * (effects - shares @ effects) + signed_shares * residuals


def clustered(panel: Panel, influence: Floats, variance: float, cov: Any) -> Covariance:
    """Scale a variance by what clustering does to that of the rows' influences."""
    found = choose_covariance(cov)._estimate(influence_scores(panel, influence[None]))
    # A ratio keeps the variance positive, which a difference might not.
    factor = ratio(found.matrix, np.array(influence @ influence), 1.0)
    if np.isclose(factor.item(), 1.0, rtol=1e-12, atol=0):
        return Covariance(variance * factor, np.inf, "Abadie-Imbens")
    return Covariance(variance * factor, found.df, f"Abadie-Imbens, {found.name}")

"""Mean outcomes by weighting, regression or both, with their influence functions.

The influences include the first steps, as in the sandwich of the stacked estimating
equations (Wooldridge, 2010, 21.3). Arrays are variables by rows.
"""

from functools import partial
from typing import Any, NamedTuple

import numpy as np

from .._numerics.arrays import Floats
from .._numerics.iv.instrumental import orthonormal
from .._numerics.least_squares import noise_tolerances
from .._numerics.likelihood.families import LINKS
from .._numerics.likelihood.indexed import Index, IndexLikelihood
from .._numerics.likelihood.newton import maximize
from .._steps.likelihood.correlated import binary_terms

EXTREME = 0.01  # a propensity this near to 0 or 1 has few rows to stand in for it


def basis_of(x: Floats, weights: Floats) -> Floats:
    """Return a constant and the covariates, orthonormal under the weights."""
    centred = x - (x @ weights / weights.sum())[:, None]
    basis = x
    if len(x):
        basis = orthonormal(centred, weights, noise_tolerances(x, weights))[1]
    return np.vstack([basis, np.full(len(weights), weights.sum() ** -0.5)])


class Mean(NamedTuple):
    """An estimate, and each row's influence on it."""

    value: float
    influence: Floats

    def plus(self, other: "Mean") -> "Mean":
        """Return the sum of two estimates from the same rows."""
        return Mean(self.value + other.value, self.influence + other.influence)

    def minus(self, other: "Mean") -> "Mean":
        """Return their difference."""
        return Mean(self.value - other.value, self.influence - other.influence)


class Propensity(NamedTuple):
    """The probability of treatment; without a ``design``, it is taken as known."""

    probability: Floats
    slope: Floats | None = None  # its derivative in the index
    design: Floats | None = None
    influence: Floats | None = None  # on the index's coefficients
    linear_index: Any = None

    @classmethod
    def of(cls, x: Floats, treated: Floats, weights: Floats, link: str) -> "Propensity":
        """Fit a logit or a probit."""
        design = basis_of(x, weights)
        index = Index(np.arange(len(design)), design)
        terms = partial(binary_terms, link)
        start = np.zeros(len(design))
        model = IndexLikelihood(terms, [index], [treated], weights, start)
        theta = maximize(model, 100, 1e-9).theta
        _, scores, information = model.evaluate(theta)
        family = LINKS[link]
        fitted = index.at(theta)
        probability = family.mean(fitted).clip(1e-15, 1 - 1e-15)
        influence = np.linalg.pinv(information, 1e-13, hermitian=True) @ scores
        return cls(probability, family.slopes(fitted)[0], design, influence, fitted)

    def influence_on(self, derivatives: Floats) -> Floats | float:
        """Return the rows' influence on a sum with these derivatives in each p."""
        if self.design is None:
            return 0.0
        return (derivatives * self.slope) @ self.design.T @ self.influence

    def weights(self, treated: Floats, arm: int, att: bool) -> tuple[Floats, Floats]:
        """Return an arm's inverse-probability weights, and their derivatives in p."""
        p = self.probability
        if arm and att:
            return treated, 0 * p
        if arm:
            return treated / p, -treated / p**2
        untreated = 1 - treated
        return untreated * (p if att else 1) / (1 - p), untreated / (1 - p) ** 2


class Arms(NamedTuple):
    """The data, and whether the means refer to the treated rows."""

    y: Floats
    treated: Floats
    weights: Floats
    att: bool

    def _shares(self) -> Floats:
        """Return each row's share in the population that the estimand is about."""
        weights = self.weights * (self.treated if self.att else 1.0)
        return weights / weights.sum()

    def average(self, values: Floats) -> Mean:
        """Return the mean over the rows that the estimand is about."""
        shares = self._shares()
        mean = float(shares @ values)
        return Mean(mean, shares * (values - mean))

    def inverse_weights(
        self, arm: int, propensity: Propensity
    ) -> tuple[Floats, Floats]:
        """Return `Propensity.weights` and their derivatives, times the rows' own."""
        weights, derivatives = propensity.weights(self.treated, arm, self.att)
        return weights * self.weights, derivatives * self.weights

    def reweighted(
        self, values: Floats, arm: int, propensity: Propensity, normalised: bool
    ) -> tuple[Mean, Floats]:
        """Return the inverse-probability mean in one arm, and the rows' shares in it.

        If ``normalised``, the shares sum to one.
        """
        weights, derivatives = self.inverse_weights(arm, propensity)
        base = weights if normalised else self.weights
        total = base.sum()
        mean = weights @ values / total
        centre = mean if normalised else 0.0
        first_step = propensity.influence_on(derivatives * (values - centre))
        influence = (weights * values - base * mean + first_step) / total
        return Mean(mean, influence), weights / total

    def mean(self, method: str, arm: int, x: Floats, propensity: Propensity) -> Mean:
        """Return the mean outcome under one arm."""
        if arm and self.att:
            return self.average(self.y)
        if method == "ipw":
            return self.reweighted(self.y, arm, propensity, normalised=True)[0]
        return self._regression_mean(method, arm, x, propensity)

    def _regression_mean(
        self, method: str, arm: int, x: Floats, propensity: Propensity
    ) -> Mean:
        """Average the predictions of one arm's regression.

        "ipwra" weights that regression, and "aipw" adds its reweighted residuals.
        """
        if method == "ipwra":
            weights, derivatives = self.inverse_weights(arm, propensity)
        else:
            weights = self.weights * (self.treated == arm)
        design = basis_of(x, weights)
        fitted = design @ (weights * self.y) @ design
        residuals = self.y - fitted
        mean = self.average(fitted)
        by_fitted = self._shares()  # the mean's derivatives in the fitted values
        if method == "aipw":
            correction, shares = self.reweighted(residuals, arm, propensity, self.att)
            mean = mean.plus(correction)
            by_fitted = by_fitted - shares

        # The regression is estimated too: this is the mean's derivative in each weight.
        by_weight = residuals
        by_weight *= design @ by_fitted @ design
        influence = mean.influence + weights * by_weight
        if method == "ipwra":
            influence += propensity.influence_on(derivatives * by_weight)
        return Mean(mean.value, influence)

    def regression_weights(self, arm: int, x: Floats) -> Floats:
        """Return the weight of each row's y in the mean that an arm's line gives."""
        weights = self.weights * (self.treated == arm)
        design = basis_of(x, weights)
        return weights * (design @ self._shares() @ design)

    def n_extreme(self, probability: Floats, margin: float = EXTREME) -> int:
        """Count the rows of the estimand that the other arm hardly covers."""
        near_one = probability > 1 - margin
        if self.att:
            return int((near_one & (self.treated == 1)).sum())
        return int((near_one | (probability < margin)).sum())

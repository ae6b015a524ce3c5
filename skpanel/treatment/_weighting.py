"""Mean outcomes by weighting, regression or both, with their influence functions.

The influences include the first steps, as in the sandwich of the stacked estimating
equations (Wooldridge, 2010, 21.3). Arrays are variables by rows.
"""

from functools import partial
from typing import NamedTuple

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
    basis = (
        orthonormal(centred, weights, noise_tolerances(x, weights))[1] if len(x) else x
    )
    return np.vstack([basis, np.full(len(weights), weights.sum() ** -0.5)])


class Propensity(NamedTuple):
    """The chance of treatment, with what its estimation adds to an influence."""

    probability: Floats
    slope: Floats | None = None  # its derivative in the index
    design: Floats | None = None
    influence: Floats | None = None

    @classmethod
    def of(cls, x: Floats, treated: Floats, weights: Floats, link: str) -> "Propensity":
        """Fit a logit or a probit."""
        design = basis_of(x, weights)
        index = Index(np.arange(len(design)), design)
        terms, start = partial(binary_terms, link), np.zeros(len(design))
        model = IndexLikelihood(terms, [index], [treated], weights, start)
        theta = maximize(model, 100, 1e-9).theta
        _, scores, information = model.evaluate(theta)
        values, family = index.at(theta), LINKS[link]
        probability = family.mean(values).clip(1e-15, 1 - 1e-15)
        influence = np.linalg.pinv(information, 1e-13, True) @ scores
        return cls(probability, family.slopes(values)[0], design, influence)

    def passed_on(self, by_probability: Floats) -> Floats | float:
        """Return each row's influence on a sum with these slopes in the chances."""
        if self.design is None:
            return 0.0
        return (by_probability * self.slope) @ self.design.T @ self.influence

    def weights(self, treated: Floats, arm: int, att: bool) -> tuple[Floats, Floats]:
        """Return an arm's weights, and their derivatives in the chance."""
        p = self.probability
        if arm:
            return (treated, 0 * p) if att else (treated / p, -treated / p**2)
        return (1 - treated) * (p if att else 1) / (1 - p), (1 - treated) / (1 - p) ** 2


class Arms(NamedTuple):
    """The data, and whether the means refer to the treated rows."""

    y: Floats
    treated: Floats
    weights: Floats
    att: bool

    def average(self, values: Floats) -> tuple[float, Floats]:
        """Return the mean over the rows that the estimand is about."""
        shares = self.weights * (self.treated if self.att else 1.0)
        shares = shares / shares.sum()
        return shares @ values, shares * (values - shares @ values)

    def reweighted(
        self, values: Floats, arm: int, score: Propensity, normalised: bool
    ) -> tuple[float, Floats, Floats]:
        """Return the weighted mean in one arm, its influence, and the rows' shares."""
        own, slope = (
            w * self.weights for w in score.weights(self.treated, arm, self.att)
        )
        base = own if normalised else self.weights
        mean = own @ values / base.sum()
        passed = score.passed_on(slope * (values - mean * normalised))
        return (
            mean,
            (own * values - base * mean + passed) / base.sum(),
            own / base.sum(),
        )

    def mean(
        self, method: str, arm: int, x: Floats, score: Propensity
    ) -> tuple[float, Floats]:
        """Return the mean outcome under one arm, and each row's influence on it."""
        if arm and self.att:
            return self.average(self.y)
        if method == "ipw":
            return self.reweighted(self.y, arm, score, True)[:2]
        own, slope = self.weights * (self.treated == arm), None
        if method == "ipwra":
            own, slope = (
                w * self.weights for w in score.weights(self.treated, arm, self.att)
            )
        design = basis_of(x, own)
        fitted = design @ (own * self.y) @ design
        errors, (mean, influence) = self.y - fitted, self.average(fitted)
        target = self.weights * (self.treated if self.att else 1.0)
        by_fit = target / target.sum()
        if method == "aipw":
            correction, more, shares = self.reweighted(errors, arm, score, self.att)
            mean, influence, by_fit = (
                mean + correction,
                influence + more,
                by_fit - shares,
            )
        # What the regression passes on: its errors, times their bearing on the mean.
        errors *= design @ by_fit @ design
        passed = 0.0 if slope is None else score.passed_on(slope * errors)
        return mean, influence + own * errors + passed

    def extreme(self, probability: Floats, margin: float = EXTREME) -> int:
        """Count the rows of the estimand that the other arm hardly covers."""
        high = probability > 1 - margin
        return int(
            (
                high & (self.treated == 1)
                if self.att
                else high | (probability < margin)
            ).sum()
        )

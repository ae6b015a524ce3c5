"""The logit likelihood conditional on each entity's number of successes."""

from typing import NamedTuple

import numpy as np

from ..arrays import Floats, Ints, rows_of
from .newton import Evaluation


class Strata(NamedTuple):
    """The likelihood of Chamberlain (1980), with successes the rarer outcome.

    An entity's term is exp(sum_t y_t x_t'b), over the sum of the same for all the
    ways to place its number of successes.
    """

    x: Floats  # rows by regressors
    y: Floats
    bounds: Ints
    weights: Floats  # by entity

    @classmethod
    def of(cls, x: Floats, y: Floats, bounds: Ints, weights: Floats) -> "Strata":
        """Take 1 - y and -x where that saves memory; the likelihood is the same."""
        lengths = np.diff(bounds)
        turned = np.repeat(2 * np.add.reduceat(y, bounds[:-1]) > lengths, lengths)
        x = np.ascontiguousarray(np.where(turned, -x, x).T)
        return cls(x, np.where(turned, 1 - y, y), bounds.astype(np.int64), weights)

    def start(self) -> Floats:
        return np.zeros(self.x.shape[1])

    def evaluate(self, theta: Floats) -> Evaluation:
        out, information = _moments(theta, self, 1)
        observed = np.add.reduceat(self.x * self.y[:, None], self.bounds[:-1])
        value = float(self.weights @ (observed @ theta - out[:, -1]))
        return Evaluation(
            value, (observed - out[:, :-1]).T * self.weights, information[0]
        )

    def distance(self, theta: Floats, step: Floats) -> float:
        return float(np.abs(self.x @ step).max())


def recursion_work(y: Floats, bounds: Ints, n_slopes: int) -> Floats:
    """Return each entity's operations a step: ones * zeros * (40 + slopes²)."""
    ones = np.add.reduceat(y, bounds[:-1])
    return ones * (np.diff(bounds) - ones) * (40 + n_slopes**2)


def _moments(coef: Floats, strata: Strata, n_sums: int) -> tuple[Floats, Floats]:
    """Run the recursion over the ways to place each entity's successes.

    Returns by entity E(sum of x y) and then the log of the denominator; and the
    information, as one total or, with ``n_sums`` entities, for each.
    """
    from ..kernels.conditional_sums import conditional_moments

    x, y, bounds, weights = strata
    successes = np.add.reduceat(y, bounds[:-1]).astype(np.int64)
    room = successes.max() + 1
    size = len(coef)
    out = np.zeros((len(weights), size + 1))
    lower = np.zeros((n_sums, size, size))
    scratch = np.zeros(room), np.zeros((room, size)), np.zeros((room, size, size))
    conditional_moments(bounds, successes, x @ coef, x, weights, *scratch, out, lower)
    return out, lower + np.tril(lower, -1).swapaxes(1, 2)


def entity_information(coef: Floats, strata: Strata, entities: Ints) -> Floats:
    """Return each entity's w Var(sum of x y | sum of y)."""
    rows, bounds = rows_of(strata.bounds, entities)
    some = Strata(strata.x[rows], strata.y[rows], bounds, strata.weights[entities])
    return _moments(coef, some, len(entities))[1]

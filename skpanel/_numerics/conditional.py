"""The logit likelihood conditional on each entity's number of successes."""

from typing import NamedTuple

import numpy as np

from .arrays import Floats, Ints, rows_of


class Conditional(NamedTuple):
    """The likelihood at some slopes."""

    coef: Floats
    loss: float
    scores: Floats  # slopes by entities
    information: Floats


class Strata(NamedTuple):
    """The entities' rows, with successes the rarer outcome in each."""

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


def recursion_work(y: Floats, bounds: Ints, n_slopes: int) -> Floats:
    """Return each entity's operations a step: ones * zeros * (40 + slopes²)."""
    ones = np.add.reduceat(y, bounds[:-1])
    return ones * (np.diff(bounds) - ones) * (40 + n_slopes**2)


def _moments(coef: Floats, strata: Strata, n_sums: int) -> tuple[Floats, Floats]:
    from ._conditional import conditional_moments

    x, y, bounds, weights = strata
    successes = np.add.reduceat(y, bounds[:-1]).astype(np.int64)
    room, size = successes.max() + 1, len(coef)
    out, lower = np.zeros((len(weights), size + 1)), np.zeros((n_sums, size, size))
    scratch = np.zeros(room), np.zeros((room, size)), np.zeros((room, size, size))
    conditional_moments(bounds, successes, x @ coef, x, weights, *scratch, out, lower)
    return out, lower + np.tril(lower, -1).swapaxes(1, 2)


def _evaluate(coef: Floats, strata: Strata) -> Conditional:
    x, y, bounds, weights = strata
    out, information = _moments(coef, strata, 1)
    observed = np.add.reduceat(x * y[:, None], bounds[:-1])
    loss = float(weights @ (out[:, -1] - observed @ coef))
    return Conditional(coef, loss, (observed - out[:, :-1]).T * weights, information[0])


def entity_information(
    coef: Floats, strata: Strata, scale: Floats, entities: Ints
) -> Floats:
    """Return each entity's w Var(sum of x y | sum of y), for x times ``scale``."""
    rows, bounds = rows_of(strata.bounds, entities)
    some = Strata(strata.x[rows], strata.y[rows], bounds, strata.weights[entities])
    return _moments(coef, some, len(entities))[1] * np.outer(scale, scale)


def maximise_conditional(
    strata: Strata, max_iter: int, tol: float
) -> tuple[Conditional, int, bool]:
    """Return the maximum, the Newton steps, and whether they converged."""
    current = _evaluate(np.zeros(strata.x.shape[1]), strata)
    for n_iter in range(1, max_iter + 1):
        step = np.linalg.solve(current.information, current.scores.sum(axis=1))
        for halvings in range(40):
            new = _evaluate(current.coef + step / 2**halvings, strata)
            if new.loss <= current.loss * (1 + 1e-12):
                break
        current = new
        if np.abs(strata.x @ step).max() <= tol:
            return current, n_iter, True
    return current, max_iter, False

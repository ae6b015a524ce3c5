"""The logit likelihood conditional on each entity's number of successes."""

from typing import NamedTuple

import numpy as np

from .arrays import Floats, Ints


class Conditional(NamedTuple):
    """The likelihood at some slopes."""

    coef: Floats
    loss: float
    scores: Floats  # slopes by entities
    information: Floats


def _evaluate(
    coef: Floats, x: Floats, y: Floats, bounds: Ints, weights: Floats
) -> Conditional:
    from ._conditional import conditional_moments

    successes = np.add.reduceat(y, bounds[:-1]).astype(np.int64)
    room, size = successes.max() + 1, len(coef)
    out, lower = np.zeros((len(weights), size + 1)), np.zeros((size, size))
    scratch = np.zeros(room), np.zeros((room, size)), np.zeros((room, size, size))
    conditional_moments(bounds, successes, x @ coef, x, weights, *scratch, out, lower)
    observed = np.add.reduceat(x * y[:, None], bounds[:-1])
    loss = float(weights @ (out[:, -1] - observed @ coef))
    return Conditional(
        coef, loss, (observed - out[:, :-1]).T * weights, lower + np.tril(lower, -1).T
    )


def maximise_conditional(
    x: Floats, y: Floats, bounds: Ints, weights: Floats, max_iter: int, tol: float
) -> tuple[Conditional, int]:
    """Return the maximum, and the Newton steps; one too many if it did not converge."""
    data = np.ascontiguousarray(x.T), y, bounds.astype(np.int64), weights
    current = _evaluate(np.zeros(len(x)), *data)
    for n_iter in range(1, max_iter + 1):
        step = np.linalg.solve(current.information, current.scores.sum(axis=1))
        for halvings in range(40):
            new = _evaluate(current.coef + step / 2**halvings, *data)
            if new.loss <= current.loss * (1 + 1e-12):
                break
        current = new
        if np.abs(step @ x).max() <= tol:
            return current, n_iter
    return current, max_iter + 1

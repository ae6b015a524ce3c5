"""Newton's method for any likelihood with analytic derivatives."""

from typing import NamedTuple, Protocol

import numpy as np

from ..arrays import Bools, Floats, ratio

_HALVINGS = 40
# A variance that grows so much on the way belongs to a parameter that runs off.
_LOOSE = 1e7


class Evaluation(NamedTuple):
    """A weighted log-likelihood at some parameters, and its derivatives."""

    value: float
    scores: Floats  # parameters by rows, or by entities
    information: Floats  # minus the Hessian


class SmoothLikelihood(Protocol):
    """What `maximize` asks of a model."""

    def start(self) -> Floats:
        """Return parameters to iterate from."""

    def evaluate(self, theta: Floats) -> Evaluation:
        """Return the log-likelihood; NaN or minus infinity where it has no value."""

    def distance(self, theta: Floats, step: Floats) -> float:
        """Return a step's size, free of units: how far it moves any row's index."""


class Maximum(NamedTuple):
    """Where the iterations stopped."""

    theta: Floats
    value: float
    scores: Floats
    bread: Floats  # the inverse information; NaN if that is no maximum
    n_iter: int
    converged: bool
    loose: Bools  # the parameters that the likelihood has stopped depending on
    out_of_steps: bool = False  # whether max_iter stopped it


def maximize(
    likelihood: SmoothLikelihood, max_iter: int, tol: float, halvings: int = _HALVINGS
) -> Maximum:
    """Take steps of information^-1 * score, halved until the likelihood rises."""
    theta = likelihood.start()
    n_iter = 0
    converged = False
    current = likelihood.evaluate(theta)
    bread, definite = _inverse(current.information)
    limits = _LOOSE * np.diag(bread)
    loose = np.zeros(len(theta), dtype=bool)
    while n_iter < max_iter and not converged and not (definite and loose.any()):
        n_iter += 1
        step = bread @ current.scores.sum(axis=1)
        converged = likelihood.distance(theta, step) <= tol
        for _ in range(halvings):
            with np.errstate(all="ignore"):  # a long step may overflow
                new = likelihood.evaluate(theta + step)
            finite = np.isfinite(new.information).all()
            if finite and new.value >= current.value - 1e-12 * abs(current.value):
                theta = theta + step
                current = new
                break
            step = step / 2
        else:
            break
        bread, definite = _inverse(current.information)
        loose = np.diag(bread) > limits
    bread = bread if definite else bread * np.nan
    out_of_steps = n_iter >= max_iter and not converged
    converged = converged and definite and not loose.any()
    return Maximum(theta, *current[:2], bread, n_iter, converged, loose, out_of_steps)


def _inverse(information: Floats) -> tuple[Floats, bool]:
    """Invert, with eigenvalues made positive so that a step goes uphill.

    Also tell whether the matrix was positive definite. Its diagonal is scaled to one,
    so that units do not matter.
    """
    scale = np.sqrt(ratio(np.ones(1), np.abs(np.diag(information)), 1.0))
    values, vectors = np.linalg.eigh(information * np.outer(scale, scale))
    vectors = vectors * scale[:, None]
    inverse = vectors / np.maximum(np.abs(values), 1e-15) @ vectors.T
    return inverse, bool((values > 1e-15).all())

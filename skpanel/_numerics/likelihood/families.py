"""Likelihoods of an outcome given a linear index."""

from abc import ABC, abstractmethod

import numpy as np
from scipy import special

from ..arrays import Floats


class Family(ABC):
    """A distribution and its link. An outcome may be a fraction."""

    ceiling: float  # the outcome that, like 0, needs an infinite index

    @abstractmethod
    def mean(self, index: Floats) -> Floats:
        """Return the expected outcome."""

    @abstractmethod
    def slopes(self, index: Floats) -> tuple[Floats, Floats]:
        """Return the first two derivatives of the mean."""

    @abstractmethod
    def loss(self, y: Floats, index: Floats) -> Floats:
        """Return minus the log-likelihood, less terms in y alone."""

    def start(self, y: Floats) -> Floats:
        """Return an index to iterate from."""
        return 2 * y - 1

    def newton(self, y: Floats, index: Floats) -> tuple[Floats, Floats]:
        """Return the score and the observed information."""
        return y - self.mean(index), self.information(index)

    def information(self, index: Floats) -> Floats:
        """Return the expected information."""
        return self.slopes(index)[0]

    def moved(self, index: Floats, step: Floats) -> Floats:
        """Return the index after a scoring step from far away."""
        return index + np.clip(step, -4, 4)


class Logit(Family):
    """Bernoulli with the logistic link."""

    ceiling = 1.0

    def mean(self, index: Floats) -> Floats:
        return special.expit(index)

    def information(self, index: Floats) -> Floats:
        tail = np.exp(-np.abs(index))
        return tail / (1 + tail) ** 2

    def slopes(self, index: Floats) -> tuple[Floats, Floats]:
        density = self.information(index)
        return density, -density * np.tanh(index / 2)

    def loss(self, y: Floats, index: Floats) -> Floats:
        return np.log1p(np.exp(-np.abs(index))) + index * ((index > 0) - y)


class Probit(Family):
    """Bernoulli with the normal link."""

    ceiling = 1.0

    def mean(self, index: Floats) -> Floats:
        return special.ndtr(index)

    def slopes(self, index: Floats) -> tuple[Floats, Floats]:
        density = np.exp(-(index**2) / 2) / np.sqrt(2 * np.pi)
        return density, -index * density

    def loss(self, y: Floats, index: Floats) -> Floats:
        return -y * special.log_ndtr(index) - (1 - y) * special.log_ndtr(-index)

    def newton(self, y: Floats, index: Floats) -> tuple[Floats, Floats]:
        up, down = mills(index), mills(-index)
        curvature = y * up * (up + index) + (1 - y) * down * (down - index)
        return y * up - (1 - y) * down, curvature

    def information(self, index: Floats) -> Floats:
        return mills(index) * mills(-index)

    def moved(self, index: Floats, step: Floats) -> Floats:
        return index + np.clip(step, -2.5, 2.5)


def mills(index: Floats) -> Floats:
    """Return phi / Phi, without underflow in the tails."""
    return np.sqrt(2 / np.pi) / special.erfcx(-index / np.sqrt(2))


class Poisson(Family):
    """Poisson with the log link."""

    ceiling = np.inf

    def mean(self, index: Floats) -> Floats:
        return np.exp(np.minimum(index, 300.0))

    def slopes(self, index: Floats) -> tuple[Floats, Floats]:
        mean = self.mean(index)
        return mean, mean

    def loss(self, y: Floats, index: Floats) -> Floats:
        return self.mean(index) - y * index

    def start(self, y: Floats) -> Floats:
        return np.log((y + y.mean()) / 2)

    def newton(self, y: Floats, index: Floats) -> tuple[Floats, Floats]:
        mean = self.mean(index)
        return y - mean, mean

    def moved(self, index: Floats, step: Floats) -> Floats:
        return index + np.log(np.maximum(1 + step, 1e-8))  # exact for one effect


LINKS: dict[str, Family] = {"logit": Logit(), "probit": Probit()}

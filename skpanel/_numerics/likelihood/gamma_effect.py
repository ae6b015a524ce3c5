"""A gamma effect with mean one that multiplies each entity's rates, in closed form."""

from typing import Any

import numpy as np

from ..arrays import Floats, Ints
from .indexed import IndexLikelihood
from .jets import Jet, exp, log, log_gamma, variables
from .newton import Evaluation


class GammaEffect(IndexLikelihood):
    """Rates times an effect of variance 1 / a, where log a is the last parameter.

    The ``terms`` give for each row a part that is free of the effect, its expected
    count B, and the expected count C before entry, on whose absence it is conditioned.
    The first of the data is the count D. With sums by entity, the integral adds
    log Gamma(a + D) - log Gamma(a) - (a + D) log(a + B + C) + a log(a + C).
    """

    def __init__(
        self, terms: Any, pooled: IndexLikelihood, bounds: Ints, start: Floats
    ) -> None:
        super().__init__(terms, pooled.indexes, pooled.data, pooled.weights, start)
        self.starts, self.lengths = bounds[:-1], np.diff(bounds)
        self.counts = self._sums(self.data[0])

    def _sums(self, values: Floats) -> Floats:
        return np.add.reduceat(values, self.starts, axis=-1)

    def distance(self, theta: Floats, step: Floats) -> float:
        return max(super().distance(theta, step), abs(step[-1]))

    def expected(self, theta: Floats) -> list[Floats]:
        """Return B and C by entity."""
        ones = np.ones(self.n_rows)
        return [self._sums(part.value * ones) for part in self.rows(theta)[1:]]

    def excess(self, theta: Floats) -> float:
        """Return a moment estimate of the variance; its sign is that of the score."""
        b, c = self.expected(theta)
        d = self.counts
        weights = self.weights[self.starts]
        return float(weights @ ((d - b - c) ** 2 - d - c**2) / (weights @ (b + c) ** 2))

    def evaluate(self, theta: Floats) -> Evaluation:
        size = len(theta)
        everything = slice(None)
        weights = self.weights[self.starts]
        own, *parts = self.rows(theta)
        # The integral's term for each entity, as a jet in B, C and log a.
        sums = [self._sums(part.value * np.ones(self.n_rows)) for part in parts]
        b, c, log_a = variables([*sums, theta[-1]])
        a = exp(log_a)
        outer = log_gamma(a + self.counts) - log_gamma(a) - log_a * self.counts
        outer -= (a + self.counts) * log((b + c) * exp(-log_a) + 1.0)
        outer = (outer + a * log(c * exp(-log_a) + 1.0)) * weights
        # The chain rule, through the derivatives of those three in theta.
        inner = [self._sums(self.scores(part, everything, size)) for part in parts]
        inner.append(np.outer(np.arange(size) == size - 1, np.ones(len(weights))))
        total: Jet = own * self.weights
        value = total.value.sum() + outer.value.sum()
        for k, part in enumerate(parts):
            total += part * np.repeat(outer.first[k], self.lengths)
        scores = (
            self._sums(self.scores(total, everything, size)) + inner[2] * outer.first[2]
        )
        hessian = self.hessian(total, everything, size)
        for (j, k), curvature in outer.second.items():
            block = inner[j] * curvature @ inner[k].T
            hessian += block if j == k else block + block.T
        return Evaluation(value, scores, -hessian)

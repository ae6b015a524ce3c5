"""Two correlated normal effects, one in each of a model's first two indexes."""

from typing import Any

import numpy as np
from scipy.special import roots_hermitenorm

from ..arrays import Floats, Ints
from .indexed import Index, IndexLikelihood
from .jets import LOG_ROOT_2PI, Jet
from .quadrature import NormalEffect


class TwoEffects(NormalEffect):
    """The effects are a z1 and b z1 + c z2, and (a, b, c) are the last parameters.

    A node is held as the complex number z1 + i z2, so that `NormalEffect` can sum over
    nodes as it does for one effect.
    """

    counts = 5**2, 7**2, 11**2, 15**2, 23**2, 33**2

    def __init__(self, pooled: IndexLikelihood, bounds: Ints, start: Floats) -> None:
        super().__init__(pooled, bounds, start)
        units = [pooled.indexes[k].unit for k in (0, 1, 1)]
        positions = np.arange(len(start) - 3, len(start))[:, None]
        loadings = [Index(k, unit=u) for k, u in zip(positions, units, strict=True)]
        self.indexes = [*pooled.indexes, *loadings]
        self.modes = np.zeros((len(bounds) - 1, 2))
        self.spreads = np.tile(np.eye(2), (len(bounds) - 1, 1, 1))

    def _given(self, jets: list[Jet], z: Any, rows: slice) -> Jet:
        first, second, *others, a, b, c = jets
        z1, z2 = z if isinstance(z, list) else (z.real, z.imag)
        return self.terms(
            first + a * z1,
            second + b * z1 + c * z2,
            *others,
            *(d[rows] for d in self.data),
        )

    def adapt(self, theta: Floats) -> None:
        """Find each entity's mode by Newton steps, under a shrinking limit."""
        for which, rows, starts, lengths in self._pieces(1):
            jets = [Jet(index.at(theta, rows)) for index in self.indexes]
            z = self.modes[which].copy()
            for turn in range(60):
                effects = [Jet(np.repeat(z[:, k], lengths), {k: 1.0}) for k in (0, 1)]
                sums = _derivatives_by_entity(self._given(jets, effects, rows), starts)
                if not np.isfinite(sums).all():
                    return  # the step will be refused
                cov = np.linalg.inv(np.eye(2) - sums[:, 2:].reshape(-1, 2, 2))
                step = np.einsum("ejk,ek->ej", cov, sums[:, :2] - z)
                length = np.abs(step).max(axis=1, keepdims=True)
                z += step / np.maximum(length * (0.5 + turn / 10), 1)
                if (np.einsum("ej,ej->e", step, sums[:, :2] - z) < 1e-3).all():
                    break
            values, vectors = np.linalg.eigh(cov)
            self.modes[which] = z
            scaled = vectors * np.sqrt(values.clip(1e-300))[:, None]
            self.spreads[which] = scaled @ vectors.swapaxes(1, 2)  # the root of cov

    def _nodes(self, which: slice) -> tuple[Floats, Floats]:
        x, w = roots_hermitenorm(round(self.n_nodes**0.5))
        grid = np.reshape(np.meshgrid(x, x), (2, -1))
        spreads = self.spreads[which]
        z = self.modes[which].T[:, None] + np.einsum("ejk,kq->jqe", spreads, grid)
        weights = np.outer(w, w).reshape(-1, 1) * np.linalg.det(spreads)
        log_ratio = ((grid**2).sum(axis=0)[:, None] - (z**2).sum(axis=0)) / 2
        return z[0] + 1j * z[1], np.log(weights) - 2 * LOG_ROOT_2PI + log_ratio


def _derivatives_by_entity(jet: Jet, starts: Ints) -> Floats:
    """Return for each entity its gradient in (z1, z2), then its flattened Hessian."""
    gradient = [jet.first[0], jet.first[1]]
    hessian = [jet.second[pair] for pair in ((0, 0), (0, 1), (0, 1), (1, 1))]
    by_row = (np.broadcast_to(part, jet.value.shape) for part in gradient + hessian)
    return np.array([np.add.reduceat(part, starts) for part in by_row]).T

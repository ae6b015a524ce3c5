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

    A node is held as the complex number z1 + i z2, so the sums over nodes stay the
    same.
    """

    counts = 5**2, 7**2, 11**2, 15**2, 23**2, 33**2

    def __init__(self, pooled: IndexLikelihood, bounds: Ints, start: Floats) -> None:
        super().__init__(pooled, bounds, start)
        units = [pooled.indexes[k].unit for k in (0, 1, 1)]
        self.indexes = [
            *pooled.indexes,
            *(
                Index(np.array([len(start) + k - 3]), unit=u)
                for k, u in enumerate(units)
            ),
        ]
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
        for which, rows, starts, lengths in self._pieces(1):
            jets, z = (
                [Jet(index.at(theta, rows)) for index in self.indexes],
                self.modes[which].copy(),
            )
            for turn in range(60):
                jet = self._given(
                    jets,
                    [Jet(np.repeat(z[:, k], lengths), {k: 1.0}) for k in (0, 1)],
                    rows,
                )
                parts = (
                    *(jet.first[k] for k in (0, 1)),
                    *(jet.second[k] for k in ((0, 0), (0, 1), (0, 1), (1, 1))),
                )
                sums = np.array(
                    [
                        np.add.reduceat(np.broadcast_to(p, jet.value.shape), starts)
                        for p in parts
                    ]
                ).T
                if not np.isfinite(sums).all():
                    return  # the step will be refused
                cov = np.linalg.inv(np.eye(2) - sums[:, 2:].reshape(-1, 2, 2))
                step = np.einsum("ejk,ek->ej", cov, sums[:, :2] - z)
                z += step / np.maximum(
                    np.abs(step).max(axis=1, keepdims=True) * (0.5 + turn / 10), 1
                )
                if (np.einsum("ej,ej->e", step, sums[:, :2] - z) < 1e-3).all():
                    break
            values, vectors = np.linalg.eigh(cov)
            self.modes[which] = z
            self.spreads[which] = (
                vectors * np.sqrt(values.clip(1e-300))[:, None] @ vectors.swapaxes(1, 2)
            )

    def _nodes(self, which: slice) -> tuple[Floats, Floats]:
        x, w = roots_hermitenorm(round(self.n_nodes**0.5))
        grid, spreads = np.reshape(np.meshgrid(x, x), (2, -1)), self.spreads[which]
        z = self.modes[which].T[:, None] + np.einsum("ejk,kq->jqe", spreads, grid)
        logs = (
            np.log(np.outer(w, w).reshape(-1, 1) * np.linalg.det(spreads))
            - 2 * LOG_ROOT_2PI
        )
        return z[0] + 1j * z[1], logs + (
            (grid**2).sum(axis=0)[:, None] - (z**2).sum(axis=0)
        ) / 2

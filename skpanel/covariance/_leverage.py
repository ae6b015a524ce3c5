"""CR2 and CR3: cluster sums of residuals that are scaled up by their leverage.

Effects nested in the clusters are simply removed (Pustejovsky and Tipton, 2018).
Those that cross clusters enter the hat matrix. Each cluster's block of it is
F F' for a thin F, so no matrix is as wide as a cluster is long.
"""

from collections.abc import Sequence

import numpy as np

from .._numerics.absorb import Absorber
from .._numerics.arrays import Floats, Ints, rows_by_level
from .._numerics.least_squares import qr_triangle
from .._numerics.parallel import one_blas_thread
from .._panel import Factor
from ._contract import Scores

_MOST_LEVELS = 5000
_MOST_ENTRIES = 1e8


class Crossing:
    """The dummies of the effects that cross clusters, free of the nested ones."""

    def __init__(
        self, scores: Scores, cluster: Factor, members: Sequence[Ints]
    ) -> None:
        crossing = scores.crossing([cluster])
        self.nested = [e for e in scores.effects if e not in crossing]
        ends = np.cumsum([0, *(effect.n_levels for effect in crossing)])
        self.codes = [e.codes + start for e, start in zip(crossing, ends, strict=False)]
        self.weights, size = scores.weights, int(ends[-1])
        longest = max(map(len, members))
        if size > _MOST_LEVELS or longest * min(size, longest) > _MOST_ENTRIES:
            raise ValueError(
                f"This needs dense matrices for the {size} levels of effects that "
                "cross the clusters, which is too many. Use plain clustered errors, or "
                "clusters that contain the effects."
            )
        gram, mass = np.zeros((size, size)), np.zeros(size)
        for rows in members if size else ():
            levels, dummies = self.dummies(rows)
            gram[np.ix_(levels, levels)] += dummies.T @ dummies
        for codes in self.codes:
            mass += np.bincount(codes, self.weights, size)
        scale = 1 / np.sqrt(mass)[:, None]
        values, vectors = np.linalg.eigh(scale * gram * scale.T)
        kept = values > 1e-10
        self.root = scale * vectors[:, kept] / np.sqrt(values[kept])

    def dummies(self, rows: Ints) -> tuple[Ints, Floats]:
        """Return the levels that occur in a cluster, and their whitened dummies."""
        if not self.codes:
            return np.empty(0, dtype=int), np.empty((len(rows), 0))
        levels, local = np.unique([c[rows] for c in self.codes], return_inverse=True)
        dummies = np.zeros((len(levels), len(rows)))
        dummies[local.reshape(-1, len(rows)), np.arange(len(rows))] = 1.0
        weights = None if self.weights is None else self.weights[rows]
        if self.nested:
            codes = [
                np.unique(e.codes[rows], return_inverse=True)[1] for e in self.nested
            ]
            Absorber(codes, [c.max() + 1 for c in codes], weights).remove(dummies)
        return levels, (dummies if weights is None else dummies * np.sqrt(weights)).T


@one_blas_thread()
def adjusted_covariance(
    scores: Scores, cluster: Factor, power: float, satterthwaite: bool
) -> tuple[Floats, Floats | None]:
    """Return the sandwich with (I - H)^-power, and Satterthwaite's df if asked."""
    members = rows_by_level(cluster.codes, cluster.n_levels)
    crossing = Crossing(scores, cluster, members)
    root = 1.0 if scores.weights is None else np.sqrt(scores.weights)
    design, errors = (scores.design * root).T, scores.residuals * root
    norms = np.linalg.norm(design, axis=0)
    basis = np.linalg.qr(design / norms)[0]
    changes, lengths, projections = [], [], []
    for rows in members:
        levels, dummies = crossing.dummies(rows)
        spanned = crossing.root[levels]
        thin = qr_triangle(spanned.T).T if spanned.size else spanned[:, :0]
        factor = np.hstack([basis[rows], dummies @ thin])
        vectors, singular, _ = np.linalg.svd(factor, full_matrices=False)
        left = 1 - singular**2
        gains = np.where(left > 1e-10, np.maximum(left, 1e-10) ** -power, 0.0) - 1
        effect = design[rows] @ scores.influence.T
        effect += vectors @ (gains[:, None] * (vectors.T @ effect))
        changes.append(errors[rows] @ effect)
        if satterthwaite:
            lengths.append((effect**2).sum(axis=0))
            parts = effect.T @ basis[rows], effect.T @ dummies @ spanned
            projections.append(np.hstack(parts))
    matrix = np.transpose(changes) @ changes
    if not satterthwaite:
        return matrix, None
    pairs = zip(np.transpose(lengths), np.swapaxes(projections, 0, 1), strict=True)
    return matrix, np.array([_satterthwaite(*pair) for pair in pairs])


def _satterthwaite(lengths: Floats, projections: Floats) -> float:
    """Return tr(S)² / tr(S²) for S = diag(lengths) - P P'."""
    own = (projections**2).sum(axis=1)
    wide = projections if len(projections) < projections.shape[1] else projections.T
    squares = lengths @ (lengths - 2 * own) + np.square(wide @ wide.T).sum()
    return float((lengths - own).sum() ** 2 / squares)

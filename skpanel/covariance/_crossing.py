"""The part of the hat matrix that is due to effects which cross clusters.

With D the dummies of those effects, and Z the same freed of the nested effects and
scaled by the root of the weights, it is Z (Z'Z)^+ Z'.
"""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from .._numerics.absorb.absorber import Absorber
from .._numerics.arrays import Floats, Ints, parent_levels
from .._panel import Factor
from .._panel.factor import interact
from ._contract import Scores

MOST_LEVELS = 5000
MOST_ENTRIES = 1e8
# Multiplications, of which one core does 1e10 or more a second.
MOST_WORK = 3e12
_CHUNK = 4_000_000


class Crossing:
    """The dummies of the effects that cross clusters, free of the nested ones.

    ``root`` times its transpose is the pseudo-inverse of their cross-products.
    """

    def __init__(
        self, scores: Scores, cluster: Factor, members: Sequence[Ints]
    ) -> None:
        crossing = scores.crossing([cluster])
        self.nested = _nested(scores, cluster, crossing)
        ends = np.cumsum([0, *(effect.n_levels for effect in crossing)])
        self.codes = [e.codes + start for e, start in zip(crossing, ends, strict=False)]
        self.weights = scores.weights
        self.size = int(ends[-1])
        if not is_feasible(scores, cluster):
            raise ValueError(
                f"This needs dense matrices for the {self.size} levels of effects that "
                f"cross the clusters, which is too many. The limit is {MOST_LEVELS}, "
                "and lower beside several effects within large clusters. Use plain "
                'clustered errors, kind="CR1", or clusters that contain the effects.'
            )
        weight_sums = np.zeros(self.size)
        for codes in self.codes:
            weight_sums += np.bincount(codes, self.weights, self.size)
        scale = 1 / np.sqrt(weight_sums)[:, None]
        values, vectors = np.linalg.eigh(scale * _gram(self, members) * scale.T)
        kept = values > 1e-10
        self.root = scale * vectors[:, kept] / np.sqrt(values[kept])

    def dummies(self, rows: Ints) -> tuple[Ints, Floats]:
        """Return the levels that occur in a cluster, and their whitened dummies."""
        if not self.codes:
            return np.empty(0, dtype=int), np.empty((len(rows), 0))
        levels, local = np.unique([c[rows] for c in self.codes], return_inverse=True)
        dummies = np.zeros((len(levels), len(rows)))
        dummies[local.reshape(-1, len(rows)), np.arange(len(rows))] = 1.0
        absorber = nested_absorber(self, rows)
        if absorber is not None:
            absorber.remove(dummies)
        if self.weights is not None:
            dummies *= np.sqrt(self.weights[rows])
        return levels, dummies.T


def nested_absorber(crossing: Crossing, rows: Ints) -> Absorber | None:
    """Return what removes the nested effects from the rows of whole clusters."""
    codes = [np.unique(e.codes[rows], return_inverse=True)[1] for e in crossing.nested]
    weights = None if crossing.weights is None else crossing.weights[rows]
    return Absorber(codes, [c.max() + 1 for c in codes], weights) if codes else None


def level_table(
    crossing: Crossing, values: Floats, codes: Ints, count: int
) -> sparse.csr_array:
    """Sum values by ``codes`` and by the levels of the crossing effects."""
    shape = count, crossing.size
    tables = (sparse.csr_array((values, (codes, c)), shape) for c in crossing.codes)
    return sum(tables, sparse.csr_array(shape))


def is_feasible(scores: Scores, cluster: Factor) -> bool:
    """Tell whether a `Crossing` fits in memory, and takes minutes at most."""
    crossing = scores.crossing([cluster])
    size = sum(effect.n_levels for effect in crossing)
    if size > MOST_LEVELS or len(_nested(scores, cluster, crossing)) < 2:
        return size <= MOST_LEVELS
    lengths = np.bincount(cluster.codes).astype(float)
    widths = count_widths(scores, cluster)
    return bool(
        (lengths * widths).max() <= MOST_ENTRIES
        and lengths @ (widths * (200 + widths / 2)) <= MOST_WORK
    )


def count_widths(scores: Scores, cluster: Factor) -> Floats:
    """Count the levels of crossing effects that occur in each cluster."""
    widths = np.zeros(cluster.n_levels)
    for effect in scores.crossing([cluster]):
        pairs = interact([cluster, effect])
        widths += np.bincount(pairs.levels.codes[0], minlength=len(widths))
    return widths


def _nested(scores: Scores, cluster: Factor, crossing: list[Factor]) -> list[Factor]:
    """Return the effects within clusters, less those that a finer one contains."""
    # A singleton may stray into another cluster; the interaction sets it apart.
    nested = [
        e if e is cluster else interact([cluster, e])
        for e in scores.effects
        if crossing and e not in crossing
    ]
    kept: list[Factor] = []
    for effect in sorted(nested, key=lambda e: -e.n_levels):
        if all(parent_levels(f.codes, f.n_levels, effect.codes) is None for f in kept):
            kept.append(effect)
    return kept


def _gram(crossing: Crossing, members: Sequence[Ints]) -> Floats:
    """Return Z'Z. With one nested effect N, it is D'WD - D'WN (N'WN)^-1 N'WD."""
    size = crossing.size
    gram = np.zeros((size, size))
    if len(crossing.nested) > 1:
        for rows in members:
            levels, dummies = crossing.dummies(rows)
            gram[np.ix_(levels, levels)] += dummies.T @ dummies
        return gram
    for codes in crossing.codes:
        weights = np.ones(len(codes)) if crossing.weights is None else crossing.weights
        gram += level_table(crossing, weights, codes, size).toarray()
    for effect in crossing.nested:
        shares = weights / np.sqrt(np.bincount(effect.codes, weights))[effect.codes]
        table = level_table(crossing, shares, effect.codes, effect.n_levels)
        if table.nnz < 0.05 * effect.n_levels * size:
            gram -= (table.T @ table).toarray()
            continue
        for start in range(0, effect.n_levels, _CHUNK // size):
            part = table[start : start + _CHUNK // size].toarray()
            gram -= part.T @ part
    return gram

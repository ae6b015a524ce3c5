"""The sums by cluster from which the wild bootstrap is computed.

A slope's error is a'W e for an influence vector a. Refitting turns the errors
u_g of cluster g into residuals by a projection P, on the regressors and on the
effects, so cluster h's score loses a_h' W P u_g. That matrix is L R.
"""

from collections.abc import Iterator

import numpy as np
from scipy import sparse

from .._numerics.absorb import Absorber
from .._numerics.arrays import WIDTH, Floats, Ints, rows_by_level
from .._numerics.wild import Sums
from .._panel import Factor
from ..covariance._contract import Scores
from ..covariance._leverage import Crossing


def cluster_sums(scores: Scores, clusters: Factor, tested: Ints) -> Iterator[Sums]:
    """Yield s, L and R for each tested slope."""
    n_rows, count = len(scores.residuals), clusters.n_levels
    weights = np.ones(n_rows) if scores.weights is None else scores.weights
    root = np.sqrt(weights)
    influence = scores.bread @ scores.design
    norms = np.linalg.norm(influence * root, axis=1)
    basis = np.linalg.qr((influence * root).T / norms)[0] / root[:, None]

    def summing(values: Floats) -> sparse.csc_array:
        """Return the matrix that multiplies by the weighted values, and sums."""
        entries = values * weights, clusters.codes, np.arange(n_rows + 1)
        return sparse.csc_array(entries, (count, n_rows))

    # Effects nested in the clusters add nothing. The others are spanned by their
    # levels, or are applied to each cluster's errors, whichever are fewer.
    n_levels = sum(effect.n_levels for effect in scores.crossing([clusters]))
    by_level = None
    if 0 < n_levels <= count:
        by_level = Crossing(scores, clusters, rows_by_level(clusters.codes, count))

    def coordinates(values: Floats) -> Floats:
        parts = [summing(values) @ basis]
        if by_level is not None:
            cells = [(values * weights, (clusters.codes, c)) for c in by_level.codes]
            table = sum(sparse.csr_array(cell, (count, n_levels)) for cell in cells)
            parts.append(table @ by_level.root)
        return np.hstack(parts)

    # Moving the null by one adds to the residuals what is the regressor's own.
    shifts = influence[tested] / norms[tested, None] ** 2
    summers = [summing(influence[j]) for j in tested]
    fixed, through = coordinates(scores.residuals).T, None
    if n_levels > count:
        through = _through_effects(scores, clusters, scores.residuals, summers)
    for k, (j, shift) in enumerate(zip(tested, shifts, strict=True)):
        moving = coordinates(shift)
        left, right = moving * norms[j] ** 2, np.array([fixed, moving.T])
        if through is not None:
            more = (
                through[k],
                _through_effects(scores, clusters, shift, [summers[k]])[0],
            )
            left, right = np.eye(count), left @ right + more
        yield Sums(
            np.array([summers[k] @ scores.residuals, summers[k] @ shift]), left, right
        )


def _through_effects(
    scores: Scores, clusters: Factor, errors: Floats, summers: list[sparse.csc_array]
) -> Floats:
    """Return a_h' W P u_g, for the projection on the effects and each summer's a."""
    effects, count = scores.effects, clusters.n_levels
    absorber = Absorber(
        [e.codes for e in effects], [e.n_levels for e in effects], scores.weights
    )
    out = np.empty((len(summers), count, count))
    for start in range(0, count, WIDTH):
        some = np.arange(start, min(start + WIDTH, count))
        left = (clusters.codes == some[:, None]) * errors
        projected = left.copy()
        absorber.remove(left)
        projected -= left
        for table, summer in zip(out, summers, strict=True):
            table[:, some] = summer @ projected.T
    return out

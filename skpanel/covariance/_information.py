"""CR2 and CR3 for a likelihood that has one score and one information an entity."""

from collections.abc import Callable, Iterator

import numpy as np

from .._numerics.arrays import Floats, Ints, run_bounds
from .._panel import Factor
from .._parallel.tasks import one_blas_thread
from ._contract import Scores

_ENTRIES = 1 << 20  # of the information matrices that are held at once


@one_blas_thread()
def information_covariance(
    scores: Scores, cluster: Factor, power: float, satterthwaite: bool
) -> tuple[Floats, Floats | None]:
    """Return the sum of d d' over clusters, and Satterthwaite's df if asked.

    With the inverse information R R', and a cluster's score s and information H_c,
    d = R (I - R' H_c R)^-power R' s. At power 1 that is (H - H_c)^-1 s: Newton's
    step from the estimate to that without the cluster.
    """
    assert scores.information is not None
    size = len(scores.bread)
    scale = np.sqrt(np.diag(scores.bread))
    root = scale[:, None] * np.linalg.cholesky(scores.bread / np.outer(scale, scale))
    reported = root if scores.to_reported is None else scores.to_reported @ root
    sums = scores.sums(cluster).T @ root
    matrix = np.zeros((len(reported), len(reported)))
    trace, squares = np.zeros((2, len(reported)))
    crossed = np.zeros((len(reported) if satterthwaite else 0, size, size))
    for which, information in _by_cluster(scores.information, cluster, size):
        leverage = root.T @ information @ root
        left, vectors = np.linalg.eigh(np.eye(size) - leverage)
        # What one cluster alone identifies has no estimate without it.
        gains = np.where(left > 1e-10, np.maximum(left, 1e-10) ** -power, 0.0)
        response = reported @ (vectors * gains[:, None]) @ vectors.swapaxes(1, 2)
        changes = np.einsum("cjk,ck->cj", response, sums[which])
        matrix += changes.T @ changes
        if satterthwaite:
            # tr(S)² / tr(S²) for S = diag(lengths) - P P', one P a coefficient.
            projections = response @ leverage
            lengths = (projections * response).sum(axis=2)
            own = (projections**2).sum(axis=2)
            trace += (lengths - own).sum(axis=0)
            squares += (lengths * (lengths - 2 * own)).sum(axis=0)
            crossed += projections.transpose(1, 2, 0) @ projections.swapaxes(0, 1)
    if not satterthwaite:
        return matrix, None
    return matrix, trace**2 / (squares + (crossed**2).sum(axis=(1, 2)))


def _by_cluster(
    information: Callable[[Ints], Floats], cluster: Factor, size: int
) -> Iterator[tuple[slice, Floats]]:
    """Yield a few clusters at a time, with the information of each."""
    order = np.argsort(cluster.codes, kind="stable")
    bounds = run_bounds(cluster.codes[order], cluster.n_levels)
    count = max(_ENTRIES // size**2, 1)
    for first in range(0, cluster.n_levels, count):
        last = min(first + count, cluster.n_levels)
        totals = np.zeros((last - first, size, size))
        members = order[bounds[first] : bounds[last]]
        for start in range(0, len(members), count):
            some = members[start : start + count]
            np.add.at(totals, cluster.codes[some] - first, information(some))
        yield slice(first, last), totals

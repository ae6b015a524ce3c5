"""CR2 and CR3: cluster sums of residuals that are scaled up by their leverage.

Effects nested in the clusters are simply removed (Pustejovsky and Tipton, 2018).
Those that cross clusters enter the hat matrix. A cluster's block H of it is seldom
far from zero, so the binomial series gives (I - H)^-p v in a few products with H,
for many clusters at once. Where that is dearer or does not converge, H is written
as F F' for a thin F, and decomposed.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from scipy import sparse

from .._numerics.arrays import Bools, Floats, Ints, rows_by_level
from .._numerics.least_squares import qr_triangle
from .._panel import Factor
from .._parallel.tasks import one_blas_thread
from ._contract import Scores
from ._crossing import (
    MOST_ENTRIES,
    MOST_WORK,
    Crossing,
    count_widths,
    level_table,
    nested_absorber,
)

_CHUNK = 500_000  # rows, and entries of a table of clusters by levels
_USUAL_TERMS = 12  # of the series, before it converges
_MOST_TERMS = 200
_LITTLE_WORK = 5e9  # multiplications; up to here every cluster is decomposed


@one_blas_thread()
def adjusted_covariance(
    scores: Scores, cluster: Factor, power: float, satterthwaite: bool
) -> tuple[Floats, Floats | None]:
    """Return the sandwich with (I - H)^-power, and Satterthwaite's df if asked."""
    exact, term = _work(scores, cluster, len(scores.design) if satterthwaite else 1)
    for_df = term.sum() if satterthwaite else 0.0
    _require_work(np.minimum(exact, _USUAL_TERMS * term).sum() + for_df)
    members = rows_by_level(cluster.codes, cluster.n_levels)
    crossing = Crossing(scores, cluster, members)
    root = 1.0 if scores.weights is None else np.sqrt(scores.weights)
    design = (scores.design * root).T
    residuals = scores.residuals * root
    basis = np.linalg.qr(design / np.linalg.norm(design, axis=0))[0]
    influences = scores.influence @ design.T  # of each row's residual on each parameter

    # The adjustment is symmetric, so either side may carry it. Both change in place.
    vectors = influences if satterthwaite else residuals[None]
    left = _adjust_by_series(vectors, crossing, basis, members, power, exact, term)
    for c in np.flatnonzero(left):
        rows = members[c]
        vectors[:, rows] = _exactly(crossing, basis, rows, vectors[:, rows], power)

    changes = _changes(scores, cluster, influences, residuals)
    if not satterthwaite:
        return changes @ changes.T, None
    df = [_satterthwaite(row, root, basis, crossing, cluster) for row in influences]
    return changes @ changes.T, np.array(df)


def _adjust_by_series(
    vectors: Floats,
    crossing: Crossing,
    basis: Floats,
    members: Sequence[Ints],
    power: float,
    exact: Floats,
    term: Floats,
) -> Bools:
    """Adjust ``vectors`` in the clusters where the series pays; mark those left.

    ``exact`` and ``term`` are the costs that `_work` estimates.
    """
    left = np.ones(len(members), dtype=bool)
    if exact.sum() <= _LITTLE_WORK:
        return left
    chosen = exact > _USUAL_TERMS * term
    pending = exact[~chosen].sum()
    for some in _batches(chosen, members, crossing.size):
        n_terms = int(min(exact[some].sum() / term[some].sum(), _MOST_TERMS))
        parts = [members[c] for c in some]
        rows = np.concatenate(parts)
        codes = np.repeat(np.arange(len(some)), list(map(len, parts)))
        hat = _hat(crossing, basis, rows, codes)
        given = vectors[:, rows]
        found, done = _series(hat, given, codes, power, n_terms)
        vectors[:, rows] = np.where(done[codes], found, given)
        left[some] = ~done
        pending += exact[some][~done].sum()
        _require_work(pending)
    return left


def _changes(
    scores: Scores, cluster: Factor, influences: Floats, residuals: Floats
) -> Floats:
    """Return how far each cluster moves each parameter: parameters by clusters."""
    sums = [np.bincount(cluster.codes, row * residuals) for row in influences]
    changes = np.reshape(sums, (len(influences), cluster.n_levels))
    if scores.first_step is not None:  # pooled over all rows, so of little leverage
        sums = [np.bincount(cluster.codes, part) for part in scores.first_step]
        changes += scores.influence @ np.reshape(sums, (-1, cluster.n_levels))
    return changes


def _work(scores: Scores, cluster: Factor, n_vectors: int) -> tuple[Floats, Floats]:
    """Estimate by cluster the multiplications of `_exactly`, and of a series' term."""
    size = sum(effect.n_levels for effect in scores.crossing([cluster]))
    lengths = np.bincount(cluster.codes).astype(float)
    widths = count_widths(scores, cluster)
    n_slopes = len(scores.design)
    sides = lengths, widths + n_slopes
    exact = (
        (3e6 if size else 3e5)  # the overhead of the calls
        + 2 * size * widths**2
        + sides[0] * sides[1] * (200 + 6 * np.minimum(*sides) + widths)
    )
    exact[lengths * widths > MOST_ENTRIES] = np.inf
    return exact, n_vectors * (size**2 + lengths * (400 + 40 * n_slopes))


def _require_work(work: float) -> None:
    if work > MOST_WORK:
        raise ValueError(
            "The leverage of these clusters would take more than a few minutes, or too "
            f"much memory: the limits are {MOST_WORK:.0e} multiplications, and "
            f"{MOST_ENTRIES:.0e} rows times crossing levels in a cluster of high "
            'leverage. Use plain clustered errors, kind="CR1", or clusters that '
            "contain the effects."
        )


def _batches(chosen: Bools, members: Sequence[Ints], size: int) -> list[Ints]:
    """Divide the chosen clusters into lots of bounded memory."""
    some = np.flatnonzero(chosen)
    lots = np.cumsum([max(len(members[c]), size) for c in some.tolist()]) // _CHUNK
    return np.split(some, np.flatnonzero(np.diff(lots)) + 1) if len(some) else []


def _hat(
    crossing: Crossing, basis: Floats, rows: Ints, codes: Ints
) -> Callable[[Floats], Floats]:
    """Return the product with H of the clusters whose rows ``codes`` numbers."""
    count = int(codes[-1]) + 1
    n_slopes = basis.shape[1]
    root = np.ones(len(rows))
    if crossing.weights is not None:
        root = np.sqrt(crossing.weights[rows])
    absorber = nested_absorber(crossing, rows)

    def spread(values: Floats, columns: Ints, width: int) -> sparse.csr_array:
        """Give each cluster columns of its own."""
        own = (codes[:, None] * width + columns).ravel()
        starts = np.arange(len(rows) + 1) * values.shape[1]
        shape = len(rows), count * width
        return sparse.csr_array((values.ravel(), own, starts), shape)

    def freed(vector: Floats) -> Floats:
        """Remove the effects that are nested in the clusters."""
        if absorber is None:
            return vector
        values = (vector / root)[None]
        absorber.remove(values)
        return values[0] * root

    slopes = spread(basis[rows], np.arange(n_slopes), n_slopes)
    if not crossing.size:
        return lambda vector: slopes @ (slopes.T @ vector)
    levels = np.transpose([c[rows] for c in crossing.codes])
    dummies = spread(
        np.broadcast_to(root[:, None], levels.shape), levels, crossing.size
    )

    def product(vector: Floats) -> Floats:
        sums = (dummies.T @ freed(vector)).reshape(count, -1)
        fitted = dummies @ (sums @ crossing.root @ crossing.root.T).ravel()
        return slopes @ (slopes.T @ vector) + freed(fitted)

    return product


def _series(
    hat: Callable[[Floats], Floats],
    vectors: Floats,
    codes: Ints,
    power: float,
    n_terms: int,
) -> tuple[Floats, Bools]:
    """Sum (I - H)^-p v = v + p H v + p (p + 1) / 2 H² v + ...; mark who converged."""
    totals = vectors.copy()
    done = np.ones(codes[-1] + 1, dtype=bool)
    for total, term in zip(totals, vectors, strict=True):
        squares = np.bincount(codes, term**2)
        # A cluster that is fitted exactly holds only rounding, so floor its scale.
        scale = np.maximum(squares, 1e-6 * squares.mean())
        for k in range(n_terms):
            term = hat(term) * ((power + k) / (k + 1))
            total += term
            squares = np.bincount(codes, term**2)
            if (squares <= 1e-24 * scale).all():
                break
        done &= squares <= 1e-20 * scale
    return totals, done


def _exactly(
    crossing: Crossing, basis: Floats, rows: Ints, vectors: Floats, power: float
) -> Floats:
    """Return (I - H)^-power v in one cluster, by the pseudo-inverse."""
    levels, dummies = crossing.dummies(rows)
    spanned = crossing.root[levels]
    thin = qr_triangle(spanned.T).T if spanned.size else spanned[:, :0]
    factor = np.hstack([basis[rows], dummies @ thin])
    directions, singular, _ = np.linalg.svd(factor, full_matrices=False)
    left = 1 - singular**2
    gains = np.where(left > 1e-10, np.maximum(left, 1e-10) ** -power, 0.0) - 1
    return vectors + (vectors @ directions * gains) @ directions.T


def _satterthwaite(
    influence: Floats, root: Any, basis: Floats, crossing: Crossing, cluster: Factor
) -> float:
    """Return tr(S)² / tr(S²) for S = diag(lengths) - P P'.

    A cluster's row of P is its adjusted ``influence`` in a basis of the hat matrix.
    """
    codes = cluster.codes
    count = cluster.n_levels
    lengths = np.bincount(codes, influence**2)
    slopes = np.transpose([np.bincount(codes, influence * b) for b in basis.T])
    table = level_table(crossing, influence * root, codes, count)
    width = slopes.shape[1] + crossing.root.shape[1]
    step = count if count <= width else max(8 * _CHUNK // width, 1)
    own = np.empty(count)
    size = min(count, width)  # P P' and P'P have the same sum of squares
    gram = np.zeros((size, size))
    for start in range(0, count, step):
        some = slice(start, start + step)
        spanned = table[some]
        if spanned.nnz > 0.05 * np.prod(spanned.shape):
            spanned = spanned.toarray()
        part = np.hstack([slopes[some], spanned @ crossing.root])
        own[some] = (part**2).sum(axis=1)
        gram += part @ part.T if count <= width else part.T @ part
    squares = lengths @ (lengths - 2 * own) + np.square(gram).sum()
    return float((lengths - own).sum() ** 2 / squares)

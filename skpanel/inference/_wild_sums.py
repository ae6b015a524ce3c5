"""The sums by cluster from which the wild bootstrap is computed.

A slope's sampling error is a'W e for an influence vector a. Refitting turns the errors
u_c of cluster c into residuals by a projection P, on the regressors and on the
effects, so cluster h's score loses a_h' W P u_c. That matrix is L R. Where it is
too large to write out, each draw's errors are projected instead.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from .._numerics.absorb.absorber import Absorber
from .._numerics.absorb.varying_slopes import SlopeAbsorber
from .._numerics.arrays import WIDTH, Floats, Ints, rows_by_level
from .._numerics.wild import Sums, five_numbers
from .._panel import Factor
from .._steps.slopes import slope_absorber
from ..covariance._contract import Scores
from ..covariance._crossing import Crossing, is_feasible, level_table

MOST_WORK = 1e13  # multiplications
_MOST_ENTRIES = 1.2e8
_ENTRIES_A_ROW = 4  # for each slope; that much is never too much


@dataclass(frozen=True, eq=False)
class Projector:
    """What projects each draw's errors on the effects, for all tested slopes."""

    scores: Scores
    clusters: Factor
    shifts: Floats  # by slope, what a unit move of the null adds to the residuals
    summers: list[sparse.csc_array]  # by slope, the matrix that gives each a_h' W u


def draw_work(scores: Scores, clusters: Factor, n_tested: int) -> tuple[float, bool]:
    """Estimate a draw's multiplications, and tell whether L R can be written out."""
    n_rows = len(scores.residuals)
    count = clusters.n_levels
    n_levels = sum(effect.n_levels for effect in scores.crossing([clusters]))
    entries = count * min(n_levels, count) * (3 * n_tested + 2)
    fits = entries <= max(_MOST_ENTRIES, _ENTRIES_A_ROW * n_rows * n_tested)
    fits = fits and (n_levels > count or is_feasible(scores, clusters))
    if n_levels > count and 200 * count * n_rows * (n_tested + 1) > MOST_WORK:
        fits = False  # writing it out projects each cluster's errors
    fits = fits and not scores.slopes_matter(clusters)
    rank = len(scores.design)
    if fits:
        rank += min(n_levels, count)
    work = count * (100 + n_tested * (100 + 2 * rank))
    if not fits:
        work += 1000 * n_rows * (n_tested + 1)
    return work, fits


def cluster_sums(
    scores: Scores, clusters: Factor, tested: Ints, written_out: bool
) -> tuple[list[Sums], Projector | None]:
    """Return s, L and R for each tested slope, and what they leave to each draw."""
    n_rows = len(scores.residuals)
    count = clusters.n_levels
    weights = np.ones(n_rows) if scores.weights is None else scores.weights
    root = np.sqrt(weights)
    influence = (scores.influence if scores.raw else scores.bread) @ scores.design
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
    if written_out and 0 < n_levels <= count:
        by_level = Crossing(scores, clusters, rows_by_level(clusters.codes, count))

    def coordinates(values: Floats) -> Floats:
        parts = [summing(values) @ basis]
        if by_level is not None:
            table = level_table(by_level, values * weights, clusters.codes, count)
            parts.append(table @ by_level.root)
        return np.hstack(parts)

    # Moving the null by one adds to the residuals the regressor, net of the others.
    shifts = influence[tested] / norms[tested, None] ** 2
    summers = [summing(influence[j]) for j in tested]
    fixed = coordinates(scores.residuals).T
    sums = []
    for j, shift, summer in zip(tested, shifts, summers, strict=True):
        moving = coordinates(shift)
        s = np.array([summer @ scores.residuals, summer @ shift])
        sums.append(Sums(s, moving * norms[j] ** 2, np.array([fixed, moving.T])))
    projector = Projector(scores, clusters, shifts, summers)
    if not written_out:
        return sums, projector
    if n_levels > count:
        sums = _with_effects_by_cluster(sums, projector)
    return sums, None


def _with_effects_by_cluster(sums: list[Sums], projector: Projector) -> list[Sums]:
    """Multiply L R out, and add what projecting on the effects takes from it."""
    whole = [one.left @ one.right for one in sums]
    each_cluster = sparse.csr_array(sparse.identity(projector.clusters.n_levels))
    for some, lost in _through_effects(projector, each_cluster):
        for table, part in zip(whole, lost, strict=True):
            table[:, :, some] += part.swapaxes(1, 2)
    return [Sums(one.s, None, table) for one, table in zip(sums, whole, strict=True)]


def draw_moments(
    sums: list[Sums], projector: Projector | None, weights: Floats
) -> Floats:
    """Return the five numbers of each slope, for each row of weights."""
    if projector is None:
        return np.array([one.moments(weights) for one in sums])
    out = np.empty((len(sums), 5, len(weights)))
    for some, lost in _through_effects(projector, weights):
        for table, one, part in zip(out, sums, lost, strict=True):
            assert one.left is not None
            part += weights[some] @ one.right.swapaxes(1, 2) @ one.left.T
            table[:, some] = five_numbers(one.s, weights[some], part)
    return out


def _through_effects(
    projector: Projector, weights: Floats | sparse.csr_array
) -> Iterator[tuple[slice, list[Floats]]]:
    """Yield a few draws, and each slope's a_h' W P u for the effects' projection.

    That is 2 by draws by clusters: u is the reweighted residuals, then the shift.
    """
    scores = projector.scores
    codes = projector.clusters.codes
    effects = scores.effects
    absorber: Absorber | SlopeAbsorber
    if scores.slopes:
        absorber = slope_absorber(
            effects, [s[:2] for s in scores.slopes], scores.weights
        )
    else:
        sizes = [e.n_levels for e in effects]
        absorber = Absorber([e.codes for e in effects], sizes, scores.weights)

    def projected(errors: Floats) -> Floats:
        left = errors.copy()
        absorber.remove(left)
        return np.ascontiguousarray((errors - left).T)

    for start in range(0, weights.shape[0], WIDTH):
        some = slice(start, start + WIDTH)
        drawn = weights[some]
        drawn = drawn if isinstance(drawn, np.ndarray) else drawn.toarray()
        drawn = drawn.take(codes, axis=1)
        fixed = projected(drawn * scores.residuals)
        pairs = zip(projector.summers, projector.shifts, strict=True)
        yield (
            some,
            [
                np.array([(summer @ fixed).T, (summer @ projected(drawn * shift)).T])
                for summer, shift in pairs
            ],
        )

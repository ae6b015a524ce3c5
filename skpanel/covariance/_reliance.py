"""How much each estimate relies on each row, and so on each cluster."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from .._numerics.arrays import Bools, Floats, Ints, blocks, ratio, rows_by_level
from .._numerics.inverse import scaled_pinv
from .._numerics.least_squares import cross_products
from .._panel import Panel
from .._panel.events import is_rare
from ._contract import Covariance, CovarianceEstimator, Scores
from ._support import PLENTY, Support, Units, cluster_support, mean_support

# A large panel is judged on a sample of its rows. If those account for an estimate,
# with none counted for over a hundredth, no cluster that matters can hide in the rest.
_SAMPLE, _LARGE = 8192, 65_536
_MOST_OF_ONE_ROW = 0.01
_ACCOUNTED = 0.8, 1.25
_ENTRIES = 1 << 21  # of estimates by clusters, at a time
# The other regressors take a cluster's noise only if clusters are few beside them.
_CLUSTERS_A_REGRESSOR, _MOST_WORK = 10, 2e8
_CORRELATION = 0.3  # of the errors within a cluster, in the less favourable case
_COMMON_SHOCKS = (
    0.1  # the part of a typical cluster's variance that grows with its size
)
_MANY = 5000  # clusters, among which that case is not looked at
_EVENTS_A_ROW = 2.5  # a normal regressor spreads over a third of the rows


class Reliance(NamedTuple):
    """A regression in which a row moves an estimate by weight * (loadings' design).

    An estimate whose loadings are zero does not rely on this regression.
    """

    panel: Panel
    design: Floats  # variables by rows
    weights: Floats | None
    loadings: Floats  # estimates by variables
    totals: Floats | None = None  # of the rows' weighted squares, where known
    events: Bools | None = None  # if the outcome is mostly one value, the other rows
    cov: CovarianceEstimator | None = None  # what to judge it as, if not cov=
    power: float | None = None  # as in `Units`, if it raises each row's own score
    shares_noise: bool = True  # False if the variables belong to separate regressions
    noun: str = "events"
    # Each row's variance over that which its weight implies, up to a factor.
    excess: Callable[[], Floats | None] | None = None

    @classmethod
    def of(cls, scores: Scores) -> "Reliance":
        """Describe a fit by its design; raw scores have none, and count alike."""
        if scores.raw:
            return cls.evenly(scores.panel, len(scores.influence))
        design = scores.panel, scores.design, scores.weights
        totals = np.diag(scores.unscaled)
        events, excess = scores.panel.rare_rows(), partial(_excess_variance, scores)
        return cls(*design, scores.influence, totals, events, excess=excess)

    @classmethod
    def evenly(cls, panel: Panel, n_estimates: int) -> "Reliance":
        """Describe estimates that are plain means over the rows."""
        ones = np.ones((1, panel.n_rows))
        loadings = np.ones((n_estimates, 1))
        totals = np.full(n_estimates, float(panel.n_rows))
        return cls(panel, ones, None, loadings, totals, panel.rare_rows())

    @classmethod
    def on_regression(
        cls,
        panel: Panel,
        design: Floats,
        weights: Floats | None,
        to_reported: Floats | None = None,
    ) -> "Reliance":
        """Describe estimates that behave as some slopes of weighted least squares."""
        inverse = scaled_pinv(cross_products(design, design, weights))
        if to_reported is None:
            to_reported = np.eye(len(design))
        loadings = to_reported @ inverse
        totals = (loadings * to_reported).sum(axis=1)
        found = cls(panel, design, weights, loadings, totals, panel.rare_rows())
        # Such estimators multiply a row's term by its weight, as if it were sampled.
        return found._replace(excess=lambda: panel.weights)

    def among(self, events: Bools, noun: str = "events") -> "Reliance":
        """Return it for an outcome whose information lies in some rare rows."""
        return self._replace(events=events if is_rare(events) else None, noun=noun)

    def squares(self, which: Ints, rows: Ints | slice) -> Floats:
        """Return the partial leverage of some rows, unscaled: estimates by rows."""
        squares = np.square(self.loadings[which] @ self.design[:, rows])
        return squares if self.weights is None else squares * self.weights[rows]


def _excess_variance(scores: Scores) -> Floats | None:
    """Fit w e² = a + b w (Dickens, 1990); None if the weights are precisions.

    Population weights, and the mean of an overdispersed count, give b > 0. The heavy
    rows then hold more of the variance than of the weight.
    """
    if scores.weights is None:
        return None
    some = slice(None, None, 1 + len(scores.weights) // _SAMPLE)
    weights = scores.weights[some] / scores.weights[some].mean()
    squares = weights * scores.residuals[some] ** 2
    spread = weights.var()
    if not spread > 1e-6:
        return None
    slope = np.mean((weights - 1) * squares) / spread
    left = squares - squares.mean() - slope * (weights - 1)
    noise = np.linalg.norm((weights - 1) * left) / spread / len(weights)
    slope -= 2 * noise  # so that one wild residual raises no alarm
    if not slope > 0.05 * squares.mean():
        return None
    share = min(slope / squares.mean(), 1.0)
    return 1 - share + scores.weights * (share / scores.weights[some].mean())


class _Sums(NamedTuple):
    """Partial leverage by cluster, and what else the same rows show."""

    shares: Floats  # estimates by clusters
    leverage: Floats
    effective_rows: Floats
    correlated: Floats | None = None  # the shares if a cluster's errors move together


def support_of(reliance: Reliance, units: Units, covariance: Covariance) -> Support:
    """Judge each estimate that relies on a regression, under one kind of cluster."""
    found = _support(reliance, units, covariance)
    excess = reliance.excess and reliance.excess()
    if excess is None or reliance.weights is None:
        return found
    # No share can grow by more than this, so a large count needs no second look.
    growth = excess.max() * reliance.weights.sum() / (excess @ reliance.weights)
    near = found.effective < PLENTY * growth
    heavy = reliance._replace(
        weights=reliance.weights * excess if near.any() else None,
        loadings=reliance.loadings * near[:, None],
        totals=None,
        events=None,
    )
    return found.at_most_as_safe_as(_support(heavy, units, covariance))


def _support(reliance: Reliance, units: Units, covariance: Covariance) -> Support:
    size, n_rows = len(covariance.matrix), reliance.panel.n_rows
    found = Support.unknown(size)
    if reliance.power is not None and units.n_units == n_rows:
        units = units._replace(power=reliance.power)
    # The rest of the factor makes up for the effects, whose leverage is not counted.
    spare = max(n_rows - len(reliance.design), 1)
    most = units.n_units / max(units.n_units - 1, 1) * n_rows / spare
    factor = min(covariance.factor, most)
    df = np.broadcast_to(covariance.df, size)
    for which, sums in _sums_by_cluster(reliance, units):
        some = cluster_support(sums.shares, sums.leverage, units, factor, df[which])
        if sums.correlated is not None:
            together = sums.correlated, sums.leverage, units, factor, df[which]
            some = some.at_most_as_safe_as(cluster_support(*together))
        if reliance.events is not None:
            count = count_events(reliance.events, units, sums.effective_rows)
            some = some.weaker(mean_support(count, reliance.noun, factor, df[which]))
        found = found.weaker(some.placed(which, size))
    return found


def _sums_by_cluster(reliance: Reliance, units: Units) -> Iterator[tuple[Ints, _Sums]]:
    """Yield the positions of a few estimates at a time, with their `_Sums`."""
    loadings = reliance.loadings
    left = np.flatnonzero(loadings.any(axis=1) & np.isfinite(loadings).all(axis=1))
    if reliance.totals is not None and reliance.panel.n_rows > _LARGE and len(left):
        accounted, sums = _from_a_sample(reliance, units, left)
        if accounted.any():
            yield left[accounted], sums
        left = left[~accounted]
    for part in blocks(len(left), max(_ENTRIES // units.n_units, 1)):
        yield left[part], _from_all_rows(reliance, units, left[part])


def _from_a_sample(
    reliance: Reliance, units: Units, which: Ints
) -> tuple[Bools, _Sums]:
    """Mark the estimates that a sample of the rows accounts for, with their sums."""
    assert reliance.totals is not None
    step = reliance.panel.n_rows / _SAMPLE
    # Uneven steps, so that the sample does not fall in a few periods.
    counter = np.arange(_SAMPLE)
    rows = ((counter + counter * np.sqrt(2) % 1) * step).astype(np.intp)
    squares = ratio(reliance.squares(which, rows) * step, reliance.totals[which, None])
    squares = np.minimum(squares, _MOST_OF_ONE_ROW)
    totals = squares.sum(axis=1)
    accounted = (totals > _ACCOUNTED[0]) & (totals < _ACCOUNTED[1])
    squares = squares[accounted] / totals[accounted, None]
    effective_rows = step / np.square(squares).sum(axis=1)
    if units.codes is None:
        return accounted, _Sums(squares, squares, effective_rows)
    codes = np.unique(units.codes[rows], return_inverse=True)[1]
    shares = _by_code(squares, codes, codes.max() + 1)
    leverage = _leverage(reliance, which[accounted], rows, codes, shares)
    sizes = np.bincount(codes)
    uneven = sizes.max() > _SAMPLE / PLENTY
    correlated = _with_common_shocks(shares, sizes) if uneven else None
    return accounted, _Sums(shares, leverage, effective_rows, correlated)


def _from_all_rows(reliance: Reliance, units: Units, which: Ints) -> _Sums:
    n_rows = reliance.panel.n_rows
    codes = np.arange(n_rows) if units.codes is None else units.codes
    sums, signed = np.zeros((2, len(which), units.n_units))
    clustered = units.n_units < min(n_rows, _MANY)
    fourths = np.zeros(len(which))
    # Scaled first, so that fourth powers stay in range whatever the units.
    norms = np.abs(reliance.loadings @ reliance.design[:, :1000]).max(axis=1)
    norms = ratio(np.ones(1), norms, 1.0)[:, None]
    reliance = reliance._replace(loadings=reliance.loadings * norms)
    for rows in blocks(n_rows):
        squares = reliance.squares(which, rows)
        low, high = codes[rows].min(), codes[rows].max() + 1
        sums[:, low:high] += _by_code(squares, codes[rows] - low, high - low)
        if clustered:
            moves = reliance.loadings[which] @ reliance.design[:, rows]
            root = 1.0 if reliance.weights is None else np.sqrt(reliance.weights[rows])
            signed[:, low:high] += _by_code(moves * root, codes[rows] - low, high - low)
        if reliance.events is not None:
            fourths += np.einsum("ji,ji->j", squares, squares)
    totals = sums.sum(axis=1)
    shares = ratio(sums, totals[:, None], 1 / units.n_units)
    leverage = _leverage(reliance, which, np.arange(n_rows), codes, shares)
    correlated = None
    if clustered:
        sums = (1 - _CORRELATION) * sums + _CORRELATION * signed**2
        correlated = ratio(sums, sums.sum(axis=1, keepdims=True), 1 / units.n_units)
        sizes = np.bincount(codes, minlength=units.n_units)
        by_size = _with_common_shocks(shares, sizes)
        worse = by_size.max(axis=1) > correlated.max(axis=1)
        correlated[worse] = by_size[worse]
    return _Sums(shares, leverage, ratio(totals**2, fourths, np.inf), correlated)


def _with_common_shocks(shares: Floats, sizes: Ints) -> Floats:
    """Return the shares if shocks to x and y that a cluster's rows share add variance.

    Their part grows with the cluster's size (Moulton, 1990).
    """
    raised = shares * (1 + _COMMON_SHOCKS * (sizes / np.median(sizes) - 1))
    return raised / raised.sum(axis=1, keepdims=True)


def _by_code(values: Floats, codes: Ints, count: int) -> Floats:
    codes = codes.astype(np.intp)
    sums = [np.bincount(codes, row, count) for row in values]
    return np.reshape(sums, (len(values), count))


def _leverage(
    reliance: Reliance, which: Ints, rows: Ints, codes: Ints, shares: Floats
) -> Floats:
    """Return a'H a / a'a, for a cluster's block H of the hat matrix.

    Here a holds how its rows move an estimate. With many clusters that is about their
    ``shares``, which then stand in.
    """
    size, count = len(reliance.design), shares.shape[1]
    many = count > _CLUSTERS_A_REGRESSOR * size
    costly = size**2 * (count * size + len(rows)) > _MOST_WORK
    if many or costly or size == 1 or not reliance.shares_noise:
        return shares
    design = reliance.design[:, rows]
    if reliance.weights is not None:
        design = design * np.sqrt(reliance.weights[rows])
    inverse = scaled_pinv(design @ design.T)
    moves = reliance.loadings[which] @ design
    taken, lengths = np.zeros((2, *shares.shape))
    for cluster, members in enumerate(rows_by_level(codes, count)):
        products = moves[:, members] @ design[:, members].T
        taken[:, cluster] = (products @ inverse * products).sum(axis=1)
        lengths[:, cluster] = np.square(moves[:, members]).sum(axis=1)
    return ratio(taken, lengths)


def count_events(events: Bools, units: Units, effective_rows: Floats) -> Floats:
    """Count the clusters with events, or the events due in the rows that matter."""
    total = float(np.count_nonzero(events))
    in_clusters = total
    if units.codes is not None and total:
        counts = np.bincount(units.codes[np.flatnonzero(events)])
        in_clusters = total**2 / float(counts @ counts)
    expected = _EVENTS_A_ROW * max(total, 1.0) / len(events) * effective_rows
    return np.minimum(in_clusters, expected)

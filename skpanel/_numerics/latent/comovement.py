"""Test whether entities move together, beyond the effects that one group has.

Loadings found in one half of the periods should say nothing of the other half. Under
that null an entity's sign is arbitrary, so flipping signs gives the statistic's law,
whatever the noise's skew, tails or scales.
"""

import numpy as np
from scipy import sparse

from ..arrays import Bools, Floats, Ints, ratio, run_bounds
from .fitting import Fitted, maximum
from .sample import Whitened
from .scores import bounded_scores, leading_components

_COMPONENTS, _LEAST_PERIODS, _LEAST_ENTITIES, _SWEEPS = 3, 2, 10, 5
_BLOCK = 1 << 22  # signs that are held at once


def comovement_pvalue(one: Fitted, seed: int, n_draws: int = 399) -> float:
    """Return twice the smaller of the two halves' p-values; NaN on a short panel."""
    period = one.data.sample.period
    # The period in the middle is left out, so that little serial correlation crosses.
    middle = int(np.median(period))
    early, late = _half(one, period < middle), _half(one, period > middle)
    if early is None or late is None:
        return np.nan
    if len(np.intersect1d(early.row, late.row)) < _LEAST_ENTITIES:
        return np.nan
    weights = one.data.sample.weights
    random = np.random.default_rng(seed)
    pvalues = [
        _flip_signs(_products(first, second, weights), n_draws, random)
        for first, second in ((early, late), (late, early))
    ]
    return min(1.0, 2 * min(pvalues))


def _half(one: Fitted, rows: Bools) -> sparse.coo_array | None:
    """Return the bounded scores of some rows, as entities by periods.

    They are filtered afresh, or a wild row would shift the level in the other half.
    """
    whole = one.data.sample
    entities, codes = np.unique(
        one.data.by_row(np.arange(whole.n_entities))[rows], return_inverse=True
    )
    if len(np.unique(whole.period[rows])) <= _LEAST_PERIODS or len(codes) == len(
        entities
    ):
        return None
    sample = whole._replace(
        values=whole.values[:, rows],
        series=whole.series.take(
            np.flatnonzero(rows), run_bounds(codes, len(entities))
        ),
        weights=whole.weights[entities],
        period=whole.period[rows],
        absorbed=[effect[rows] for effect in whole.absorbed],
    )
    data = Whitened(sample, one.data.errors)
    scores = bounded_scores(maximum(data, one.model, 0, 0.0))
    mean_squares = ratio(data.by_entity(scores**2), np.diff(data.bounds) - 1.0)
    scores = ratio(scores, data.by_row(np.sqrt(mean_squares)))[data.used]
    ids = entities[codes[data.used]], sample.period[data.used]
    shape = whole.n_entities, len(whole.calendar)
    return sparse.coo_array((_centred(scores, *ids), ids), shape)


def _centred(values: Floats, entity: Ints, period: Ints) -> Floats:
    """Remove the means of periods and of entities; a mean innovation is a trend."""
    for _ in range(_SWEEPS):
        for codes in (period, entity):
            means = ratio(np.bincount(codes, values), 1.0 * np.bincount(codes))
            values = values - means[codes]
    return values


def _products(
    first: sparse.coo_array, second: sparse.coo_array, weights: Floats
) -> sparse.csr_array:
    """Multiply each loading of one half by the other's scores; entities are columns."""
    entity, period = second.row, second.col
    weights = weights[entity]
    totals = np.bincount(period, weights)
    blocks = []
    for loading in leading_components(first.tocsr(), _COMPONENTS).T:
        own = loading[entity]
        own = own - ratio(np.bincount(period, own * weights), totals)[period]
        products = own * second.data * weights
        blocks.append(
            sparse.coo_array((products, (period, entity)), second.shape[::-1])
        )
    return sparse.vstack(blocks, "csr")


def _flip_signs(
    products: sparse.csr_array, n_draws: int, random: np.random.Generator
) -> float:
    """Return the p-value of the sum of the squared totals over entities."""
    observed = np.square(products.sum(axis=1)).sum()
    step = max(_BLOCK // max(products.shape), 1)
    n_beyond = 0
    for done in range(0, n_draws, step):
        shape = products.shape[1], min(step, n_draws - done)
        signs = 2.0 * random.integers(2, size=shape) - 1
        statistics = np.square(products @ signs).sum(axis=0)
        n_beyond += int(np.count_nonzero(statistics >= observed * (1 - 1e-9)))
    return (1 + n_beyond) / (1 + n_draws)

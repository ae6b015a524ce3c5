"""The four R² of a model with effects, as Stata defines them."""

from collections.abc import Callable

import numpy as np

from ..._numerics.arrays import Floats, blocks, explained, run_bounds, sum_of_squares
from ..._numerics.least_squares import LinearFit, cross_products
from ..._panel import Panel
from ..effects import FittedEffects
from ..fit import Fit, Report


def r_squared(y: Floats, fit: Fit, ols: LinearFit) -> Report:
    """Report the four R², given y in levels, which is overwritten.

    With effects, and within: 1 - SSR / TSS, of y and of the demeaned y. Between and
    overall: the squared correlation of y with x'b, in entity means and in rows.
    """
    panel = fit.panel
    by_entity = _entity_means(panel)
    y -= np.average(y, weights=panel.weights)
    y_means = by_entity(y)
    total = sum_of_squares(y, panel.weights)
    product = _overwrite_with_index(y, fit, ols.residuals)
    index = y
    index_means = by_entity(index)
    index -= np.average(index, weights=panel.weights)
    overall = _squared_correlation(product, total, sum_of_squares(index, panel.weights))
    first, second = y_means - y_means.mean(), index_means - index_means.mean()
    between = _squared_correlation(first @ second, first @ first, second @ second)
    return fit_report(ols.ssr, total, panel) | Report(
        {"r2_between_": between, "r2_overall_": overall},
        {"R2, between": between, "R2, overall": overall},
    )


def _overwrite_with_index(y: Floats, fit: Fit, residuals: Floats) -> float:
    """Turn a centred y into x'b less a constant, and return their cross-product.

    x'b is y less the residuals and the effects. It is built block by block, so that
    no further column is held.
    """
    panel = fit.panel
    tables = [(e.values[0, e.find(f)], f.codes) for e, f in fit.effects.pairs(panel)]
    sloped = FittedEffects(slopes=fit.effects.slopes).total(panel, slice(1), None)
    product = 0.0
    shift = None  # the first block's mean: without it a large mean costs digits
    for rows in blocks(panel.n_rows):
        part = y[rows] - residuals[rows]
        for values, codes in tables:
            part -= values.take(codes[rows])
        if fit.effects.slopes:
            part -= np.ravel(sloped)[rows]
        shift = part.mean() if shift is None else shift
        part -= shift
        weights = None if panel.weights is None else panel.weights[rows]
        product += cross_products(y[None, rows], part[None], weights).item()
        y[rows] = part
    return product


def _entity_means(panel: Panel) -> Callable[[Floats], Floats]:
    """Return what averages a variable over each entity's run of rows."""
    bounds = run_bounds(panel.entity.codes, panel.entity.n_levels)
    starts = bounds[:-1]
    weights = panel.weights
    if weights is None:
        return lambda values: np.add.reduceat(values, starts) / np.diff(bounds)
    weight_sums = np.add.reduceat(weights, starts)
    return lambda values: np.add.reduceat(values * weights, starts) / weight_sums


def fit_report(ssr: float, total: float, demeaned: Panel) -> Report:
    """Report the R² with the effects counted as explanation, and without them."""
    whole = explained(ssr, total)
    within = explained(ssr, sum_of_squares(demeaned.y, demeaned.weights))
    return Report(
        {"r2_": whole, "r2_within_": within},
        {"R2, with effects": whole, "R2, within": within},
    )


def _squared_correlation(product: float, first: float, second: float) -> float:
    varies = first > 0 and second > 1e-24 * first
    return float(product**2 / (first * second)) if varies else np.nan

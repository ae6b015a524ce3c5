"""The four R² of a model with effects, as Stata defines them."""

import numpy as np

from .._numerics.arrays import Floats, blocks, explained, level_means, sum_of_squares
from .._numerics.least_squares import LinearFit, cross_products
from .._panel import Panel
from .fit import Fit, Report


def r_squared(y: Floats, fit: Fit, ols: LinearFit) -> Report:
    """Report them, given y in levels, which is overwritten.

    With effects, and within: 1 - SSR / TSS, of y and of the demeaned y. Between and
    overall: the squared correlation of y with x'b, in entity means and in rows.
    """
    panel, fitted = fit.panel, y - ols.residuals
    for effect, factor in fit.effects.pairs(panel):
        values = effect.values[0, effect.find(factor)]
        for rows in blocks(panel.n_rows):
            fitted[rows] -= values.take(factor.codes[rows])
    entity = panel.entity
    means = level_means(entity.codes, [y, fitted], panel.weights, entity.n_levels)[0]
    total, overall = _spread_and_r2(y, fitted, panel.weights)
    between = _spread_and_r2(means[0], means[1], None)[1]
    return fit_report(ols.ssr, total, panel) | Report(
        {"r2_between_": between, "r2_overall_": overall},
        {"R2, between": between, "R2, overall": overall},
    )


def fit_report(ssr: float, total: float, demeaned: Panel) -> Report:
    """Report the R² with the effects counted as explanation, and without them."""
    whole = explained(ssr, total)
    within = explained(ssr, sum_of_squares(demeaned.y, demeaned.weights))
    return Report(
        {"r2_": whole, "r2_within_": within},
        {"R2, with effects": whole, "R2, within": within},
    )


def _spread_and_r2(
    y: Floats, fitted: Floats, weights: Floats | None
) -> tuple[float, float]:
    """Centre both; return y's sum of squares, and the squared correlation."""
    for variable in (y, fitted):
        variable -= np.average(variable, weights=weights)
    first, second = sum_of_squares(y, weights), sum_of_squares(fitted, weights)
    both = cross_products(y[None], fitted[None], weights).item()
    varies = first > 0 and second > 1e-24 * first
    return first, both**2 / (first * second) if varies else np.nan

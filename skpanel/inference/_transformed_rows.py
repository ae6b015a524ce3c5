"""Resample the periods of a regression on differences, or on forward deviations.

Such a row holds other periods' values. Levels that are strung together would be
transformed across the joins, so the rows are transformed first and drawn whole.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from .._numerics.arrays import Floats, Ints
from .._numerics.least_squares import cross_products, least_squares, noise_tolerances
from .._panel import Factor
from ..covariance._choose import choose_covariance
from ..covariance._contract import Scores


def resampled_t(scores: Scores, identified: Any, cov: Any, drawn: list[Ints]) -> Floats:
    """Return the t statistics on the ``drawn`` rows; NaN if not identified.

    With Z the design, which is X itself or its fitted values, the slopes move by
    (Z'WX)^-1 Z'We. Period effects need no refit, since periods are drawn whole.
    """
    rows = np.concatenate(drawn)
    periods = np.repeat(np.arange(len(drawn), dtype=np.int32), list(map(len, drawn)))
    order = np.lexsort((periods, scores.panel.entity.codes[rows]))
    rows = rows[order]
    time = Factor(periods[order], scores.panel.time.levels)
    panel = scores.panel.take(rows)
    factors = {k: time if f is panel.time else f for k, f in panel.factors.items()}
    panel = replace(panel, time=time, factors=factors)

    n_slopes = int(identified.sum())
    weights = panel.weights
    z = scores.design[:, rows]
    residuals = scores.residuals[rows]
    x = np.vstack([panel.x[identified], z[n_slopes:]])  # any intercept comes last
    rank_tolerances = noise_tolerances(scores.design, scores.weights)
    first = least_squares(np.vstack([z, residuals]), weights, rank_tolerances)
    if not first.identified.all():
        raise ValueError("A regressor has no variation of its own in the resample.")
    scale = np.sqrt(np.diag(first.bread))[:, None]
    stage = first.bread @ cross_products(z, x, weights)
    inverse = scale * np.linalg.inv(stage / scale * scale.T) / scale.T
    change = inverse @ first.coef
    resampled = Scores(
        panel, stage.T @ z, residuals - change @ x, weights,
        inverse @ first.bread @ inverse.T, [time] * len(scores.effects),
        count_singletons=True,
    )  # fmt: skip
    variances = np.diag(choose_covariance(cov)._estimate(resampled).matrix)
    t = np.full(len(identified), np.nan)
    with np.errstate(divide="ignore", invalid="ignore"):
        t[identified] = (change / np.sqrt(variances))[:n_slopes]
    if not np.isfinite(t[identified]).all():
        raise ValueError("A slope has no error in the resample.")
    return t

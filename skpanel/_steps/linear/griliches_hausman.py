"""Noise in a regressor, from differences of several lengths.

Over any length, cov(dx, dy) = b var(dx) - 2 b s², where s² is the variance of the
noise. Two lengths or more identify b and s² (Griliches and Hausman, 1986).
"""

from collections.abc import Sequence
from itertools import compress

import numpy as np
import pandas as pd

from ..._numerics.arrays import Bools, Floats
from ..._numerics.least_squares import LinearFit, least_squares
from ..._panel import Factor, Panel
from ..._panel.messages import holding_warnings
from ..._panel.terms import Term
from ..fit import Report, standard_errors
from ..weights import relative_weights
from .demeaned import Demeaned
from .differences import differenced

_LONGEST = 10  # periods
_ROWS_PER_PARAMETER = 10  # a length with fewer differences is skipped


def lengths_report(panel: Panel, noisy: Bools, terms: Sequence[Term]) -> Report:
    """Report the noisy regressors' slopes at each length, and what they imply."""
    names = list(compress(panel.schema.names, noisy))
    tables = {}
    moments = []
    for length, before in enumerate(panel.lag_rows(range(1, _LONGEST + 1)), 1):
        if np.count_nonzero(before >= 0) < _ROWS_PER_PARAMETER * (len(noisy) + 1):
            continue
        with holding_warnings():
            data = Demeaned(differenced(panel, before), terms, drop_singletons=False)
            ols = data.least_squares()
            fit = data.fit(ols).inferred("cluster")
        columns = {
            "coef": fit.coef[noisy],
            "std_error": standard_errors(fit.slope_cov)[noisy],
        }
        tables[length] = pd.DataFrame(columns, names)
        if len(names) == 1 and ols.identified[noisy].all():
            moments.append(_entity_moments(data, ols, noisy, panel.entity))
    table = pd.concat(tables, names=["length", None]) if tables else pd.DataFrame()
    report = Report({"differences_": table})
    return report if len(moments) < 2 else report | _implied_slope_report(moments)


def _entity_moments(
    data: Demeaned, ols: LinearFit, noisy: Bools, entity: Factor
) -> Floats:
    """Sum dx dy, dx² and 1 by entity, with the other regressors partialled out."""
    rows = data.panel
    values = np.vstack([rows.x[~noisy], rows.x[noisy]])
    x = least_squares(values, rows.weights, data.rank_tolerances[:-1][~noisy]).residuals
    y = ols.residuals + ols.coef[noisy] * x
    weights = relative_weights(rows)
    codes = entity.levels.get_indexer(rows.entity.levels)[rows.entity.codes]
    return np.array(
        [np.bincount(codes, v * weights, entity.n_levels) for v in (x * y, x * x, 1.0)]
    )


def _implied_slope_report(moments: list[Floats]) -> Report:
    """Solve for b and b s² by least squares over the lengths, weighted by rows."""
    # Each of the three is lengths by entities.
    products, squares, counts = np.swapaxes(moments, 0, 1)
    totals = counts.sum(axis=1)
    design = np.column_stack([squares.sum(axis=1) / totals, np.full(len(totals), -2.0)])
    solver = np.linalg.pinv(design * np.sqrt(totals)[:, None]) / np.sqrt(totals)
    slope, slope_times_noise = solver @ products.sum(axis=1)
    residuals = products - slope * squares + 2 * slope_times_noise * counts
    std_error = np.linalg.norm(solver[0] @ residuals)  # clustered by entity
    noise = slope_times_noise / slope if slope else np.nan
    found = pd.Series({"coef": slope, "std_error": std_error, "noise_variance": noise})
    return Report(
        {"griliches_hausman_": found},
        {"Griliches-Hausman": f"{slope:.4g} (error {std_error:.2g})"},
    )

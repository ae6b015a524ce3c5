"""Regressors that are measured with noise."""

from collections.abc import Hashable
from dataclasses import replace
from itertools import compress
from typing import Any

import numpy as np
import pandas as pd

from .._base import PanelEstimator, PanelRegressorMixin, PanelTags, store_parameters
from .._base.parameters import integer
from .._numerics.arrays import Bools, take_or_nan
from .._numerics.least_squares import least_squares
from .._panel import ENTITY, TIME, Panel, Roles
from .._panel.messages import holding_warnings
from .._panel.terms import Term
from .._steps import Demeaned, Fit
from .._steps.columns import mark
from .._steps.fit import Report, standard_errors
from .._steps.linear.demeaned import pooled_fit
from .._steps.linear.difference_iv import difference_iv
from .._steps.linear.differences import differenced
from .._steps.linear.two_stage import two_stage_fit
from .._steps.weights import relative_weights
from ._difference_iv import FirstDifferenceIV

_LONGEST = 10


class MeasurementErrorIV(PanelRegressorMixin, PanelEstimator):
    """Instrument noisy regressors by their own past (Griliches and Hausman, 1986).

    Removing entity effects removes signal and keeps the noise, so it biases slopes
    towards zero (Verbeek, 2022, 4.4). If the noise is uncorrelated over time and the
    true regressor is not, earlier values are valid instruments.

    Parameters
    ----------
    mismeasured : str or list of str, default=None
        The noisy regressors.
    n_lags : int, default=2
        The number of lags of each that serve as instruments.
    entity_effects : bool, default=True
        Whether to fit first differences, with lags from the second on; or else levels,
        with lags from the first on.
    time_effects : bool, default=False
        Whether each period has its own level.
    formula, entity, time, freq, cov, missing, unseen
        As in `FixedEffects`.

    Attributes
    ----------
    coef_, coef_names_, std_errors_, cov_, n_obs_
        As in `FixedEffects`.
    first_stage_, effective_f_, sargan_, hansen_, endogeneity_
        As in `FixedEffectsIV`.
    differences_ : DataFrame
        With entity effects, least squares on differences over 1 to 10 periods: each
        noisy regressor's slope and its error. Under noise, they grow with the length.
    griliches_hausman_ : Series
        For one noisy regressor, the slope that those imply, its error clustered by
        entity, and the variance of the noise.

    See Also
    --------
    skpanel.linear_model.RandomEffectsIV
    skpanel.linear_model.FirstDifferenceIV
    skpanel.linear_model.FixedEffectsIV

    References
    ----------
    Griliches and Hausman (1986). Errors in variables in panel data.

    Verbeek (2022). Panel methods for finance.

    Examples
    --------
    >>> from skpanel import MeasurementErrorIV
    >>> from skpanel.datasets import load_gapminder
    >>> data = load_gapminder()
    >>> model = MeasurementErrorIV("log_income", entity_effects=False)
    >>> model.fit(data.X, data.y).n_obs_
    1420
    """

    _title = "Measurement error, 2SLS"
    _rules = {"n_lags": integer(1, 100)}
    _panel_tags = PanelTags(
        linear=True, instrumented=True, lagged=True, keeps_incomplete=True
    )
    _cross_fit = FirstDifferenceIV._cross_fit
    mismeasured: Any
    n_lags: int
    entity_effects: bool
    time_effects: bool

    def __init__(
        self,
        mismeasured: Any = None,
        *,
        formula: str | None = None,
        n_lags: int = 2,
        entity_effects: bool = True,
        time_effects: bool = False,
        entity: Hashable = None,
        time: Hashable = None,
        freq: Any = None,
        cov: Any = "cluster",
        missing: str = "drop",
        unseen: str = "mean",
    ) -> None:
        store_parameters(self, locals())

    def _roles(self) -> Roles:
        return Roles(
            effects=[ENTITY] * self.entity_effects + [TIME] * self.time_effects
        )

    def _estimate(self, panel: Panel) -> Fit:
        if not panel.schema.has_ids:
            return pooled_fit(panel)
        noisy, first = (
            mark(panel.schema, self.mismeasured, "mismeasured"),
            1 + bool(self.entity_effects),
        )
        lags = range(first, first + self.n_lags)
        terms: list[Term] = [TIME] * self.time_effects
        z = np.vstack(
            [take_or_nan(panel.x[noisy], rows) for rows in panel.lag_rows(lags)]
        )
        names = [
            f"{name}_lag{k}"
            for k in lags
            for name in compress(panel.schema.names, noisy)
        ]
        if self.entity_effects:
            fit = difference_iv(panel, noisy, z, names, self.time_effects, self.cov)
            return fit.reporting(
                _by_length(panel.complete("missing (NaN)"), noisy, terms)
            )
        rows = replace(panel, values=np.vstack([panel.x, z, panel.y])).complete(
            "missing or without lags"
        )
        rows.require_rows()
        return two_stage_fit(Demeaned(rows, terms), noisy, names, self.cov)


def _by_length(panel: Panel, noisy: Bools, terms: list[Term]) -> Report:
    """Compare the lengths. At each, cov(dx, dy) = b var(dx) - 2 b s², for noise s²."""
    tables, moments, names = {}, [], list(compress(panel.schema.names, noisy))
    for length, before in enumerate(panel.lag_rows(range(1, _LONGEST + 1)), 1):
        if np.count_nonzero(before >= 0) < 10 * (len(noisy) + 1):
            continue
        with holding_warnings():
            data = Demeaned(differenced(panel, before), terms, drop_singletons=False)
            fit = data.fit(ols := data.least_squares()).inferred("cluster")
        columns = {
            "coef": fit.coef[noisy],
            "std_error": standard_errors(fit.slope_cov)[noisy],
        }
        tables[length], rows = pd.DataFrame(columns, names), data.panel
        if len(names) == 1 and ols.identified[noisy].all():
            values = np.vstack([rows.x[~noisy], rows.x[noisy]])
            x = least_squares(
                values, rows.weights, data.rank_tolerances[:-1][~noisy]
            ).residuals
            y, shares = ols.residuals + fit.coef[noisy] * x, relative_weights(rows)
            codes = panel.entity.levels.get_indexer(rows.entity.levels)[
                rows.entity.codes
            ]
            sums = [
                np.bincount(codes, v * shares, panel.entity.n_levels)
                for v in (x * y, x * x, 1.0)
            ]
            moments.append(np.array(sums))
    report = Report(
        {
            "differences_": pd.concat(tables, names=["length", None])
            if tables
            else pd.DataFrame()
        }
    )
    if len(moments) < 2:
        return report
    products, squares, counts = np.swapaxes(
        moments, 0, 1
    )  # each is lengths by entities
    totals = counts.sum(axis=1)
    design = np.column_stack([squares.sum(axis=1) / totals, np.full(len(totals), -2.0)])
    solver = np.linalg.pinv(design * np.sqrt(totals)[:, None]) / np.sqrt(totals)
    slope, scaled = solver @ products.sum(axis=1)
    error = np.linalg.norm(
        solver[0] @ (products - slope * squares + 2 * scaled * counts)
    )
    found = pd.Series(
        {"coef": slope, "std_error": error, "noise_variance": scaled / slope}
    )
    return report | Report(
        {"griliches_hausman_": found},
        {"Griliches-Hausman": f"{slope:.4g} (error {error:.2g})"},
    )

"""Least squares with no effects."""

from collections.abc import Hashable
from typing import Any

import numpy as np

from .._base import PanelEstimator, PanelRegressorMixin, PanelTags, store_parameters
from .._numerics.arrays import sum_of_squares
from .._panel import TIME, Panel, Roles
from .._steps import Demeaned, Fit, effects_report
from .._steps.linear.demeaned import ordinary_fit
from .._steps.linear.r_squared import fit_report


class PooledOLS(PanelRegressorMixin, PanelEstimator):
    """Ordinary least squares on all rows, with panel standard errors.

    Parameters
    ----------
    fit_intercept : bool, default=True
        Whether the model has an intercept.
    time_effects : bool, default=False
        Whether each period has its own level. These then carry the intercept.
    formula, entity, time, freq, cov, missing, unseen
        As in `FixedEffects`.

    Attributes
    ----------
    coef_, coef_names_, std_errors_, cov_, inference_df_, n_obs_, sample_mask_
        As in `FixedEffects`.
    intercept_, intercept_std_error_ : float
        The intercept and its standard error.
    time_effects_ : Series
        The period effects, if there are any.
    r2_, r2_adjusted_ : float
        The R², period effects included; uncentred if there is no intercept.

    See Also
    --------
    skpanel.linear_model.FixedEffects
    skpanel.linear_model.RandomEffects
    skpanel.linear_model.BetweenOLS
    skpanel.linear_model.FirstDifferenceOLS

    References
    ----------
    Verbeek (2022). Panel methods for finance.

    Examples
    --------
    >>> from skpanel import PooledOLS
    >>> from skpanel.datasets import load_gapminder
    >>> data = load_gapminder()
    >>> PooledOLS().fit(data.X, data.y).coef_.round(2)
    array([8.41])
    """

    _title = "Pooled OLS"
    _panel_tags = PanelTags(linear=True)
    fit_intercept: bool
    time_effects: bool = False

    def __init__(
        self,
        *,
        formula: str | None = None,
        fit_intercept: bool = True,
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
        return Roles.absorbing([TIME] if self.time_effects else [])

    def _estimate(self, panel: Panel) -> Fit:
        if not (self.time_effects and panel.schema.has_ids):
            return ordinary_fit(Demeaned(panel, intercept=bool(self.fit_intercept)))
        centred = panel.y - np.average(panel.y, weights=panel.weights)
        data = Demeaned(panel, [TIME], drop_singletons=False)
        ols = data.least_squares()
        fit = data.fit(ols)
        total = sum_of_squares(centred, panel.weights)
        return fit.reporting(
            effects_report(fit.effects) | fit_report(ols.ssr, total, panel)
        )

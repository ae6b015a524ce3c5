"""Least squares with no effects."""

from collections.abc import Hashable
from typing import Any

from .._base import PanelEstimator, PanelRegressorMixin, PanelTags, store_parameters
from .._panel import Panel, Roles
from .._steps import Demeaned, Fit
from .._steps.linear import ordinary_fit


class PooledOLS(PanelRegressorMixin, PanelEstimator):
    """Ordinary least squares on all rows, with panel standard errors.

    Parameters
    ----------
    fit_intercept : bool, default=True
        Whether the model has an intercept.
    entity, time, freq, cov, missing, unseen
        As in `FixedEffects`. There is no effect that could be unseen.

    Attributes
    ----------
    coef_, coef_names_, std_errors_, cov_, inference_df_, n_obs_, sample_mask_
        As in `FixedEffects`.
    intercept_, intercept_std_error_ : float
        The intercept and its error.
    r2_ : float
        The R²; uncentred if there is no intercept.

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

    def __init__(
        self,
        *,
        fit_intercept: bool = True,
        entity: Hashable = None,
        time: Hashable = None,
        freq: Any = None,
        cov: Any = "cluster",
        missing: str = "drop",
        unseen: str = "mean",
    ) -> None:
        store_parameters(self, locals())

    def _roles(self) -> Roles:
        return Roles(needs=[])

    def _estimate(self, panel: Panel) -> Fit:
        return ordinary_fit(Demeaned(panel, intercept=bool(self.fit_intercept)))

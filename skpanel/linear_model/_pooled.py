"""Least squares with no effects."""

from collections.abc import Hashable
from typing import Any

from .._base.linear import LinearModel, Partialled
from .._base.parameters import store_parameters
from .._numerics.arrays import explained, sum_of_squares
from .._panel import Panel


class PooledOLS(LinearModel):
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

    def _reading(self) -> dict[str, Any]:
        return {"needs": []}

    def _fit_panel(self, panel: Panel) -> None:
        self._regress(Partialled(panel, intercept=bool(self.fit_intercept)))

    def _regress(self, data: Partialled) -> None:
        fit, panel = data.least_squares(), data.panel
        self._store_fit(data, fit)
        self.r2_ = explained(fit.ssr, sum_of_squares(panel.y, panel.weights))
        self._facts["R2"] = self.r2_

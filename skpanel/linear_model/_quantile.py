"""Regression for a quantile."""

from collections.abc import Hashable
from dataclasses import replace
from typing import Any

import numpy as np

from .._base import PanelEstimator, PanelRegressorMixin, PanelTags, store_parameters
from .._base.parameters import Rule, real
from .._numerics.quantile import check_loss, kernel_heights, minimise_check_loss
from .._panel import Panel, Roles
from .._panel.messages import NotConvergedWarning, warn
from .._steps import Fit
from .._steps.fit import Report
from .._steps.linear.basis import Basis
from .._steps.weights import relative_weights
from ..covariance._contract import Scores
from ..covariance._independent import IID

_SHARE = Rule(lambda v: real(0, 1).accepts(v) and 0 < v < 1, "a number between 0 and 1")


class QuantileRegression(PanelRegressorMixin, PanelEstimator):
    """A pooled linear model of a quantile of y (Koenker and Bassett, 1978).

    At the median this is least absolute deviations, which outliers in y hardly move
    (Verbeek, 2022, 4.1.2). Entity dummies would bias it on a short panel; add entity
    means with `MundlakTransformer` instead.

    Parameters
    ----------
    quantile : float, default=0.5
        Which quantile.
    max_iter : int, default=100
        The most steps of the interior-point solver.
    formula, entity, time, freq, cov, missing, unseen
        As in `FixedEffects`. ``"iid"`` and ``"robust"`` both give the kernel sandwich
        of Powell (1991), and clusters that of Parente and Santos Silva (2016).

    Attributes
    ----------
    coef_, coef_names_, std_errors_, cov_, intercept_, intercept_std_error_, n_obs_
        As in `PooledOLS`.
    objective_ : float
        The weighted sum of the check losses.

    See Also
    --------
    skpanel.linear_model.LeastTrimmedSquares
    skpanel.inference.studentized_residuals

    References
    ----------
    Koenker and Bassett (1978). Regression quantiles.

    Parente and Santos Silva (2016). Quantile regression with clustered data.

    Powell (1991). Estimation of monotonic regression models under quantile
    restrictions.

    Verbeek (2022). Panel methods for finance.

    Examples
    --------
    >>> from skpanel import QuantileRegression
    >>> from skpanel.datasets import load_gapminder
    >>> data = load_gapminder()
    >>> QuantileRegression().fit(data.X, data.y).coef_.round(0)
    array([9.])
    """

    _rules = {"quantile": _SHARE}
    _panel_tags = PanelTags(expects_ids=False)
    quantile: float
    max_iter: int

    def __init__(
        self,
        quantile: float = 0.5,
        *,
        formula: str | None = None,
        max_iter: int = 100,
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
        basis, tau = Basis.of(panel), float(self.quantile)
        weights = relative_weights(panel)
        # The loss is linear in the residual, so a weight scales its row.
        x = basis.x * weights
        found = minimise_check_loss(x, basis.y * weights, tau, self.max_iter)
        if not found.converged:
            warn(
                f"The solver did not converge in max_iter={self.max_iter} steps. Raise "
                "max_iter.",
                NotConvergedWarning,
            )
        errors = basis.y - found.coef @ basis.x
        # The bread is one over the density at the quantile, times the cross-products.
        heights = kernel_heights(errors, tau)
        # A mass of rows on the line has no density. Up to one a parameter lies there.
        ties = np.count_nonzero(np.abs(errors) <= 1e-7 * np.abs(errors).mean())
        flat = np.isnan(heights[0]) or ties > len(x) + 0.25 * panel.n_rows
        warnings = [
            f"{ties} rows lie exactly on the line, as when y is mostly one value, so "
            "there are no errors. Use another quantile, or a model for that outcome."
        ] * int(flat)
        bread = np.linalg.pinv(x * np.nan_to_num(heights) @ basis.x.T)
        bread *= np.nan if flat else 1.0
        signs = np.where(
            np.abs(errors) <= 1e-9 * np.abs(errors).mean(), 0.0, tau - (errors < 0)
        )
        scores = Scores.by_row(panel, x * signs, bread, to_reported=basis.to_reported)
        scores.model_based = tau * (1 - tau) * x @ x.T
        loss = check_loss(
            errors * (1.0 if panel.weights is None else panel.weights), tau
        )
        attributes = {
            "_title": f"Quantile regression, {tau:g}",
            "objective_": loss,
            "_exact": bool(flat),
            "n_iter_": found.n_iter,
            "converged_": bool(found.converged),
        }
        report = Report(attributes, {"Check loss": loss})
        fit = Fit(
            panel,
            basis.parameters(found.coef),
            scores,
            report=report,
            warnings=warnings,
            weighting="Weights multiply the loss.",
        )
        if self.cov in ("iid", "robust"):
            fit = replace(
                fit, covariance=IID()._estimate(scores)._replace(name="kernel sandwich")
            )
        return fit

    def score(self, X: Any, y: Any = None, sample_weight: Any = None) -> float:
        """Return the share of the check loss that the regressors remove.

        Parameters
        ----------
        X, y, sample_weight : array-like
            As in ``fit``.

        Returns
        -------
        float
            The R1 of Koenker and Machado (1999).
        """
        from sklearn.metrics import d2_pinball_score

        panel, predicted = self._cross_fit(X, y, sample_weight)
        return float(
            d2_pinball_score(
                panel.y, predicted, sample_weight=panel.weights, alpha=self.quantile
            )
        )

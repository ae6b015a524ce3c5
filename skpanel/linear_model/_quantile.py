"""Regression for a quantile."""

from collections.abc import Hashable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from .._base import PanelEstimator, PanelRegressorMixin, PanelTags, store_parameters
from .._base.parameters import Rule, real
from .._numerics.arrays import Floats
from .._numerics.quantile import check_loss, kernel_heights, minimise_check_loss
from .._numerics.variation import tame
from .._panel import Panel, Roles
from .._panel.messages import NotConvergedWarning, warn
from .._steps import Fit
from .._steps.fit import Report, iterations_report
from .._steps.linear.basis import Basis
from .._steps.weights import relative_weights
from ..covariance._contract import Scores
from ..covariance._independent import IID, Robust
from ..covariance._reliance import Reliance

_SHARE = Rule(lambda v: real(0, 1).accepts(v) and 0 < v < 1, "a number between 0 and 1")
_NOT_CONVERGED = "The solver did not converge in max_iter={} steps. Raise max_iter."
_EXACT = (
    "{} rows lie exactly on the line, as when y is mostly one value, so there are no "
    "errors. Use another quantile, or a model for that outcome."
)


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
    converged_ : bool
        Whether the solver converged within ``max_iter`` steps.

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
        basis = Basis.of(panel)
        tau = float(self.quantile)
        # The loss is linear in the residual, so a weight scales its row.
        weights = relative_weights(panel)
        x = basis.x * weights
        found = minimise_check_loss(x, basis.y * weights, tau, self.max_iter)
        if not found.converged:
            warn(_NOT_CONVERGED.format(self.max_iter), NotConvergedWarning)
        residuals = basis.y - found.coef @ basis.x
        scores, warnings = _kernel_scores(panel, basis, x, residuals, tau)

        given_weights = 1.0 if panel.weights is None else panel.weights
        loss = check_loss(residuals * given_weights, tau)
        attributes = {
            "_title": f"Quantile regression, {tau:g}",
            "objective_": loss,
            "_exact": bool(warnings),
        }
        report = Report(attributes, {"Check loss": loss})
        report |= iterations_report(found.n_iter, found.converged)
        fit = Fit(
            panel, basis.parameters(found.coef), scores, report=report,
            warnings=warnings, weighting="Weights multiply the loss.",
            reliances=partial(_reliances, panel, basis, residuals, tau, self.cov),
        )  # fmt: skip
        if self.cov in ("iid", "robust"):
            covariance = IID()._estimate(scores)._replace(name="kernel sandwich")
            return replace(fit, covariance=covariance)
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


def _reliances(
    panel: Panel, basis: Basis, residuals: Floats, tau: float, cov: Any
) -> list[Reliance]:
    """Describe the slopes as least squares that learns from the rows in the tail."""
    whole = Reliance.on_regression(panel, basis.x, panel.weights, basis.to_reported)
    beyond = residuals > 0 if tau > 0.5 else residuals < 0
    return [
        whole.among(beyond, "rows beyond the quantile")._replace(
            cov=Robust() if cov == "iid" else None
        )
    ]


def _kernel_scores(
    panel: Panel, basis: Basis, weighted_x: Floats, residuals: Floats, tau: float
) -> tuple[Scores, list[str]]:
    """Return the scores x (tau - [e < 0]), and a warning if e has no density at zero.

    The bread is the inverse of sum f(0) x x', for a kernel estimate f of that density.
    """
    heights = kernel_heights(residuals, tau)
    # Any solution has a row on the line for each parameter. Many more are a point mass.
    typical = min(np.abs(residuals).mean(), np.abs(tame(basis.y)).mean() or np.inf)
    ties = np.count_nonzero(np.abs(residuals) <= 1e-7 * typical)
    exact = np.isnan(heights[0]) or ties > len(weighted_x) + 0.25 * panel.n_rows
    bread = np.linalg.pinv(weighted_x * np.nan_to_num(heights) @ basis.x.T)
    if exact:
        bread *= np.nan
    signs = np.where(np.abs(residuals) <= 1e-9 * typical, 0.0, tau - (residuals < 0))
    scores = Scores.by_row(
        panel, weighted_x * signs, bread, to_reported=basis.to_reported
    )
    scores.model_based = tau * (1 - tau) * weighted_x @ weighted_x.T
    return scores, [_EXACT.format(ties)] if exact else []

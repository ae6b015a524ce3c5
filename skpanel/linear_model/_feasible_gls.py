"""Generalised least squares under an estimated covariance of the errors."""

from collections.abc import Hashable
from dataclasses import replace
from typing import Any

import numpy as np

from .._base import PanelEstimator, PanelRegressorMixin, PanelTags, store_parameters
from .._base.parameters import one_of
from .._numerics.least_squares import least_squares
from .._panel import ENTITY, TIME, Panel, Roles
from .._panel.messages import NotConvergedWarning, warn
from .._steps import Demeaned, Fit, effects_report
from .._steps.effects import FittedEffects
from .._steps.fit import ONE_STEP, Parameters, Report, iterations_report
from .._steps.linear.demeaned import ordinary_fit
from .._steps.linear.period_dummies import with_period_dummies
from .._steps.linear.whitening import (
    by_entity_variance,
    by_free_covariance,
    by_variogram,
)
from ..covariance._contract import Scores

_WHITENERS = {
    "ar1": by_variogram,
    "auto": by_variogram,
    "unstructured": by_free_covariance,
    "heteroskedastic": by_entity_variance,
}


class FeasibleGLS(PanelRegressorMixin, PanelEstimator):
    """Least squares, weighted by a model of the errors (Verbeek, 2022, 2.10).

    It is more precise than least squares if the model is about right. It needs strictly
    exogenous regressors, since it mixes an entity's periods. Clustered errors stay
    valid if the model is wrong.

    Parameters
    ----------
    errors : {"ar1", "auto", "unstructured", "heteroskedastic"}, default="ar1"
        A stationary autoregression, by maximum likelihood; that plus noise and entity
        trends, as in `GroupFixedEffects`; a free covariance for each pair of periods,
        which needs many entities; or a variance for each entity, which needs many
        periods.
    entity_effects, time_effects : bool, default=False
        Whether each entity, and each period, has its own level.
    max_iter, tol
        As in `FixedEffectsClassifier`.
    formula, entity, time, freq, cov, missing, unseen
        As in `FixedEffects`.

    Attributes
    ----------
    coef_, coef_names_, std_errors_, cov_, intercept_, entity_effects_, n_obs_
        As in `FixedEffects`.
    error_model_ : Series
        For the first two models, as in `GroupFixedEffects`.
    rho_, sigma_ : float
        For ``"ar1"``, the autocorrelation and the standard deviation of the error.
    log_likelihood_ : float
        For the first two models, without entity effects.
    error_cov_, entity_variances_ : DataFrame, Series
        The estimates of the last two models.

    See Also
    --------
    skpanel.inference.durbin_watson
    skpanel.inference.heteroskedasticity_test
    skpanel.inference.wooldridge_test

    References
    ----------
    Verbeek (2022). Panel methods for finance.

    Examples
    --------
    >>> from skpanel import FeasibleGLS
    >>> from skpanel.datasets import load_gapminder
    >>> data = load_gapminder()
    >>> model = FeasibleGLS(entity_effects=True, time_effects=True).fit(data.X, data.y)
    >>> model.rho_ > 0.9
    True
    """

    _title = "Feasible GLS"
    _rules = {"errors": one_of(*_WHITENERS)}
    _panel_tags = PanelTags(transformed=True)
    errors: str
    entity_effects: bool
    time_effects: bool
    max_iter: int
    tol: float

    def __init__(
        self,
        errors: str = "ar1",
        entity_effects: bool = False,
        *,
        formula: str | None = None,
        time_effects: bool = False,
        max_iter: int = 100,
        tol: float = 1e-6,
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
            return ordinary_fit(Demeaned(panel)).reporting(ONE_STEP)
        fit = (
            with_period_dummies(self._gls, panel)
            if self.time_effects
            else self._gls(panel)
        )
        return fit.reporting(
            Report(facts={"Effects": ", ".join(fit.effects.names) or None})
        )

    def _gls(self, panel: Panel) -> Fit:
        # Least squares gives the first residuals.
        levels, whiten = bool(self.entity_effects), _WHITENERS[self.errors]
        data = Demeaned(panel.copy(), [ENTITY] * levels, drop_singletons=False)
        first = data.least_squares()
        values = np.vstack(
            [
                data.panel.x * first.identified[:, None],
                np.ones((1 - levels, panel.n_rows)),
                data.panel.y,
            ]
        )
        errors, sizes = first.residuals, np.sqrt(np.square(values).mean(axis=1))
        # The model of the errors, and the slopes given it; a likelihood alternates.
        converged = True
        for n_iter in range(1, self.max_iter + 1):  # noqa: B007
            found = whiten(panel, values, errors, levels, self.errors)
            ols = least_squares(
                found.values, None, 1e-7 * np.linalg.norm(found.values[:-1], axis=1)
            )
            before, errors = errors, values[-1] - ols.coef @ values[:-1]
            if whiten is not by_variogram or np.abs(errors - before).max() <= max(
                self.tol * before.std(), 1e-12 * sizes[-1]
            ):
                break
        else:
            converged = False
            warn(
                f"The errors' model did not converge in max_iter={self.max_iter} "
                "rounds. Raise max_iter.",
                NotConvergedWarning,
            )

        n_x = len(panel.x)
        coef, identified, rows = (
            ols.coef[:n_x],
            ols.identified[:n_x],
            replace(panel, values=found.values[[*range(n_x), -1]], weights=None),
        )
        scores = Scores(
            rows,
            found.values[:-1][ols.identified],
            ols.residuals,
            None,
            ols.bread,
            [panel.entity] * levels,
            found.dispersion,
            whitened=True,
            count_singletons=True,
        )
        others, effects = {}, FittedEffects()
        if data.constant is not None:
            others = {"Intercept": data.constant.intercept(coef) + ols.coef[-1]}
            scores.to_reported = np.eye(len(ols.bread))
            scores.to_reported[-1, :-1] = -data.constant.means[:-1][identified]
        else:
            effects = FittedEffects.remove(
                (panel.y - coef @ panel.x)[None], panel, [ENTITY]
            )[0]
        report = (
            found.report
            | effects_report(effects)
            | iterations_report(n_iter, converged)
        )
        return Fit(
            panel,
            Parameters(coef, identified, others),
            scores,
            effects,
            report,
            warnings=found.warnings,
        )

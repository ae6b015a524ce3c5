"""Generalised least squares under an estimated covariance of the errors."""

from collections.abc import Hashable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from .._base import PanelEstimator, PanelRegressorMixin, PanelTags, store_parameters
from .._base.parameters import one_of
from .._numerics.arrays import Floats
from .._numerics.least_squares import LinearFit, least_squares
from .._panel import ENTITY, Factor, Panel, Roles
from .._panel.messages import NotConvergedWarning, warn
from .._steps import Demeaned, Fit, effects_report
from .._steps.effects import FittedEffects
from .._steps.fit import ONE_STEP, Parameters, Report, iterations_report
from .._steps.linear.demeaned import id_terms, ordinary_fit
from .._steps.linear.period_dummies import with_period_dummies
from .._steps.linear.whitening import (
    Whitened,
    by_entity_variance,
    by_free_covariance,
    by_variogram,
)
from ..covariance._contract import Scores
from ..covariance._support import Support, chi_squared_support

_WHITENERS = {
    "ar1": by_variogram,
    "auto": by_variogram,
    "unstructured": by_free_covariance,
    "heteroskedastic": by_entity_variance,
}


class _Solved(NamedTuple):
    """The last round: the whitened variables, and least squares on them."""

    whitened: Whitened
    ols: LinearFit
    iterations: Report


class FeasibleGLS(PanelRegressorMixin, PanelEstimator):
    """Least squares, weighted by a model of the errors (Verbeek, 2022, 2.10).

    It is more precise than least squares if the model is about right. It needs strictly
    exogenous regressors, since it mixes an entity's periods. Clustered standard errors
    stay valid if the model is wrong.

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
    converged_ : bool
        Whether the rounds settled within ``max_iter``. The last two models take one.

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
        return Roles(effects=id_terms(self.entity_effects, self.time_effects))

    def _estimate(self, panel: Panel) -> Fit:
        if not panel.schema.has_ids:
            return ordinary_fit(Demeaned(panel)).reporting(ONE_STEP)
        if self.time_effects:
            fit = with_period_dummies(self._gls, panel)
        else:
            fit = self._gls(panel)
        effects = ", ".join(fit.effects.names) or None
        return fit.reporting(Report(facts={"Effects": effects}))

    def _gls(self, panel: Panel) -> Fit:
        terms = [ENTITY] if self.entity_effects else []
        data = Demeaned(panel.copy(), terms, drop_singletons=False)
        whitened, ols, iterations = self._alternate(panel, data)
        absorbed = [panel.entity] if self.entity_effects else []
        scores = _whitened_scores(panel, whitened, ols, absorbed)

        n_x = len(panel.x)
        coef, identified = ols.coef[:n_x], ols.identified[:n_x]
        if data.constant is None:
            others = {}
            unexplained = (panel.y - coef @ panel.x)[None]
            effects = FittedEffects.remove(unexplained, panel, terms)[0]
        else:  # the variables were centred, so the intercept takes their means back
            others = {"Intercept": data.constant.intercept(coef) + ols.coef[-1]}
            effects = FittedEffects()
            scores.to_reported = np.eye(len(ols.bread))
            scores.to_reported[-1, :-1] = -data.constant.means[:-1][identified]
        parameters = Parameters(coef, identified, others)
        report = whitened.report | effects_report(effects) | iterations
        fit = Fit(
            panel, parameters, scores, effects, report, warnings=whitened.warnings
        )
        if self.errors != "unstructured":
            return fit
        return replace(fit, support=_free_weights_support(panel, len(ols.bread)))

    def _alternate(self, panel: Panel, data: Demeaned) -> _Solved:
        """From least squares, fit the errors' model and then the slopes, in rounds."""
        values, residuals = _start(data)
        rounding = 1e-12 * np.sqrt(np.square(values[-1]).mean())
        whiten = _WHITENERS[self.errors]
        one_round = whiten is not by_variogram  # only a likelihood is iterated
        entity_effects = bool(self.entity_effects)
        for n_iter in range(1, self.max_iter + 1):
            whitened = whiten(panel, values, residuals, entity_effects, self.errors)
            rank_tolerances = 1e-7 * np.linalg.norm(whitened.values[:-1], axis=1)
            ols = least_squares(whitened.values, None, rank_tolerances)
            before = residuals
            residuals = values[-1] - ols.coef @ values[:-1]
            change = np.abs(residuals - before).max()
            if one_round or change <= max(self.tol * before.std(), rounding):
                return _Solved(whitened, ols, iterations_report(n_iter, True))
        warn(
            f"The errors' model did not converge in max_iter={self.max_iter} "
            "rounds. Raise max_iter.",
            NotConvergedWarning,
        )
        return _Solved(whitened, ols, iterations_report(n_iter, False))


def _start(data: Demeaned) -> tuple[Floats, Floats]:
    """Return x, any constant and y, to be whitened, and the residuals of OLS."""
    panel = data.panel
    ols = data.least_squares()
    ones = np.ones((0 if data.constant is None else 1, panel.n_rows))
    return np.vstack([panel.x * ols.identified[:, None], ones, panel.y]), ols.residuals


def _whitened_scores(
    panel: Panel, whitened: Whitened, ols: LinearFit, absorbed: list[Factor]
) -> Scores:
    """Describe least squares on the whitened rows, which carry the weights already."""
    x_and_y = whitened.values[[*range(len(panel.x)), -1]]
    return Scores(
        replace(panel, values=x_and_y, weights=None),
        design=whitened.values[:-1][ols.identified],
        residuals=ols.residuals,
        weights=None,
        bread=ols.bread,
        effects=absorbed,
        dispersion=whitened.dispersion,
        whitened=True,
        count_singletons=True,
    )


def _free_weights_support(panel: Panel, n_parameters: int) -> Support:
    """Judge the standard errors by the entities that a free covariance leaves.

    With N entities and T periods, its noise raises the true variance by about
    N / (N - T), and lowers the estimated one by as much.
    """
    n_entities = panel.entity.n_levels
    spare = np.full(n_parameters, max(n_entities - panel.time.n_levels, 1.0))
    kept = (spare / n_entities) ** 2
    noun = "entities beyond the number of periods"
    return chi_squared_support(spare, noun, kept, spare, n_entities - 1)

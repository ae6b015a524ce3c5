"""Poisson regression with known effects."""

from collections.abc import Hashable
from typing import Any

from scipy.special import gammaln
from sklearn.utils import Tags

from .._base import PanelEstimator, PanelRegressorMixin, store_parameters
from .._base.methods import marginal_effects
from .._numerics.arrays import Floats
from .._numerics.likelihood.families import Poisson
from .._numerics.likelihood.separation import Limits
from .._panel import Panel, Roles, effect_terms
from .._steps import Fit
from .._steps.fit import Report
from .._steps.likelihood.absorbed import Likelihood, cross_fitted_index, forecast_index
from .._steps.likelihood.margins import average_effects
from ._counts import check_counts, log_exposure


class FixedEffectsPoisson(PanelRegressorMixin, PanelEstimator):
    """Poisson pseudo-maximum likelihood, with any known effects.

    Only the conditional mean, ``exposure * exp(x'b + effects)``, must be right, so
    y may be any amount that is not negative. Entity effects cause no bias. Rows in
    a level that is all zeros, and zeros that the regressors separate, are left out
    and counted. Such rows, and new ones like them, are predicted as 0. A regressor
    that separates gets 0 and NaN.

    Parameters
    ----------
    entity_effects, time_effects, absorb
        As in `FixedEffects`. With no effects there is an intercept.
    exposure : str or int, default=None
        A positive column of X, such as population, whose log has a slope of one.
    max_iter, tol
        As in `FixedEffectsClassifier`.
    formula, entity, time, freq, cov, missing, unseen
        As in `FixedEffects`. ``cov="iid"`` assumes the Poisson variance.

    Attributes
    ----------
    coef_, coef_names_, std_errors_, cov_, intercept_, n_obs_, n_dropped_
        As in `FixedEffects`. The slopes are semi-elasticities.
    log_likelihood_, n_iter_
        As in `FixedEffectsClassifier`.
    converged_ : bool
        Whether Newton's method reached a finite maximum.

    See Also
    --------
    skpanel.discrete.RandomEffectsPoisson

    References
    ----------
    Verbeek (2022). Panel methods for finance.

    Examples
    --------
    >>> from skpanel import FixedEffectsPoisson
    >>> from skpanel.datasets import load_gapminder
    >>> data = load_gapminder()
    >>> FixedEffectsPoisson().fit(data.X, data.y).coef_.round(2)
    array([0.16])
    """

    _title = "Poisson"
    exposure: Hashable
    max_iter: int
    tol: float
    _limits: Limits | None = None
    marginal_effects = marginal_effects

    def __init__(
        self,
        entity_effects: bool = True,
        time_effects: bool = False,
        absorb: Any = None,
        *,
        formula: str | None = None,
        exposure: Hashable = None,
        max_iter: int = 100,
        tol: float = 1e-7,
        entity: Hashable = None,
        time: Hashable = None,
        freq: Any = None,
        cov: Any = "cluster",
        missing: str = "drop",
        unseen: str = "mean",
    ) -> None:
        store_parameters(self, locals())

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.target_tags.positive_only = True
        return tags

    def _roles(self) -> Roles:
        if not isinstance(self.exposure, Hashable):
            raise ValueError(
                "exposure= takes the name of a column. Keep its values in X."
            )
        offsets = [] if self.exposure is None else [self.exposure]
        return Roles.absorbing(effect_terms(self))._replace(offsets=offsets)

    def _estimate(self, panel: Panel) -> Fit:
        check_counts(panel)
        panel.values[len(panel.x) : -1] = log_exposure(panel, self.exposure)
        terms = effect_terms(self, panel.schema.has_ids)
        # Newton's method, with the effects absorbed in each step.
        best = Likelihood(panel, Poisson(), terms, self.max_iter, self.tol)
        weights = 1.0 if best.panel.weights is None else best.panel.weights
        scores = best.scores()
        log_factorials = float((weights * gammaln(best.panel.y + 1)).sum())
        fit = best.fit(scores, -log_factorials)
        margins = average_effects(best, scores, panel, self.cov, self.exposure)
        return fit.reporting(Report({"_margins": margins}))

    def _index(self, panel: Panel) -> Floats:
        return forecast_index(self, panel, log_exposure(panel, self.exposure))

    def _mean(self, index: Floats) -> Floats:
        return Poisson().mean(index)

    def _cross_fitted(self, panel: Panel) -> Floats:
        offset = log_exposure(panel, self.exposure)
        return self._mean(cross_fitted_index(self, Poisson(), panel, offset))

"""Logit and probit, pooled or with known effects."""

from collections.abc import Hashable
from typing import Any

from .._base import PanelClassifierMixin, PanelEstimator, store_parameters
from .._base.methods import marginal_effects
from .._base.parameters import one_of
from .._numerics.arrays import Floats
from .._numerics.likelihood.families import LINKS, Family
from .._numerics.likelihood.separation import Limits
from .._panel import Panel, Roles, effect_terms
from .._panel.messages import warn
from .._steps import Fit, Report
from .._steps.likelihood.absorbed import Likelihood, cross_fitted_index, forecast_index
from .._steps.likelihood.classes import classes_report
from .._steps.likelihood.margins import average_effects
from .._steps.mundlak import EntityMeans
from ..exceptions import InferenceWarning

_SHORT = 30  # with fewer rows an entity, the entity effects bias the slopes


class FixedEffectsClassifier(PanelClassifierMixin, PanelEstimator):
    """Logit or probit by maximum likelihood, with any known effects.

    Rows in a level whose outcome never varies, and rows that the regressors
    separate, say nothing about the slopes. They are left out and counted. Such
    rows, and new ones like them, are predicted at their limit of 0 or 1. A regressor
    that separates gets 0 and NaN.

    Parameters
    ----------
    link : {"logit", "probit"}, default="logit"
        The distribution.
    entity_effects : bool, default=False
        Whether each entity has its own level. With few rows an entity this biases
        the slopes away from zero, and warns; see `ConditionalLogit` and ``mundlak``.
    time_effects, absorb
        As in `FixedEffects`. With no effects there is an intercept.
    mundlak : bool, default=False
        Whether to add the entity means of the regressors, named ``x_mean``. A new
        entity's means come from its own rows.
    information : {"observed", "expected"}, default="observed"
        The bread of the covariance. They differ for the probit: Stata and
        statsmodels use the first, and R's ``glm`` the second.
    max_iter : int, default=100
        The most Newton steps.
    tol : float, default=1e-7
        Stop when a step moves no row's index by more.
    formula, entity, time, freq, cov, missing, unseen
        As in `FixedEffects`. Clustered standard errors carry the factor C/(C-1) only,
        for C clusters.

    Attributes
    ----------
    classes_ : ndarray of shape (2,)
        The two labels. The model is of the probability of the second.
    coef_, coef_names_, std_errors_, cov_, intercept_, n_obs_, n_dropped_
        As in `FixedEffects`.
    log_likelihood_ : float
        At the maximum.
    n_iter_ : int
        The Newton steps.
    pseudo_r2_ : float
        McFadden's R², against a model with only an intercept.
    hit_rates_ : Series
        The share of each class's rows in which that class is the likeliest.
    converged_ : bool
        Whether Newton's method reached a finite maximum.

    See Also
    --------
    skpanel.grouped.GroupFixedEffectsClassifier
    skpanel.discrete.ConditionalLogit
    skpanel.discrete.RandomEffectsClassifier
    skpanel.discrete.HeteroskedasticProbit
    skpanel.discrete.ProbitIV

    References
    ----------
    Verbeek (2022). Panel methods for finance.

    Examples
    --------
    >>> from skpanel import FixedEffectsClassifier
    >>> from skpanel.datasets import load_gapminder
    >>> data = load_gapminder()
    >>> model = FixedEffectsClassifier(time_effects=True).fit(data.X, data.y > 65)
    >>> model.marginal_effects()["coef"].round(1).tolist()
    [0.2]
    """

    link: str
    mundlak: bool
    information: str
    max_iter: int
    tol: float
    _family: Family
    _means: EntityMeans
    _limits: Limits | None = None
    marginal_effects = marginal_effects
    _rules = {
        "link": one_of(*LINKS),
        "information": one_of("observed", "expected"),
    }

    def __init__(
        self,
        link: str = "logit",
        *,
        formula: str | None = None,
        entity_effects: bool = False,
        time_effects: bool = False,
        absorb: Any = None,
        mundlak: bool = False,
        information: str = "observed",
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

    def _roles(self) -> Roles:
        roles = Roles.absorbing(effect_terms(self))
        if self.mundlak:
            return roles._replace(needs=[*roles.needs, "entity"])
        return roles

    def _estimate(self, panel: Panel) -> Fit:
        family = LINKS[self.link]
        means = EntityMeans.of(panel, self.mundlak)
        terms = effect_terms(self, panel.schema.has_ids)
        # Newton's method, with the effects absorbed in each step.
        best = Likelihood(means.added_to(panel), family, terms, self.max_iter, self.tol)
        scores = best.scores(self.information == "observed", count_parameters=False)
        fit = best.fit(scores)
        attributes = {
            "_title": self.link.capitalize(),
            "_family": family,
            "_means": means,
            "_margins": average_effects(best, scores, panel, self.cov),
        }
        probabilities = family.mean(best.estimate.linear_index)
        report = classes_report(
            fit.panel, self._low_and_high(), probabilities, -best.estimate.loss
        )
        report |= Report(attributes, notes=_incidental_parameters(fit))
        return fit.reporting(report)

    def _index(self, panel: Panel) -> Floats:
        return forecast_index(self, self._means.added_to(panel))

    def _mean(self, index: Floats) -> Floats:
        return self._family.mean(index)

    def _cross_fitted(self, panel: Panel) -> Floats:
        wide = self._means.added_to(panel)
        return self._mean(cross_fitted_index(self, self._family, wide))


def _incidental_parameters(fit: Fit) -> list[str]:
    """Warn that entity effects on T rows inflate the slopes by about 1 / (T - 1)."""
    length = fit.panel.n_rows / fit.panel.entity.n_levels
    if fit.effects.entity is None or length >= _SHORT:
        return []
    note = (
        f"With {length:.1f} rows an entity, the entity effects are incidental "
        f"parameters, and inflate the slopes by roughly {1 / (length - 1):.0%}."
    )
    warn(f"{note} Use ConditionalLogit or mundlak=True.", InferenceWarning)
    return [note]

"""Logit and probit with a random entity effect, static or dynamic."""

from collections.abc import Hashable
from functools import partial
from typing import Any

import numpy as np
from scipy.special import logit

from .._base import PanelClassifierMixin, PanelEstimator, PanelTags, store_parameters
from .._base.methods import marginal_effects
from .._base.parameters import FLAG, one_of
from .._numerics.arrays import Floats
from .._numerics.likelihood.families import LINKS
from .._numerics.likelihood.jets import Jet
from .._numerics.likelihood.quadrature import averaged_cdf
from .._panel import Panel, Roles
from .._panel.formulas.changes import alone, changes_of
from .._steps import Fit
from .._steps.fit import Report
from .._steps.likelihood.classes import classes_report, present_classes
from .._steps.likelihood.correlated import binary_terms
from .._steps.likelihood.equations import Equations
from .._steps.likelihood.index_margins import margins_report
from .._steps.likelihood.index_models import solve, with_normal_effect
from .._steps.likelihood.random_effects import (
    cross_fitted_moments,
    effect_moments,
    normal_effect_report,
    random_roles,
    sigma_row,
)
from .._steps.mundlak import EntityMeans
from ._past import Past


class RandomEffectsClassifier(PanelClassifierMixin, PanelEstimator):
    """Logit or probit with a normal entity effect (Verbeek, 2022, 6.1.6 and 6.4.2).

    The probability of the second class is ``F(x'b + u)``, where u is independent of the
    regressors and is integrated out by adaptive quadrature. The slopes are for a given
    u, and so larger than pooled ones; the marginal effects average over u. ``predict``
    uses what an entity's outcomes in ``fit`` say of its u.

    Parameters
    ----------
    link : {"logit", "probit"}, default="logit"
        The function F.
    mundlak : bool, default=False
        Whether to add the entity means of the regressors that vary, named ``x_mean``,
        so that the effect may be correlated with them.
    dynamic : bool, default=False
        Whether to add the last period's outcome and the entity's first one, named
        ``y_lag1`` and ``y_initial`` (Wooldridge, 2005). Rows without a lag are left
        out.
    max_iter, tol
        As in `FixedEffectsClassifier`.
    formula, entity, time, freq, cov, missing, unseen
        As in `FixedEffects`. Clusters must hold whole entities.

    Attributes
    ----------
    coef_, coef_names_, std_errors_, cov_, intercept_, classes_, log_likelihood_
        As in `FixedEffectsClassifier`. The added regressors come last.
    sigma_u_ : float
        The standard deviation of the effect.
    entity_effects_ : Series
        The mean of each entity's effect, given its outcomes.
    pseudo_r2_, hit_rates_
        As in `FixedEffectsClassifier`. The hit rates integrate the effect out.
    converged_ : bool
        Whether Newton's method reached a finite maximum.

    See Also
    --------
    skpanel.grouped.GroupFixedEffectsClassifier
    skpanel.discrete.FixedEffectsClassifier
    skpanel.discrete.ConditionalLogit

    References
    ----------
    Verbeek (2022). Panel methods for finance.

    Wooldridge (2005). Simple solutions to the initial conditions problem in dynamic,
    nonlinear panel data models with unobserved heterogeneity.

    Examples
    --------
    >>> from skpanel import RandomEffectsClassifier
    >>> from skpanel.datasets import load_gapminder
    >>> data = load_gapminder()
    >>> model = RandomEffectsClassifier("probit").fit(data.X, data.y > 60)
    >>> model.summary().to_frame().index.tolist()
    ['log_income', 'Intercept', 'sigma_u']
    """

    _rules = {"link": one_of(*LINKS), "dynamic": FLAG}
    marginal_effects = marginal_effects
    link: str
    mundlak: bool
    dynamic: bool
    max_iter: int
    tol: float
    intercept_: float
    _means: EntityMeans
    _past: Past | None

    def __init__(
        self,
        link: str = "logit",
        mundlak: bool = False,
        dynamic: bool = False,
        *,
        formula: str | None = None,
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

    @property
    def _panel_tags(self) -> PanelTags:  # type: ignore[override]
        return PanelTags(lagged=bool(self.dynamic), keeps_incomplete=bool(self.dynamic))

    def _roles(self) -> Roles:
        roles = random_roles(self, True)
        if self.dynamic:
            return roles._replace(needs=[*roles.needs, "time"])
        return roles

    def _estimate(self, panel: Panel) -> Fit:
        past = Past.of(panel) if self.dynamic and panel.schema.has_ids else None
        sample = _complete_rows(panel, past)
        classes = present_classes(self._low_and_high(), sample)
        n_x = len(panel.x)
        means = EntityMeans.of(sample, self.mundlak, count=n_x)
        wide = means.added_to(sample)
        # The pooled fit, and from there the one with the effect.
        equations = Equations(wide)
        main = equations.linear()
        pooled = solve(self, equations, partial(binary_terms, self.link), wide.y)
        found = with_normal_effect(self, pooled)

        def shown(theta: Floats) -> Any:
            rows = {"Intercept": main.intercept(theta)} | sigma_row(found, theta)
            return main.slopes(theta), rows

        def probability(index: Jet, sigma: Any = 0.0) -> dict[None, Jet]:
            return {None: averaged_cdf(self.link, index, sigma)}

        fit = found.fit(main.identified, shown)
        changes = [*changes_of(panel, wide.rows)]
        if past:  # the lagged outcome has a marginal effect too
            changes.append(alone(wide.schema.names[n_x], n_x, wide.x[n_x]))
        fitted = averaged_cdf(self.link, main.index.at(found.theta), found.sigma).value
        title = f"{'Dynamic random' if past else 'Random'}-effects {self.link}"
        return fit.reporting(
            Report({"_title": title, "_means": means, "_past": past})
            | normal_effect_report(found)
            | classes_report(wide, classes, fitted, found.best.value)
            | margins_report(found, changes, probability, self.cov)
        )

    def _complete(self, panel: Panel) -> Panel:
        return _complete_rows(panel, self._past)

    def _fixed_part(self, panel: Panel) -> Floats:
        return self.coef_ @ self._means.added_to(panel).x + self.intercept_

    def _index(self, panel: Panel) -> Floats:
        """Return the index at which F is the probability averaged over the effect."""
        panel = panel if self._past is None else self._past.added_to(panel)
        mean, spread = effect_moments(self, panel, self.unseen)
        index = self._fixed_part(panel) + mean
        if self.link == "probit":
            return index / np.hypot(1, spread)
        # The lower tail keeps the digits that a probability near 1 would lose.
        tail = averaged_cdf("logit", -np.abs(index), spread).value.clip(1e-300)
        return -np.sign(index) * logit(tail)

    def _mean(self, index: Floats) -> Floats:
        return LINKS[self.link].mean(index)

    def _cross_fitted(self, panel: Panel) -> Floats:
        index = self._fixed_part(panel)
        terms = partial(binary_terms, self.link)
        if self._past is None:
            mean, spread = cross_fitted_moments(self, panel, terms, [index], panel.y)
        else:  # the next row holds this one's outcome as its lag
            mean, spread = effect_moments(self, panel, None)
        return averaged_cdf(self.link, index + mean, spread).value


def _complete_rows(panel: Panel, past: Past | None) -> Panel:
    """Return the rows that lack nothing, with any past outcomes as regressors."""
    if past is not None:
        panel = past.added_to(panel)
    panel = panel.complete("missing or without a lag")
    panel.require_rows()
    return panel

"""The logit with entity effects conditioned out."""

from collections.abc import Hashable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from .._base import PanelClassifierMixin, PanelEstimator, PanelTags, store_parameters
from .._numerics.arrays import Bools, Floats, run_bounds
from .._numerics.likelihood.conditional import (
    Strata,
    entity_information,
    recursion_work,
)
from .._numerics.likelihood.families import Logit
from .._numerics.likelihood.separation import Limits
from .._panel import ENTITY, Panel, Roles
from .._panel.messages import show
from .._steps import Demeaned, Fit, Parameters, Report
from .._steps.effects import FittedEffects
from .._steps.likelihood.absorbed import (
    Likelihood,
    cross_fitted_index,
    forecast_index,
    limits_report,
    widened,
)
from .._steps.likelihood.maximum import WEIGHTING, find_maximum, likelihood_report
from ..covariance._choose import require_whole_entities
from ..covariance._contract import Scores
from ..covariance._reliance import Reliance

_MOST_WORK = 2e11  # operations a Newton step; two to four minutes
_SCREENING_STEPS = 100


class ConditionalLogit(PanelClassifierMixin, PanelEstimator):
    """The logit conditional on each entity's number of successes (Chamberlain, 1980).

    It is consistent with entity effects on short panels, if outcomes are
    independent given the effects. Entities whose outcome never varies, and rows
    that the regressors separate, are left out and counted. For period effects,
    add dummies to X.

    The entity effects are not estimated with the slopes, so there are no marginal
    effects. ``predict`` fits each entity's effect given the slopes, which is noisy
    on a short panel.

    The work grows with the square of an entity's rows, and a fit that would take
    more than about a quarter of an hour is refused. On entities that long,
    `FixedEffectsClassifier` with entity effects has next to no bias.

    Parameters
    ----------
    max_iter, tol
        As in `FixedEffectsClassifier`.
    formula, entity, time, freq, cov, missing, unseen
        As in `FixedEffects`. Clusters, and weights, must take entities whole.

    Attributes
    ----------
    classes_, coef_, coef_names_, std_errors_, cov_, n_obs_, n_dropped_, n_iter_
        As in `FixedEffectsClassifier`.
    log_likelihood_ : float
        The conditional log-likelihood.
    n_entities_ : int
        The entities whose outcome varies.
    converged_ : bool
        Whether Newton's method reached a finite maximum.

    See Also
    --------
    skpanel.grouped.GroupFixedEffectsClassifier
    skpanel.discrete.FixedEffectsClassifier
    skpanel.discrete.RandomEffectsClassifier

    References
    ----------
    Chamberlain (1980). Analysis of covariance with qualitative data.

    Examples
    --------
    >>> from skpanel import ConditionalLogit
    >>> from skpanel.datasets import make_binary_panel
    >>> data = make_binary_panel(n_groups=1, outcome="bernoulli", random_state=0)
    >>> ConditionalLogit().fit(data.X, data.y).coef_.round()
    array([1., 2.])
    """

    _panel_tags = PanelTags(built_in=("entity",))
    _title = "Conditional logit"
    max_iter: int
    tol: float
    _limits: Limits | None = None

    def __init__(
        self,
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

    def _roles(self) -> Roles:
        require_whole_entities(self.cov)
        return Roles(needs=["entity"])

    def _estimate(self, panel: Panel) -> Fit:
        terms = [ENTITY] if panel.schema.has_ids else []
        panel.entity_weights()  # refuses weights that vary within entities
        n_steps = self.max_iter
        if terms:
            _check_work(panel)
            n_steps = max(n_steps, _SCREENING_STEPS)
        # The unconditional likelihood finds the rows and slopes that cannot be used.
        rough = Likelihood(panel, Logit(), terms, n_steps, self.tol)
        used, identified = rough.panel, rough.identified
        report = Report({"n_entities_": used.entity.n_levels})
        if not terms or rough.separated_all or not identified.any():
            report |= Report({"n_iter_": min(rough.estimate.n_iter, self.max_iter)})
            return rough.fit(rough.scores(count_parameters=False)).reporting(report)

        strata = _conditional_likelihood(used, identified)
        best = find_maximum(strata, self.max_iter, self.tol)
        coef = np.zeros(len(identified))
        coef[identified] = best.theta
        information = partial(entity_information, best.theta, strata)
        scores = Scores.by_row(used.by_entity(), best.scores, best.bread, information)

        effects = widened(_effects_given_slopes(used, coef), [panel.entity])
        report |= likelihood_report(best.value, best.n_iter, best.converged)
        report |= limits_report(effects, rough.limits)
        parameters = Parameters(coef, identified)
        fit = Fit(used, parameters, scores, effects, report, weighting=WEIGHTING)
        return replace(fit, reliances=lambda: [Reliance.of(rough.scores())])

    def _index(self, panel: Panel) -> Floats:
        return forecast_index(self, panel)

    def _mean(self, index: Floats) -> Floats:
        return Logit().mean(index)

    def _cross_fitted(self, panel: Panel) -> Floats:
        return self._mean(cross_fitted_index(self, Logit(), panel))


def _conditional_likelihood(panel: Panel, identified: Bools) -> Strata:
    """Return the likelihood, in which only deviations from entity means matter."""
    x = Demeaned(panel.copy(), [ENTITY], drop_singletons=False).panel.x[identified]
    bounds = run_bounds(panel.entity.codes, panel.entity.n_levels)
    return Strata.of(x, panel.y, bounds, panel.entity_weights())


def _effects_given_slopes(panel: Panel, coef: Floats) -> FittedEffects:
    """Fit the entity effects that ``predict`` needs, with x'b as an offset."""
    with_offset = panel.with_values(np.array([coef @ panel.x, panel.y]))
    return Likelihood(with_offset, Logit(), [ENTITY]).effects()[0]


def _check_work(panel: Panel) -> None:
    """Refuse entities so long that the fit would not finish."""
    bounds = run_bounds(panel.entity.codes, panel.entity.n_levels)
    work = recursion_work(panel.y, bounds, len(panel.x))
    if work.sum() > _MOST_WORK:
        worst = work.argmax()
        raise ValueError(
            f"The conditional likelihood needs {work.sum():.1e} operations a step, "
            f"and the limit is {_MOST_WORK:.0e}. They grow with the squares of the "
            f"regressors ({len(panel.x)}) and of an entity's rows; "
            f"{show(panel.entity.name)} {show(panel.entity.levels[worst])} has "
            f"{np.diff(bounds)[worst]}. Use FixedEffectsClassifier(entity_effects="
            "True), whose bias fades as entities get long."
        )

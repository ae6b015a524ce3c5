"""The logit with entity effects conditioned out."""

from collections.abc import Hashable
from functools import partial
from typing import Any

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from .._base.binary import BinaryClassifier
from .._base.likelihood import Likelihood, widened
from .._base.linear import Partialled
from .._base.parameters import store_parameters
from .._numerics.arrays import Floats, run_bounds
from .._numerics.conditional import (
    Strata,
    entity_information,
    maximise_conditional,
    recursion_work,
)
from .._numerics.families import Logit
from .._panel import ENTITY, Panel
from .._panel.messages import show, warn
from ..covariance._choose import require_whole_entities
from ..covariance._contract import Scores
from ._base import LikelihoodEstimator

_MOST_WORK = 2e11  # operations a Newton step; two to four minutes
_SCREENING_STEPS = 100


class ConditionalLogit(BinaryClassifier, LikelihoodEstimator):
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
    entity, time, freq, cov, missing, unseen
        As in `FixedEffects`. Clusters, and weights, must take entities whole.

    Attributes
    ----------
    classes_, coef_, coef_names_, std_errors_, cov_, n_obs_, n_dropped_, n_iter_
        As in `FixedEffectsClassifier`.
    log_likelihood_ : float
        The conditional log-likelihood.
    n_entities_ : int
        The entities whose outcome varies.

    Examples
    --------
    >>> from skpanel import ConditionalLogit
    >>> from skpanel.datasets import make_binary_panel
    >>> data = make_binary_panel(n_groups=1, outcome="bernoulli", random_state=0)
    >>> ConditionalLogit().fit(data.X, data.y).coef_.round()
    array([1., 2.])
    """

    _title = "Conditional logit"

    def __init__(
        self,
        *,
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

    def _reading(self) -> dict[str, Any]:
        require_whole_entities(self.cov)
        return {"needs": ["entity"]}

    def _fit_panel(self, panel: Panel) -> None:
        terms = [ENTITY] * panel.schema.has_ids
        panel.entity_weights()
        if terms:
            _check_work(panel)
        # The rows that the unconditional likelihood cannot use are the same.
        n_steps = max(self.max_iter, _SCREENING_STEPS * len(terms))
        rough = Likelihood(panel, Logit(), terms, n_steps, self.tol)
        used = rough.panel
        self.n_entities_ = used.entity.n_levels
        if not terms or rough.separated_all or not rough.kept.any():
            self._store_likelihood(rough)
            return self._infer(rough.scores(count_parameters=False), rough.kept)

        x = Partialled(used.copy(), terms, drop_singletons=False).panel.x[rough.kept]
        scale = np.linalg.norm(x, axis=1)
        bounds = run_bounds(used.entity.codes, self.n_entities_)
        strata = Strata.of(x / scale[:, None], used.y, bounds, used.entity_weights())
        found, n_iter, converged = maximise_conditional(strata, self.max_iter, self.tol)
        if not converged:
            warn(
                f"The likelihood did not converge in max_iter={self.max_iter} "
                "steps. Raise max_iter.",
                ConvergenceWarning,
            )
        coef = np.zeros(len(rough.kept))
        coef[rough.kept] = found.coef / scale
        given = used.with_values(np.array([coef @ used.x, used.y]))
        effects = Likelihood(given, Logit(), terms).effects()[0]
        self._store_likelihood(rough, effects=widened(effects, [panel.entity]))
        self.coef_, self.n_iter_ = coef, n_iter
        self._facts["Log-likelihood"] = self.log_likelihood_ = -found.loss
        bread = np.linalg.inv(found.information) / np.outer(scale, scale)
        information = partial(entity_information, found.coef, strata, scale)
        scores = found.scores * scale[:, None]
        self._infer(Scores.by_entity(used, scores, bread, information), rough.kept)

    def _index(self, panel: Panel) -> Floats:
        part = self.coef_ @ panel.x + self.intercept_
        return self._predicted_index(panel, panel.x, part)

    def _probability(self, index: Floats) -> Floats:
        return Logit().mean(index)

    def _cross_fit_panel(self, panel: Panel) -> Floats:
        part = self.coef_ @ panel.x + self.intercept_
        return self._probability(self._scored_index(Logit(), panel, panel.x, part))


def _check_work(panel: Panel) -> None:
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

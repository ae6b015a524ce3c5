"""The logit with entity effects conditioned out."""

from collections.abc import Hashable
from typing import Any

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from .._base.binary import BinaryClassifier
from .._base.likelihood import Likelihood, cross_fitted_index
from .._base.linear import Partialled
from .._base.parameters import store_parameters
from .._numerics.arrays import Floats, run_bounds
from .._numerics.conditional import maximise_conditional
from .._numerics.families import Logit
from .._panel import Panel
from .._panel.messages import warn
from ..covariance._choose import require_whole_entities
from ..covariance._contract import Scores
from ._base import LikelihoodEstimator


class ConditionalLogit(BinaryClassifier, LikelihoodEstimator):
    """The logit conditional on each entity's number of successes (Chamberlain, 1980).

    It is consistent with entity effects on short panels, if outcomes are
    independent given the effects. Entities whose outcome never varies, and rows
    that the regressors separate, are left out and counted. For period effects,
    add dummies to X.

    The entity effects are not estimated with the slopes, so there are no marginal
    effects. ``predict`` fits each entity's effect given the slopes, which is noisy
    on a short panel.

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
        return {"terms": ["entity"], "needs": ["entity"]}

    def _fit_panel(self, panel: Panel) -> None:
        terms = ["entity"] * panel.schema.has_ids
        panel.entity_weights()
        # The rows that the unconditional likelihood cannot use are the same.
        rough = Likelihood(panel, Logit(), terms, self.max_iter, self.tol)
        self._store_likelihood(rough)
        used = rough.panel
        self.n_entities_ = used.entity.n_levels
        if not terms or rough.separated_all or not rough.kept.any():
            return self._infer(rough.scores(count_parameters=False), rough.kept)

        x = Partialled(used.copy(), terms, drop_singletons=False).panel.x[rough.kept]
        scale = np.linalg.norm(x, axis=1)
        bounds = run_bounds(used.entity.codes, self.n_entities_)
        found, self.n_iter_ = maximise_conditional(
            x / scale[:, None],
            used.y,
            bounds,
            used.entity_weights(),
            self.max_iter,
            self.tol,
        )
        if self.n_iter_ > self.max_iter:
            warn(
                f"The likelihood did not converge in max_iter={self.max_iter} "
                "steps. Raise max_iter.",
                ConvergenceWarning,
            )
        self.coef_[rough.kept] = found.coef / scale
        self._facts["Log-likelihood"] = self.log_likelihood_ = -found.loss
        bread = np.linalg.inv(found.information) / np.outer(scale, scale)
        self._infer(
            Scores.by_entity(used, found.scores * scale[:, None], bread), rough.kept
        )

        given = panel.with_values(np.array([self.coef_ @ panel.x, panel.y]))
        self._effects = Likelihood(given, Logit(), terms).effects()[0]
        self._store_effect_tables()

    def _index(self, panel: Panel) -> Floats:
        return self.coef_ @ panel.x + self.intercept_ + self._effects_part(panel)

    def _probability(self, index: Floats) -> Floats:
        return Logit().mean(index)

    def _cross_fit_panel(self, panel: Panel) -> Floats:
        index = cross_fitted_index(Logit(), self._effects, panel, self.coef_ @ panel.x)
        return self._probability(index)

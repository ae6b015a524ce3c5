"""What the likelihood estimators with known effects share."""

from typing import Any

import numpy as np

from .._base.known import KnownEffectsEstimator, reading_effects
from .._base.likelihood import Likelihood


class LikelihoodEstimator(KnownEffectsEstimator):
    """Base of the estimators that absorb effects in a likelihood."""

    max_iter: int
    tol: float

    def _reading(self) -> dict[str, Any]:
        return reading_effects(self)

    def _store_likelihood(self, fit: Likelihood, constant: float = 0.0) -> None:
        self._store_sample(fit.panel)
        self.coef_, self.n_iter_ = fit.coef, fit.estimate.n_iter
        self._effects, self.intercept_ = fit.effects()
        self._store_effect_tables()
        self.log_likelihood_ = constant - fit.estimate.loss
        self._facts["Log-likelihood"] = self.log_likelihood_
        if fit.panel.weights is not None:
            self._notes[0] = "Weights multiply the log-likelihood, as given."

    def _effects_part(self, panel: Any) -> Any:
        return np.ravel(self._effects_in(panel, slice(-1, None)))

"""What the likelihood estimators with known effects share."""

from typing import Any

import numpy as np

from .._base.effects import FittedEffects
from .._base.known import KnownEffectsEstimator, reading_effects
from .._base.likelihood import Likelihood, cross_fitted_index
from .._base.limits import predicted_index, row_limits, shown_effects
from .._numerics.arrays import Floats
from .._numerics.families import Family
from .._numerics.separation import Limits, at_limits
from .._panel import Panel


class LikelihoodEstimator(KnownEffectsEstimator):
    """Base of the estimators that absorb effects in a likelihood."""

    max_iter: int
    tol: float
    _limits: Limits | None = None

    def _reading(self) -> dict[str, Any]:
        return reading_effects(self)

    def _store_likelihood(
        self,
        fit: Likelihood,
        constant: float = 0.0,
        effects: FittedEffects | None = None,
    ) -> None:
        self._store_sample(fit.panel)
        self.coef_, self.n_iter_ = fit.coef, min(fit.estimate.n_iter, self.max_iter)
        effects, self.intercept_ = fit.effects() if effects is None else (effects, 0.0)
        # The tables show infinity, but predictions are sums of finite parts.
        self._effects = shown_effects(effects, fit.limits)
        self._store_effect_tables()
        self._effects, self._limits = effects, fit.limits
        self.log_likelihood_ = constant - fit.estimate.loss
        self._facts["Log-likelihood"] = self.log_likelihood_
        if fit.panel.weights is not None:
            self._notes[0] = "Weights multiply the log-likelihood, as given."

    def _predicted_index(self, panel: Panel, x: Floats, part: Floats) -> Floats:
        """Add the effects to the slopes' part, and put rows at their limits."""
        index = part + np.ravel(self._effects_in(panel, slice(-1, None)))
        signs = row_limits(self._limits, self._effects, panel, x)
        return predicted_index(index, signs, panel)

    def _scored_index(
        self, family: Family, panel: Panel, x: Floats, part: Floats
    ) -> Floats:
        """Do the same with cross-fitted effects, and with a number for every row."""
        signs = row_limits(self._limits, self._effects, panel, x)
        if self._schema.has_ids:
            return cross_fitted_index(family, self._effects, panel, part, signs)
        index = part + np.ravel(self._effects_in(panel, slice(-1, None)))
        return at_limits(index, signs)

"""The steps of a linear fit: remove the effects, solve, store."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from .._numerics.absorb import non_singletons
from .._numerics.arrays import Floats
from .._numerics.least_squares import LinearFit, least_squares
from .._panel import Factor, Panel
from .._panel.messages import show
from ..covariance._contract import Scores
from .constant import Constant
from .effects import Effect, FittedEffects, residual_mixing
from .floors import rank_floors
from .known import KnownEffectsEstimator
from .regressor import PanelRegressor


class Partialled:
    """A panel whose values are freed, in place, of effects or of an intercept."""

    def __init__(
        self,
        panel: Panel,
        terms: Sequence[Any] = (),
        intercept: bool | Floats = True,
        drop_singletons: bool = True,
    ) -> None:
        self.floors = rank_floors(panel)
        self.effects, factors = FittedEffects.remove(panel.values, panel, terms)
        self.constant = None
        if not terms and intercept is not False:
            self.constant = Constant(panel, None if intercept is True else intercept)
        # Singletons change no slope, so they stay until they have their effects.
        self.full = self.panel = panel
        if drop_singletons and factors:
            kept = non_singletons([f.codes for f in factors], panel.n_rows)
            if not kept.all():
                self.panel = panel.keep(kept, "singleton")
                if not kept.any():
                    _refuse_singletons(factors)
                ids = {
                    id(panel.entity): self.panel.entity,
                    id(panel.time): self.panel.time,
                }
                factors = [ids.get(id(f)) or f.take(kept) for f in factors]
        self.factors: list[Factor] = factors

    def least_squares(self) -> LinearFit:
        """Regress the last variable on the others."""
        return least_squares(self.panel.values, self.panel.weights, self.floors[:-1])

    def scores(
        self, design: Floats, residuals: Floats, bread: Floats, fit: Any = None
    ) -> Scores:
        """Describe a regression on these rows; ``fit`` uncentres its intercept."""
        scores = Scores(
            self.panel, design, residuals, self.panel.weights, bread, self.factors,
            count_singletons=True,
        )  # fmt: skip
        return scores if self.constant is None else self.constant.added_to(scores, fit)


def _refuse_singletons(factors: Sequence[Factor]) -> None:
    finest = max(factors, key=lambda factor: factor.n_levels)
    raise ValueError(
        f"No row is left of n_samples={len(finest.codes)}: each is a singleton, alone "
        f"in a level of an effect. {show(finest.name)} has {finest.n_levels} levels. "
        "If it is a quantity, make it a regressor; otherwise use coarser effects."
    )


class LinearModel(PanelRegressor, KnownEffectsEstimator):
    """Base of the estimators that end in one linear regression."""

    def _store_fit(
        self, data: Partialled, fit: LinearFit, design: Floats | None = None
    ) -> None:
        """Store the sample, the slopes, the effects and the inference."""
        panel = data.panel
        self._store_sample(panel)
        self.coef_ = fit.coef
        self.intercept_ = data.constant.intercept(fit.coef) if data.constant else 0.0
        mixing = residual_mixing(fit.coef, len(panel.values))
        self._effects = data.effects.mapped(lambda effect: effect.mixed(mixing))
        if design is None:
            design = panel.x if fit.kept.all() else panel.x[fit.kept]
        self._infer(data.scores(design, fit.residuals, fit.bread, fit), fit.kept)

    def _set_entity_effects(self, panel: Panel, effects: Floats) -> None:
        """Store one effect for each entity, for `predict` to add."""
        mass = np.bincount(panel.entity.codes, panel.weights)
        effect = Effect.of(panel.entity, effects[None], mass)
        self._effects = replace(self._effects, entity=effect)
        self.entity_effects_ = effect.series("entity_effect")

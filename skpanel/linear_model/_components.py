"""The two-part error of random-effects models: u_i + e_it."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from .._base.constant import Constant
from .._base.floors import rank_floors
from .._base.linear import LinearModel
from .._numerics.arrays import Floats, level_means
from .._numerics.least_squares import least_squares
from .._panel import Panel


class Decomposed:
    """A panel's entity means, and the regression within entities."""

    def __init__(self, panel: Panel) -> None:
        self.panel, self.codes = panel, panel.entity.codes
        self.n_entities = panel.entity.n_levels
        self.floors = rank_floors(panel)
        self.means, self.mass = level_means(
            self.codes, panel.values, panel.weights, self.n_entities
        )
        self.deviations = panel.values - self.means.take(self.codes, axis=1)
        self.within = least_squares(self.deviations, panel.weights, self.floors[:-1])
        weights = 1.0 if panel.weights is None else panel.weights
        self.varies = np.sqrt((weights * self.deviations**2).sum(axis=1)) > self.floors
        self.varies = self.varies[:-1]

    def error_variance(self, n_slopes: int) -> float:
        """Return the variance of e."""
        df = self.panel.n_rows - self.n_entities - n_slopes
        if df <= 0:
            raise ValueError(
                "Too few entities have several rows to tell the two parts of the "
                "error apart. Use PooledOLS, or check entity=."
            )
        return self.within.ssr / df

    def between(self) -> tuple[Any, Floats]:
        """Regress the means, weighted by mass; return the fit and its leverages."""
        means = replace(self.panel, values=self.means.copy(), weights=self.mass)
        means.rows = np.arange(self.n_entities)
        Constant(means)
        fit = least_squares(means.values, self.mass, self.floors[:-1])
        x = means.x[fit.kept]
        quadratic = np.einsum("ki,ki->i", fit.bread @ x, x)
        return fit, self.mass * (quadratic + 1 / self.mass.sum())


class ComponentsModel(LinearModel):
    """Base of the estimators that quasi-demean."""

    def _shrinkage(self, parts: Decomposed, sigma2_e: float, sigma2_u: float) -> Floats:
        """Store the variances; return 1 - theta for each row."""
        self.sigma2_e_, self.sigma2_u_ = float(sigma2_e), max(float(sigma2_u), 0.0)
        odds = (
            parts.mass * self.sigma2_u_ / max(sigma2_e, parts.floors[-1] ** 2, 1e-300)
        )
        left = 1 / np.sqrt(1 + odds)
        self.theta_ = pd.Series(1 - left, parts.panel.entity.levels, name="theta")
        return left[parts.codes]

    def _store_components(self, parts: Decomposed, known: Floats | float = 0.0) -> None:
        """Store the best linear prediction of u, plus a ``known`` effect."""
        slopes = self.coef_[: len(parts.means) - 1]
        errors = parts.means[-1] - slopes @ parts.means[:-1] - self.intercept_ - known
        reliability = 1 - (1 - self.theta_.to_numpy()) ** 2
        if parts.panel.schema.has_ids:
            self._set_entity_effects(parts.panel, known + reliability * errors)
        self._facts["Variance of u, of e"] = (
            f"{self.sigma2_u_:.4g}, {self.sigma2_e_:.4g}"
        )
        self._facts["Theta"] = f"{self.theta_.min():.4f} to {self.theta_.max():.4f}"
        if not self.sigma2_u_:
            self._notes.append("The variance of u is 0, so nothing is demeaned.")

    def _effect_names(self) -> list[str]:
        return []

    def _slope_part(self, panel: Panel) -> Floats:
        return (self.coef_[: len(panel.x)] @ panel.x + self.intercept_)[None]

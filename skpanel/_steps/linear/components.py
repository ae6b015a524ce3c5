"""The two-part error of random-effects models: u_i + e_it."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.optimize import brentq
from scipy.special import expit

from ..._numerics.arrays import Floats, Ints, level_means
from ..._numerics.least_squares import LinearFit, least_squares, triangular_factor
from ..._panel import Panel
from ..effects import Effect, FittedEffects
from ..fit import Fit, Report
from ..tolerances import tolerances_of
from .constant import Constant


class Decomposed:
    """A panel's entity means, and the regression within entities."""

    def __init__(self, panel: Panel) -> None:
        self.panel = panel
        self.codes = panel.entity.codes
        self.n_entities = panel.entity.n_levels
        self.rank_tolerances = tolerances_of(panel)
        self.means, self.weight_sums = level_means(
            self.codes, panel.values, panel.weights, self.n_entities
        )
        self.deviations = panel.values - self.means.take(self.codes, axis=1)
        self.within = least_squares(
            self.deviations, panel.weights, self.rank_tolerances[:-1]
        )
        weights = 1.0 if panel.weights is None else panel.weights
        norms = np.sqrt((weights * self.deviations**2).sum(axis=1))
        self.varies = (norms > self.rank_tolerances)[:-1]  # within entities

    def centred_means(self) -> Floats:
        """Return the entity means less the overall mean."""
        overall = self.means @ self.weight_sums / self.weight_sums.sum()
        return self.means - overall[:, None]

    def error_variance(self, n_slopes: int) -> float:
        """Return the variance of e: the within SSR / (rows - entities - slopes)."""
        df = self.panel.n_rows - self.n_entities - n_slopes
        if df <= 0:
            raise ValueError(
                "Too few entities have several rows to tell the two parts of the "
                "error apart. Use PooledOLS, or check entity=."
            )
        return self.within.ssr / df

    def between(self) -> tuple[LinearFit, Floats]:
        """Regress the means, by total weight; return the fit and its leverages."""
        means = replace(self.panel, values=self.means.copy(), weights=self.weight_sums)
        means.rows = np.arange(self.n_entities)
        Constant(means)
        fit = least_squares(means.values, self.weight_sums, self.rank_tolerances[:-1])
        x = means.x[fit.identified]
        quadratic = np.einsum("ki,ki->i", fit.bread @ x, x)
        return fit, self.weight_sums * (quadratic + 1 / self.weight_sums.sum())


class Components:
    """The two variances, and theta = 1 - root(s2_e / (s2_e + T_i s2_u)) by entity."""

    def __init__(self, parts: Decomposed, sigma2_e: float, sigma2_u: float) -> None:
        self.parts = parts
        self.sigma2_e = float(sigma2_e)
        self.sigma2_u = max(float(sigma2_u), 0.0)
        # An exact fit within entities must not divide by zero.
        floored = max(sigma2_e, parts.rank_tolerances[-1] ** 2, 1e-300)
        left = 1 / np.sqrt(1 + parts.weight_sums * self.sigma2_u / floored)
        self.theta = 1 - left
        self.left = left[parts.codes]  # 1 - theta, by row

    def added_to(self, fit: Fit, known: Floats | float = 0.0) -> Fit:
        """Add the best linear prediction of u, plus a ``known`` effect.

        That is the entity's mean residual times T_i s2_u / (s2_e + T_i s2_u).
        """
        means = self.parts.means
        panel = self.parts.panel
        theta = self.theta
        attributes = {
            "sigma2_e_": self.sigma2_e,
            "sigma2_u_": self.sigma2_u,
            "theta_": pd.Series(theta, panel.entity.levels, name="theta"),
        }
        if panel.schema.has_ids:
            assert fit.parameters is not None
            residuals = means[-1] - fit.coef[: len(panel.x)] @ means[: len(panel.x)]
            residuals = residuals - fit.parameters.others["Intercept"] - known
            effects = known + (1 - (1 - theta) ** 2) * residuals
            effect = Effect.of(panel.entity, effects[None], self.parts.weight_sums)
            fit = replace(fit, effects=FittedEffects(effect))
            attributes["entity_effects_"] = effect.series("entity_effect")
        facts = {
            "Variance of u, of e": f"{self.sigma2_u:.4g}, {self.sigma2_e:.4g}",
            "Theta": f"{theta.min():.4f} to {theta.max():.4f}",
        }
        notes = []
        if not self.sigma2_u:
            notes.append("The variance of u is 0, so nothing is demeaned.")
        return fit.reporting(Report(attributes, facts, notes))


class _Profile(NamedTuple):
    """The likelihood at one ratio r of the variances, maximised over all else."""

    derivative: float  # twice that of the log-likelihood in r
    sigma2_e: float
    sigma2_u: float
    log_likelihood: float


def likeliest_variances(parts: Decomposed, added: Ints) -> tuple[float, float, float]:
    """Return the variances of e and u, and the log-likelihood (Verbeek, 2022, 6.24).

    At the ratio r = s2_u / s2_e, and with the SSR of generalised least squares, it is
    -(n (log(2 pi SSR / n) + 1) + sum log(1 + T_i r)) / 2.
    The entity means of the ``added`` regressors are regressors too.
    """
    panel = parts.panel
    sizes = parts.weight_sums
    n = panel.n_rows
    within, between, tolerances = _within_and_between(parts, added)

    def profile(share: float) -> _Profile:
        """Evaluate it where share = r / (1 + r), for a row of average weight."""
        r = share / (1 - share) / (sizes.sum() / n)
        precision = sizes / (1 + sizes * r)
        values = np.hstack([within, between * np.sqrt(precision)])
        ols = least_squares(values, None, tolerances * np.sqrt(1 - share))
        variance = max(ols.ssr / n, 1e-300)
        of_means = ols.residuals[-len(sizes) :]
        derivative = of_means**2 @ precision / variance - precision.sum()
        log_determinant = np.log1p(sizes * r).sum()
        value = -(n * (np.log(2 * np.pi * variance) + 1) + log_determinant) / 2
        return _Profile(derivative, variance, variance * r, value)

    # The likelihood may have two peaks, so bracket every one.
    grid = np.append(0.0, expit(np.linspace(-8, 20, 29)))
    derivatives = np.array([profile(share).derivative for share in grid])
    peaks = [
        brentq(lambda share: profile(share).derivative, *grid[k : k + 2], xtol=1e-15)
        for k in np.flatnonzero((derivatives[:-1] > 0) & (derivatives[1:] <= 0))
    ]
    candidates = map(profile, [grid[0], *peaks, grid[-1]])
    best = max(candidates, key=lambda found: found.log_likelihood)
    jacobian = 0.0 if panel.weights is None else np.log(panel.weights).sum() / 2
    return best.sigma2_e, best.sigma2_u, float(best.log_likelihood + jacobian)


def _within_and_between(
    parts: Decomposed, added: Ints
) -> tuple[Floats, Floats, Floats]:
    """Return the two blocks of GLS, and its regressors' rank tolerances.

    The variables are x, the added means, a constant and y. The deviations enter by
    their triangular factor, which has their cross-products in a few columns.
    """
    means = parts.centred_means()
    ones = np.ones(parts.n_entities)
    between = np.vstack([means[:-1], means[added], ones, means[-1]])
    within = triangular_factor(parts.deviations, parts.panel.weights).T
    within = np.insert(within, np.full(len(added) + 1, -1), 0.0, axis=0)
    tolerances = parts.rank_tolerances
    return within, between, np.concatenate([tolerances[:-1], tolerances[added], [0.0]])

"""Poisson regression with a random entity effect."""

from collections.abc import Hashable
from typing import Any

import numpy as np
from scipy.special import gammaln
from sklearn.utils import Tags

from .._base import PanelEstimator, PanelRegressorMixin, store_parameters
from .._base.methods import marginal_effects
from .._base.parameters import COLUMN, one_of
from .._numerics.arrays import Floats
from .._numerics.likelihood import jets
from .._numerics.likelihood.jets import Jet
from .._panel import Panel, Roles, as_terms
from .._panel.formulas.changes import changes_of, with_exposure
from .._steps import Fit
from .._steps.effects import Effect
from .._steps.fit import Report
from .._steps.likelihood.equations import Equations
from .._steps.likelihood.index_margins import margins_report
from .._steps.likelihood.index_models import (
    Solution,
    solve,
    with_gamma_effect,
    with_normal_effect,
)
from .._steps.likelihood.random_effects import (
    cross_fitted_moments,
    effect_moments,
    normal_effect_report,
    posterior_report,
    random_roles,
    sigma_row,
)
from .._steps.mundlak import EntityMeans
from ._counts import check_counts, log_exposure


class RandomEffectsPoisson(PanelRegressorMixin, PanelEstimator):
    """Counts whose mean is ``exposure * exp(x'b)`` times an entity's own factor.

    The factor is independent of the regressors (Hausman, Hall and Griliches, 1984;
    Verbeek, 2022, 6.5). ``predict`` uses what an entity's counts in ``fit`` say of it.
    The marginal effects are on the mean count, averaged over the factor.

    Parameters
    ----------
    mixing : {"gamma", "normal"}, default="gamma"
        A gamma factor with mean 1 and variance ``1 / theta``, in closed form; or the
        exponential of a normal effect, by adaptive quadrature.
    exposure : str or int, default=None
        The column, in levels, to which the mean is proportional.
    mundlak : bool, default=False
        Whether to add the entity means of the regressors that vary, named ``x_mean``.
    max_iter, tol
        As in `FixedEffectsClassifier`.
    formula, entity, time, freq, cov, missing, unseen
        As in `FixedEffects`. Clusters must hold whole entities.

    Attributes
    ----------
    coef_, coef_names_, std_errors_, cov_, intercept_, log_likelihood_, n_obs_
        As in `FixedEffectsPoisson`.
    theta_ : float
        The shape of a gamma factor; infinite if it does not vary.
    sigma_u_ : float
        The standard deviation of a normal effect.
    entity_effects_ : Series
        Each entity's effect on the log of the mean, given its counts.
    converged_ : bool
        Whether Newton's method reached a finite maximum.

    See Also
    --------
    skpanel.discrete.FixedEffectsPoisson

    References
    ----------
    Hausman, Hall and Griliches (1984). Econometric models for count data with an
    application to the patents-R&D relationship.

    Verbeek (2022). Panel methods for finance.

    Examples
    --------
    >>> from skpanel import RandomEffectsPoisson
    >>> from skpanel.datasets import load_gapminder
    >>> data = load_gapminder()
    >>> model = RandomEffectsPoisson().fit(data.X, (85 - data.y).round())
    >>> model.summary().to_frame().index.tolist()
    ['log_income', 'Intercept', 'theta']
    """

    _rules = {"mixing": one_of("gamma", "normal"), "exposure": COLUMN}
    marginal_effects = marginal_effects
    mixing: str
    exposure: Hashable
    mundlak: bool
    max_iter: int
    tol: float
    intercept_: float
    theta_: float
    _means: EntityMeans
    _posterior: Effect | None

    def __init__(
        self,
        mixing: str = "gamma",
        exposure: Hashable = None,
        mundlak: bool = False,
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

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.target_tags.positive_only = True
        return tags

    def _roles(self) -> Roles:
        return random_roles(self, True)._replace(offsets=as_terms(self.exposure))

    def _estimate(self, panel: Panel) -> Fit:
        check_counts(panel)
        if not panel.y.any():
            raise ValueError("y is all zeros, so nothing is left to estimate. Check y.")
        means = EntityMeans.of(panel, self.mundlak)
        offset = self._offset(panel)
        equations = Equations(means.added_to(panel))
        main = equations.linear()
        gamma = self.mixing == "gamma"
        equations.regress(main, np.log((panel.y + panel.y.mean()) / 2) - offset)
        found = solve(self, equations, _terms, panel.y, offset, gammaln(panel.y + 1))
        if gamma and panel.schema.has_ids:
            found = with_gamma_effect(self, found, _parts)
        else:
            found = with_normal_effect(self, found, 0.5)

        def shown(theta: Floats) -> Any:
            rows = {"Intercept": main.intercept(theta)}
            if gamma and found.random:
                return main.slopes(theta), rows | {"theta": np.exp(theta[-1])}
            return main.slopes(theta), rows | sigma_row(found, theta)

        def mean(index: Jet, sigma: Any = 0.0) -> dict[None, Jet]:
            return {None: jets.exp(index + offset + sigma * sigma * 0.5)}

        title = f"Random-effects Poisson, {self.mixing}"
        changes = with_exposure(changes_of(panel), self.exposure, offset)
        return found.fit(main.identified, shown).reporting(
            Report({"_title": title, "_means": means})
            | (_gamma_report(found) if gamma else normal_effect_report(found))
            | margins_report(found, changes, mean, self.cov)
        )

    def _offset(self, panel: Panel) -> Floats:
        return np.zeros(panel.n_rows) + log_exposure(panel, self.exposure)

    def _fixed_part(self, panel: Panel) -> Floats:
        return (
            self.coef_ @ self._means.added_to(panel).x
            + self.intercept_
            + self._offset(panel)
        )

    def _expected(self, panel: Panel) -> Floats:
        mean, spread = effect_moments(self, panel, self.unseen)
        return np.exp(self._fixed_part(panel) + mean + spread**2 / 2)

    def _cross_fitted(self, panel: Panel) -> Floats:
        index = self._fixed_part(panel)
        zeros = np.zeros(panel.n_rows)
        if self._posterior is None or self.mixing == "normal":
            mean, spread = cross_fitted_moments(
                self, panel, _terms, [index], panel.y, zeros, zeros
            )
            return np.exp(index + mean + spread**2 / 2)
        # A new entity's factor is (theta + counts) / (theta + means) on its other rows.
        rate = np.exp(index)
        codes = panel.entity.codes
        counts = self.theta_ + np.bincount(codes, panel.y)[codes] - panel.y
        means = self.theta_ + np.bincount(codes, rate)[codes] - rate
        seen = (self._posterior.find(panel.entity) >= 0)[codes]
        fitted = np.exp(effect_moments(self, panel, None)[0])
        return rate * np.where(seen, fitted, counts / means)


def _parts(
    index: Jet, y: Floats, offset: Floats, log_factorial: Floats
) -> tuple[Jet, ...]:
    """Return y log m - log y!, the mean m, and 0, as `GammaEffect` takes them."""
    return (index + offset) * y - log_factorial, jets.exp(index + offset), Jet(0.0)


def _terms(index: Jet, *data: Floats) -> Jet:
    """Return y log m - m - log y!, at the mean m."""
    own, mean, _ = _parts(index, *data)
    return own - mean


def _gamma_report(found: Solution) -> Report:
    """Report theta, and each entity's log((theta + counts) / (theta + means))."""
    if not found.random:
        return Report({"theta_": np.inf, "_posterior": None})
    shape = float(np.exp(found.theta[-1]))
    model = found.likelihood
    effects = np.log((shape + model.counts) / (shape + model.expected(found.theta)[0]))
    moments = np.array([effects, 0 * effects])
    return Report({"theta_": shape}) | posterior_report(
        found.panel, moments, (0.0, 0.0)
    )

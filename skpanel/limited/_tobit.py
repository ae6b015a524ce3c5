"""The tobit: pooled, heteroskedastic, or with a random effect."""

from collections.abc import Hashable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from sklearn.utils import Tags

from .._base import PanelEstimator, PanelRegressorMixin, PanelTags, store_parameters
from .._base.methods import marginal_effects_of_kind
from .._numerics.arrays import Floats
from .._numerics.likelihood import jets
from .._numerics.likelihood.jets import Jet
from .._panel import Panel, Roles
from .._panel.formulas.changes import changes_of
from .._panel.messages import show, warn
from .._panel.values import snapped
from .._steps import Fit
from .._steps.columns import marked
from .._steps.effects import Effect
from .._steps.fit import Report
from .._steps.likelihood.equations import (
    Equation,
    Equations,
    log_scale,
    scale_report,
    spread_of,
)
from .._steps.likelihood.index_margins import margins_report
from .._steps.likelihood.index_models import Solution, solve, with_normal_effect
from .._steps.likelihood.normality import normality_warnings
from .._steps.likelihood.random_effects import (
    cross_fitted_moments,
    effect_moments,
    normal_effect_report,
    random_roles,
    sigma_row,
)
from .._steps.mundlak import EntityMeans
from ..exceptions import PanelStructureWarning
from ._normal import LIMIT, bounds_of, moments, warn_of_piles


class Tobit(PanelRegressorMixin, PanelEstimator):
    """Regression for an outcome that is censored at known limits (Tobin, 1958).

    A latent outcome is ``x'b`` plus a normal error, and y is that outcome clipped to
    the limits (Verbeek, 2022, 6.3). The slopes are those of the latent outcome.
    ``predict`` returns the mean of y itself, and ``marginal_effects`` has four kinds.

    Parameters
    ----------
    lower, upper : float or None, default=0 and None
        The limits. A value beyond one counts as censored there, with a warning.
    random_effects : bool, default=False
        Whether each entity has a normal effect, as in `RandomEffectsClassifier`.
    mundlak : bool, default=False
        Whether to add the entity means of the regressors that vary, named ``x_mean``.
    scale : str or list of str, default=None
        The regressors in which the log of the error's standard deviation is linear.
    max_iter, tol
        As in `FixedEffectsClassifier`.
    formula, entity, time, freq, cov, missing, unseen
        As in `FixedEffects`. X may also be a cross-section without ids.

    Attributes
    ----------
    coef_, coef_names_, std_errors_, cov_, intercept_, intercept_std_error_, n_obs_
        As in `PooledOLS`.
    sigma_ : float
        The standard deviation of the error, where the ``scale`` regressors are zero.
        The summary gives its log.
    scale_coef_ : Series
        Their slopes, which the summary names ``log_sd:x``.
    sigma_u_, entity_effects_
        As in `RandomEffectsClassifier`.
    n_censored_ : int
        The rows at a limit.
    log_likelihood_, n_iter_
        As in `FixedEffectsClassifier`.
    converged_ : bool
        Whether the maximum was reached within ``max_iter`` steps.

    See Also
    --------
    skpanel.limited.TruncatedRegression
    skpanel.limited.Heckman

    References
    ----------
    Tobin (1958). Estimation of relationships for limited dependent variables.

    Verbeek (2022). Panel methods for finance.

    Examples
    --------
    >>> from skpanel import Tobit
    >>> from skpanel.datasets import load_gapminder
    >>> data = load_gapminder()
    >>> Tobit(upper=70).fit(data.X, data.y.clip(upper=70)).coef_.round(1)
    array([9.8])
    """

    _title = "Tobit"
    _rules = {"lower": LIMIT, "upper": LIMIT}
    _panel_tags = PanelTags(expects_ids=False)
    marginal_effects = marginal_effects_of_kind
    _means: EntityMeans | None = None
    _posterior: Effect | None = None
    _log_sigma: float | None = None
    lower: float | None
    upper: float | None
    random_effects: bool = False
    mundlak: bool = False
    scale: Any = None
    max_iter: int
    tol: float
    intercept_: float
    sigma_: float
    _bounds: tuple[float, float]

    def __init__(
        self,
        lower: float | None = 0,
        upper: float | None = None,
        random_effects: bool = False,
        mundlak: bool = False,
        scale: Any = None,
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
        tags.target_tags.positive_only = self.lower == 0
        return tags

    def _roles(self) -> Roles:
        return random_roles(self, self.random_effects)

    def _estimate(self, panel: Panel) -> Fit:
        bounds = bounds_of(self)
        means = EntityMeans.of(panel, self.mundlak)
        y, side = censor(panel, *bounds)

        # Two equations, the mean and the log of the spread, start at least squares.
        equations = Equations(means.added_to(panel))
        main = equations.linear(unit=spread_of(y))
        scale_columns = marked(panel, self.scale, "scale")
        scale = equations.linear(scale_columns)
        equations.start[-1] = equations.regress(main, y)

        found = solve(self, equations, censored_terms, y, side)
        if self.random_effects:
            found = with_normal_effect(self, found, sigma=0.7 * np.exp(found.theta[-1]))

        fit = found.fit(main.identified, partial(self._shown, found, main, scale))
        if scale_columns:  # a wild row would set the spread of all that are like it
            said = normality_warnings(main, y, side == 0, "leave scale= out")
            fit = replace(fit, warnings=[*fit.warnings, *said])
        kinds = partial(_marginal_moments, bounds)
        return fit.reporting(
            Report({"_bounds": bounds, "_means": means})
            | _censoring_report(side, scale.intercept(found.theta))
            | scale_report(scale, scale_columns, found.theta)
            | normal_effect_report(found)
            | margins_report(found, changes_of(panel), kinds, self.cov)
        )

    def _shown(
        self, found: Solution, main: Equation, scale: Equation, theta: Floats
    ) -> tuple[Floats, dict[str, Any]]:
        """Return the slopes, and the further rows of the summary, at any theta."""
        rows = {"Intercept": main.intercept(theta)}
        for name, sigma in sigma_row(found, theta).items():
            rows[f"log_{name}"] = np.log(sigma)
        name = "log_sigma_e" if self.random_effects else "log_sigma"
        rows[name] = scale.intercept(theta)
        return main.slopes(theta), rows | scale.named(theta, "log_sd", intercept=False)

    def _indexes(self, panel: Panel) -> list[Any]:
        """Return x'b, and the log of the error's standard deviation."""
        x = (panel if self._means is None else self._means.added_to(panel)).x
        log_sigma = np.log(self.sigma_) if self._log_sigma is None else self._log_sigma
        return [
            self.coef_ @ x + self.intercept_,
            log_sigma + log_scale(self, panel),
        ]

    def _censored_mean(self, indexes: list[Any], effect: Any) -> Floats:
        """Return the mean of y, given the mean and the deviation of a row's effect."""
        index, log_sd = indexes
        effect_mean, effect_sd = effect
        kinds = _marginal_moments(
            self._bounds, Jet(index + effect_mean), Jet(log_sd), effect_sd
        )
        return kinds["mean"].value.clip(*self._bounds)

    def _expected(self, panel: Panel) -> Floats:
        indexes = self._indexes(panel)
        return self._censored_mean(indexes, effect_moments(self, panel, self.unseen))

    def _cross_fitted(self, panel: Panel) -> Floats:
        indexes = self._indexes(panel)
        y = snapped(panel.y, *self._bounds)
        data = y.clip(*self._bounds), _side(y, *self._bounds)
        effect = cross_fitted_moments(self, panel, censored_terms, indexes, *data)
        return self._censored_mean(indexes, effect)


def _side(y: Floats, lower: float, upper: float) -> Floats:
    return 1.0 * (y >= upper) - (y <= lower)


def censor(panel: Panel, lower: float, upper: float) -> tuple[Floats, Floats]:
    """Return y within its limits, and its side: -1 or 1 at a limit, else 0."""
    name = show(panel.schema.outcome)
    y = snapped(panel.y, lower, upper)
    side = _side(y, lower, upper)
    if not lower < upper or side.all():
        raise ValueError(
            f"No value of {name} lies between lower={lower:g} and upper={upper:g} "
            f"(n_samples={len(y)}). Check the limits; for two classes use a classifier."
        )
    if beyond := np.count_nonzero((y < lower) | (y > upper)):
        warn(
            f"{beyond} value(s) of {name} lie beyond lower={lower:g} or "
            f"upper={upper:g}, and count as censored there. Check the limits.",
            PanelStructureWarning,
        )
    warn_of_piles(y, name, lower, upper)
    return y.clip(lower, upper), side


def censored_terms(index: Jet, log_sd: Jet, y: Floats, side: Floats) -> Jet:
    """Return the terms of Verbeek (2022, 6.50).

    With z = (y - x'b) / s, a row adds log phi(z) - log s if it is within the limits,
    and log Phi(-side z) if it is at one.
    """
    forms = [
        lambda z, log_sd, _: jets.log_phi(z) - log_sd,
        lambda z, _, side: jets.log_normal_cdf(z * -side),
    ]
    return jets.by_case(side != 0, forms, (y - index) * jets.exp(-log_sd), log_sd, side)


def _marginal_moments(
    bounds: tuple[float, float], index: Jet, log_sd: Jet, effect_sd: Any = 0.0
) -> dict[str, Jet]:
    """Return the `moments` with a normal effect integrated out: its variance adds."""
    log_total_sd = jets.log(jets.exp(log_sd * 2.0) + effect_sd * effect_sd) * 0.5
    return moments(index, log_total_sd, bounds)


def _censoring_report(side: Floats, log_sigma: float) -> Report:
    # It is the spread where the scale's columns are zero, perhaps far from any row.
    with np.errstate(over="ignore"):
        sigma = float(np.exp(log_sigma))
    count = np.count_nonzero(side)
    attributes = {"sigma_": sigma, "_log_sigma": log_sigma, "n_censored_": count}
    return Report(attributes, {"Censored": count, "Sigma": sigma})

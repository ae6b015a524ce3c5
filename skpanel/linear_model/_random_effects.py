"""Generalised least squares with a random entity effect."""

from collections.abc import Hashable
from dataclasses import replace
from typing import Any

import numpy as np

from .._base import PanelEstimator, PanelRegressorMixin, PanelTags, store_parameters
from .._base.parameters import one_of
from .._numerics.arrays import Floats, Ints
from .._numerics.least_squares import LinearFit
from .._panel import TIME, Panel, Roles
from .._steps import Demeaned, Fit
from .._steps.fit import Report
from .._steps.linear.components import Components, Decomposed, likeliest_variances
from .._steps.linear.period_dummies import with_period_dummies


class RandomEffects(PanelRegressorMixin, PanelEstimator):
    """Linear regression with an entity effect that is uncorrelated with X.

    The variances are those of Swamy and Arora (1972), in the unbalanced form of
    Baltagi and Chang (1994), as in plm. ``predict`` adds each entity's best
    linear prediction of its effect.

    Parameters
    ----------
    mundlak : bool, default=False
        Whether to add the entity means of the time-varying regressors, named
        ``x_mean``. The slopes then equal the within ones, and a Wald test of the
        means is a Hausman test that is valid under clustering.
    method : {"swamy-arora", "ml"}, default="swamy-arora"
        How the variances are estimated. ``"ml"`` maximises the normal likelihood, and
        gives ``log_likelihood_``; ``cov="iid"`` then has no small-sample factor.
    time_effects : bool, default=False
        Whether each period has its own fixed level. They average zero.
    formula, entity, time, freq, cov, missing, unseen
        As in `FixedEffects`.

    Attributes
    ----------
    coef_, coef_names_, std_errors_, cov_, intercept_, intercept_std_error_, n_obs_
        As in `PooledOLS`. Any means come last.
    sigma2_u_, sigma2_e_ : float
        The variances of the effect, floored at 0, and of the error.
    theta_ : Series
        The share of each entity's mean that is subtracted.
    entity_effects_ : Series
        The predicted effects, including what the means explain.
    time_effects_ : Series
        The period effects, if there are any.

    See Also
    --------
    skpanel.linear_model.PooledOLS
    skpanel.linear_model.FixedEffects
    skpanel.linear_model.BetweenOLS
    skpanel.linear_model.FirstDifferenceOLS
    skpanel.linear_model.HausmanTaylor

    References
    ----------
    Baltagi and Chang (1994). Incomplete panels: a comparative study of alternative
    estimators for the unbalanced one-way error component regression model.

    Swamy and Arora (1972). The exact finite sample properties of the estimators of
    coefficients in the error components regression models.

    Examples
    --------
    >>> from skpanel import RandomEffects
    >>> from skpanel.datasets import load_gapminder
    >>> data = load_gapminder()
    >>> RandomEffects(mundlak=True).fit(data.X, data.y).coef_names_.tolist()
    ['log_income', 'log_income_mean']
    """

    _title = "Random effects"
    _panel_tags = PanelTags(linear=True)
    _rules = {"method": one_of("swamy-arora", "ml")}
    mundlak: bool
    method: str = "swamy-arora"
    time_effects: bool = False

    def __init__(
        self,
        mundlak: bool = False,
        *,
        formula: str | None = None,
        method: str = "swamy-arora",
        time_effects: bool = False,
        entity: Hashable = None,
        time: Hashable = None,
        freq: Any = None,
        cov: Any = "cluster",
        missing: str = "drop",
        unseen: str = "mean",
    ) -> None:
        store_parameters(self, locals())

    def _roles(self) -> Roles:
        if self.time_effects:
            return Roles(["entity", "time"], [TIME])
        return Roles(["entity"], [])

    def _estimate(self, panel: Panel) -> Fit:
        if self.time_effects and panel.schema.has_ids:
            return with_period_dummies(self._gls, panel)
        return self._gls(panel)

    def _gls(self, panel: Panel) -> Fit:
        parts = Decomposed(panel)
        between, leverage = parts.between()
        sigma2_e, sigma2_u = _swamy_arora(parts, between, leverage)
        # The regressors whose entity means are added, in Mundlak's form.
        added = np.flatnonzero(parts.varies & between.identified & bool(self.mundlak))
        by_likelihood = self.method == "ml" and panel.schema.has_ids
        report = Report()
        if by_likelihood:
            sigma2_e, sigma2_u, value = likeliest_variances(parts, added)
            attributes = {"log_likelihood_": value, "_n_variances": 1, "_n_hidden": 2}
            report = Report(attributes, {"Log-likelihood": value})
        components = Components(parts, sigma2_e, sigma2_u)

        # GLS is least squares on the quasi-demeaned data.
        data = Demeaned(_quasi_demeaned(components, added), intercept=components.left)
        fit = data.fit(data.least_squares()).reporting(report)
        if by_likelihood and fit.scores is not None:
            fit.scores.dispersion = sigma2_e
        return components.added_to(fit, fit.coef[len(panel.x) :] @ parts.means[added])

    def _effect_names(self) -> list[str]:
        # A random effect controls for nothing.
        return replace(self._effects, entity=None).names


def _swamy_arora(
    parts: Decomposed, between: LinearFit, leverage: Floats
) -> tuple[float, float]:
    """Return the variances of e and u, from the within and the between regressions."""
    if not parts.panel.schema.has_ids:
        return 0.0, 0.0
    sigma2_e = parts.error_variance(parts.within.identified.sum())
    df = parts.n_entities - between.identified.sum() - 1
    if df <= 0:
        raise ValueError(
            f"{parts.n_entities} entities are too few to estimate the variance "
            "of their effects beside the slopes. Use FixedEffects."
        )
    sigma2_u = (between.ssr - df * sigma2_e) / (parts.weight_sums @ (1 - leverage))
    return sigma2_e, sigma2_u


def _quasi_demeaned(components: Components, added: Ints) -> Panel:
    """Subtract theta times the entity means; append those of ``added`` regressors."""
    parts = components.parts
    names = parts.panel.schema.names
    means = components.left * parts.means.take(parts.codes, axis=1)
    values = parts.deviations + means
    return parts.panel.with_values(
        np.vstack([values[:-1], means[added], values[-1]]),
        [*names, *(f"{names[k]}_mean" for k in added)],
    )

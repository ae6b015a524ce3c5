"""Random effects in which some regressors are correlated with the effect."""

from collections.abc import Hashable
from typing import Any

import numpy as np

from .._base import PanelEstimator, PanelRegressorMixin, PanelTags, store_parameters
from .._numerics.arrays import Bools, Floats
from .._numerics.iv.instrumental import Moments, orthonormal
from .._numerics.least_squares import LinearFit
from .._panel import Panel, Roles
from .._panel.messages import listing
from .._steps import Demeaned, Fit, Report
from .._steps.columns import mark
from .._steps.linear.components import Components, Decomposed


class HausmanTaylor(PanelRegressorMixin, PanelEstimator):
    """The estimator of Hausman and Taylor (1981).

    Unlike fixed effects it estimates the slopes of regressors that are constant
    within entities, even endogenous ones: the entity means of the exogenous
    time-varying regressors instrument them. Which regressors vary is read from
    the data. On unbalanced panels the variances follow Stata's ``xthtaylor``.

    Parameters
    ----------
    endog : str or list, default=None
        The regressors that may be correlated with the entity effect. Those among
        them that are constant must not outnumber the time-varying exogenous ones.
    formula, entity, time, freq, cov, missing, unseen
        As in `FixedEffects`.

    Attributes
    ----------
    coef_, coef_names_, std_errors_, cov_, intercept_, intercept_std_error_, n_obs_
        As in `PooledOLS`.
    sigma2_u_, sigma2_e_, theta_, entity_effects_
        As in `RandomEffects`.

    See Also
    --------
    skpanel.linear_model.RandomEffects
    skpanel.inference.hausman_test

    References
    ----------
    Hausman and Taylor (1981). Panel data and unobservable individual effects.

    Examples
    --------
    >>> from skpanel import HausmanTaylor
    >>> from skpanel.datasets import load_gapminder
    >>> data = load_gapminder()
    >>> X = data.X.assign(africa=data.frame["continent"].eq("Africa").to_numpy())
    >>> HausmanTaylor(endog="log_income").fit(X, data.y).coef_.round(1)
    array([ 9.8, -2.7])
    """

    _title = "Hausman-Taylor"
    _panel_tags = PanelTags(linear=True)
    endog: Any

    def __init__(
        self,
        endog: Any = None,
        *,
        formula: str | None = None,
        entity: Hashable = None,
        time: Hashable = None,
        freq: Any = None,
        cov: Any = "cluster",
        missing: str = "drop",
        unseen: str = "mean",
    ) -> None:
        store_parameters(self, locals())

    def _roles(self) -> Roles:
        return Roles(needs=["entity"])

    def _estimate(self, panel: Panel) -> Fit:
        parts = Decomposed(panel)
        endog = mark(panel.schema, self.endog, "endog")
        names = np.array(panel.schema.names, dtype=object)
        means = parts.means.take(parts.codes, axis=1)
        components = Components(parts, *_variances(parts, means, names, endog))
        left = components.left

        # 2SLS on the quasi-demeaned data. The instruments are the deviations of all
        # regressors, and the entity means of the exogenous ones.
        values = parts.deviations + left * means
        z = np.vstack([parts.deviations[:-1][parts.varies], left * means[:-1][~endog]])
        data, fit, design = _two_stage(panel, values[:-1], names, z, values[-1], left)
        data.panel.schema = panel.schema
        report = Report(facts={"Endogenous": listing(names[endog], 20) or "none"})
        return components.added_to(data.fit(fit, design)).reporting(report)

    def _effect_names(self) -> list[str]:
        return []  # a random effect controls for nothing


def _variances(
    parts: Decomposed, means: Floats, names: np.ndarray, endog: Bools
) -> tuple[float, float]:
    """Return the variances of e and u: from the within fit, and 2SLS on its effects."""
    panel = parts.panel
    if not panel.schema.has_ids:
        return 0.0, 0.0
    sigma2_e = parts.error_variance(0)
    effects = means[-1] - parts.within.coef @ means[:-1]
    constant = ~parts.varies
    fit = _two_stage(
        panel, panel.x[constant], names[constant], panel.x[~endog], effects, True
    )[1]
    residuals = np.bincount(parts.codes, fit.residuals) / np.bincount(parts.codes)
    return sigma2_e, float(np.mean(residuals**2 - sigma2_e / parts.weight_sums))


def _two_stage(
    panel: Panel,
    x: Floats,
    names: np.ndarray,
    z: Floats,
    y: Floats,
    intercept: bool | Floats,
) -> tuple[Demeaned, LinearFit, Floats]:
    """Return the centred data, 2SLS of y on x with instruments z, and its design."""
    data = Demeaned(panel.with_values(np.vstack([x, z, y]), names), intercept=intercept)
    n_x = len(x)
    x, z, y = data.panel.values[:n_x], data.panel.values[n_x:-1], data.panel.y
    identified = orthonormal(x, panel.weights, data.rank_tolerances[:n_x])[0]
    basis = orthonormal(z, panel.weights, data.rank_tolerances[n_x:-1])[1]
    moments = Moments(x[identified], y, basis, panel.weights, identified)
    if not moments.moved().all():
        raise ValueError(
            "The model is not identified: each regressor in endog= that is constant "
            "within entities needs its own exogenous regressor that varies both "
            "within and between them. Shorten endog=."
        )
    return data, *moments.solve()

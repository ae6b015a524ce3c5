"""Least squares with any number of known effects."""

from collections.abc import Hashable
from typing import Any

import numpy as np

from .._base.known import effect_terms, reading_effects
from .._base.linear import LinearModel, Partialled
from .._base.parameters import store_parameters
from .._numerics.arrays import Floats, blocks, explained, level_means, sum_of_squares
from .._numerics.least_squares import LinearFit, cross_products
from .._panel import Panel


class AbsorbingModel(LinearModel):
    """Base of the estimators that absorb known effects."""

    absorb: Any
    drop_singletons: bool

    def _reading(self) -> dict[str, Any]:
        return reading_effects(self)

    def _partial_out(self, panel: Panel) -> Partialled:
        terms = effect_terms(self, panel.schema.has_ids)
        return Partialled(panel, terms, drop_singletons=self.drop_singletons)


class FixedEffects(AbsorbingModel):
    """Linear regression with entity, period and any other known effects.

    The result equals least squares on dummies, on unbalanced and weighted panels
    too, without building them. With no effects it is pooled OLS with an intercept.

    Parameters
    ----------
    entity_effects : bool, default=True
        Whether each entity has its own level.
    time_effects : bool, default=False
        Whether each period has its own level.
    absorb : str, tuple or list, default=None
        Further effects. A tuple is an interaction, as in ``[("industry", "year")]``.
    entity, time : str or int, default=None
        The column or index level of each id; a position, for an array. By
        default, the first two levels of the MultiIndex of X, or else of y.
    freq : str or float, default=None
        With a frequency such as ``"Y"``, dates in the same year are one period.
        It also settles the calendar for HAC errors.
    drop_singletons : bool, default=True
        Whether to leave out, repeatedly, rows that are alone in a level. They
        change no slope, but inflate the counts of rows and clusters. Their
        effects are estimated either way, so ``predict`` knows them.
    cov : {"cluster", "iid", "robust"} or covariance object, default="cluster"
        The standard errors; by default clustered by entity. See
        :mod:`skpanel.covariance`.
    missing : {"drop", "raise"}, default="drop"
        What to do with rows that have a missing value.
    unseen : {"mean", "nan", "raise"}, default="mean"
        What ``predict`` does with a new level. ``"mean"`` uses the average
        effect, and warns.

    Attributes
    ----------
    coef_, coef_names_, std_errors_ : ndarray of shape (n_regressors,)
        The slopes, their names and their errors. A regressor that is absorbed or
        collinear has 0 and NaN.
    cov_ : ndarray of shape (n_regressors, n_regressors)
        The covariance of the slopes.
    intercept_ : float
        0 if there are effects. Otherwise its error is ``intercept_std_error_``.
    inference_df_ : float
        The degrees of freedom of the t tests and intervals.
    entity_effects_, time_effects_ : Series or None
        The effects. The first effect in the model carries the mean, and the
        others average zero. If the data fall into unconnected blocks, only sums
        of effects are identified.
    absorbed_effects_ : dict of Series
        The effects of each term in ``absorb``.
    r2_ : float
        The R² with the effects counted as explanation.
    r2_within_ : float
        The R² once all effects are removed.
    r2_between_, r2_overall_ : float
        The squared correlation of y with x'b, in entity means and in rows.
    n_obs_, sample_mask_, n_dropped_
        The number of rows used, which they are, and the others by reason.

    Examples
    --------
    >>> from skpanel import FixedEffects
    >>> from skpanel.datasets import load_gapminder
    >>> data = load_gapminder()
    >>> FixedEffects(time_effects=True).fit(data.X, data.y).coef_.round(2)
    array([1.45])
    """

    _title = "Fixed effects"

    def __init__(
        self,
        entity_effects: bool = True,
        time_effects: bool = False,
        absorb: Any = None,
        *,
        entity: Hashable = None,
        time: Hashable = None,
        freq: Any = None,
        drop_singletons: bool = True,
        cov: Any = "cluster",
        missing: str = "drop",
        unseen: str = "mean",
    ) -> None:
        store_parameters(self, locals())

    def _fit_panel(self, panel: Panel) -> None:
        y = panel.y.copy()
        data = self._partial_out(panel)
        fit = data.least_squares()
        self._store_fit(data, fit)
        self._store_effect_tables()
        self._title = "Fixed effects" if data.factors else "Pooled OLS (no effects)"
        if data.panel is not panel:
            y = y[self.sample_mask_[panel.rows]]
        self._store_r2(data.panel, y, fit)

    def _store_r2(self, panel: Panel, y: Floats, fit: LinearFit) -> None:
        # The residuals become x'b, in place unless a procedure still needs them.
        fitted = np.subtract(
            y, fit.residuals, out=None if self._probe else fit.residuals
        )
        for effect, factor in self._effects.pairs(panel):
            values = effect.values[0, effect.find(factor)]
            for rows in blocks(panel.n_rows):
                fitted[rows] -= values.take(factor.codes[rows])
        means = level_means(
            panel.entity.codes, [y, fitted], panel.weights, panel.entity.n_levels
        )[0]
        total, self.r2_overall_ = _spread_and_r2(y, fitted, panel.weights)
        self.r2_between_ = _spread_and_r2(means[0], means[1], None)[1]
        self.r2_ = explained(fit.ssr, total)
        self.r2_within_ = explained(fit.ssr, sum_of_squares(panel.y, panel.weights))
        self._facts["R2, with effects"] = self.r2_
        self._facts["R2, within"] = self.r2_within_
        self._facts["R2, between"] = self.r2_between_
        self._facts["R2, overall"] = self.r2_overall_


def _spread_and_r2(
    y: Floats, fitted: Floats, weights: Floats | None
) -> tuple[float, float]:
    """Centre both; return y's sum of squares, and the squared correlation."""
    for variable in (y, fitted):
        variable -= np.average(variable, weights=weights)
    first, second = sum_of_squares(y, weights), sum_of_squares(fitted, weights)
    both = cross_products(y[None], fitted[None], weights).item()
    varies = first > 0 and second > 1e-24 * first
    return first, both**2 / (first * second) if varies else np.nan

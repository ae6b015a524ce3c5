"""Least squares on first differences."""

from collections.abc import Hashable
from dataclasses import replace
from typing import Any

import numpy as np

from .._base import PanelTags, store_parameters
from .._base.parameters import integer
from .._numerics.arrays import Floats
from .._panel import ENTITY, TIME, Panel, Roles
from .._steps import Demeaned, Fit, effects_report
from .._steps.effects import Effect
from .._steps.linear.demeaned import ordinary_fit, with_effects_in_levels
from .._steps.linear.differences import differenced
from ._pooled import PooledOLS


class FirstDifferenceOLS(PooledOLS):
    """Least squares on the changes from one period to the next.

    Differences follow the calendar, and never span a gap. ``predict`` returns
    levels: x'b plus the effects in what that leaves of y.

    Parameters
    ----------
    fit_intercept : bool, default=False
        Whether the differences have an intercept, which is a trend in levels.
        ``predict`` does not extend it: a new period gets its average.
    length : int, default=1
        The number of periods over which changes are taken. Long differences suffer less
        from noise in the regressors.
    time_effects : bool, default=False
        Whether each period has its own effect. They absorb the intercept.
    formula, entity, time, freq, cov, missing, unseen
        As in `FixedEffects`.

    Attributes
    ----------
    coef_, coef_names_, std_errors_, cov_, intercept_, r2_
        As in `PooledOLS`, for the regression on differences.
    n_obs_ : int
        The number of differences.
    entity_effects_ : Series
        The level of each entity.

    See Also
    --------
    skpanel.linear_model.PooledOLS
    skpanel.linear_model.FixedEffects
    skpanel.linear_model.RandomEffects
    skpanel.linear_model.BetweenOLS

    References
    ----------
    Verbeek (2022). Panel methods for finance.

    Examples
    --------
    >>> from skpanel import FirstDifferenceOLS
    >>> from skpanel.datasets import load_gapminder
    >>> data = load_gapminder()
    >>> FirstDifferenceOLS().fit(data.X, data.y).n_obs_
    1562
    """

    _title = "First differences"
    _rules = {"length": integer(1)}
    length: int = 1
    _panel_tags = PanelTags(built_in=("entity",), linear=True, transformed=True)

    def __init__(
        self,
        *,
        formula: str | None = None,
        fit_intercept: bool = False,
        time_effects: bool = False,
        length: int = 1,
        entity: Hashable = None,
        time: Hashable = None,
        freq: Any = None,
        cov: Any = "cluster",
        missing: str = "drop",
        unseen: str = "mean",
    ) -> None:
        store_parameters(self, locals())

    def _roles(self) -> Roles:
        return Roles()

    def _estimate(self, panel: Panel) -> Fit:
        if not panel.schema.has_ids:
            return ordinary_fit(Demeaned(panel))
        terms = [TIME] if self.time_effects else []
        changes = differenced(panel, next(panel.lag_rows([self.length])))
        data = Demeaned(changes, terms, bool(self.fit_intercept))
        fit = ordinary_fit(data)

        # Back to levels, where the differences' intercept is a trend.
        intercept = data.constant.intercept(fit.coef) if data.constant else 0.0
        slope = intercept / self.length
        trend = slope * panel.period_numbers()
        panel.y[:] -= trend[panel.time.codes]
        fit = with_effects_in_levels(fit, panel, [ENTITY, *terms])
        if not slope:
            return fit
        weight_sums = np.bincount(panel.time.codes, panel.weights)
        effects = replace(
            fit.effects, time=Effect.of(panel.time, trend[None], weight_sums)
        )
        report = effects_report(effects, fit.effects.names)
        return replace(fit, effects=effects).reporting(report)

    def _effect_names(self) -> list[str]:
        # A trend is stored as period effects, but does not control for the periods.
        count = 2 if self._stated(self._schema).time_effects else 1
        return super()._effect_names()[:count]

    def _slope_part(self, panel: Panel) -> Floats:
        if not panel.schema.has_ids:
            return super()._slope_part(panel)
        return (self.coef_ @ panel.x)[None]

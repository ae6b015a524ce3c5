"""First differences, with one instrument for the lagged outcome."""

from collections.abc import Hashable
from dataclasses import replace
from typing import Any

import numpy as np

from .._base import PanelEstimator, PanelRegressorMixin, PanelTags, store_parameters
from .._base.parameters import one_of
from .._numerics.arrays import take_or_nan
from .._panel import ENTITY, TIME, Panel
from .._panel.messages import show
from .._steps import Demeaned, Fit
from .._steps.lagged_outcome import outcome_shifts
from .._steps.linear.demeaned import pooled_fit, with_effects_in_levels
from .._steps.linear.differences import differenced
from .._steps.linear.two_stage import TwoStage
from .._steps.shifts import follows_by_one
from ._collinear import distinct_columns, rounding_tolerances
from ._lags import (
    cross_fit_forward,
    dynamics_report,
    forecast,
    history_report,
    parent_columns,
    require_periods,
    with_lags,
)
from ._roles import lag_polynomial, repeats_built_lags


class AndersonHsiao(PanelRegressorMixin, PanelEstimator):
    """A model with one lag of y, by the IV estimator of Anderson and Hsiao (1981).

    First differences remove the entity effects, and y two periods back instruments
    the differenced lag. The errors must not be serially correlated, and the
    regressors must be strictly exogenous. The lag is built by the calendar.

    Parameters
    ----------
    instrument : {"level", "difference"}, default="level"
        That outcome's level, which needs three periods in a row; or its
        difference, which needs four and is usually weaker.
    time_effects : bool, default=False
        Whether each period has its own effect.
    formula, entity, time, freq, cov, missing, unseen
        As in `FixedEffects`.

    Attributes
    ----------
    coef_, coef_names_, std_errors_, cov_, long_run_, half_life_, n_obs_
        As in `DynamicPanelGMM`.
    first_stage_ : DataFrame
        As in `FixedEffectsIV`.

    See Also
    --------
    skpanel.dynamic.DynamicPanelGMM
    skpanel.dynamic.LongDifference
    skpanel.dynamic.RecursiveDemeaningIV

    References
    ----------
    Anderson and Hsiao (1981). Estimation of dynamic models with error components.

    Examples
    --------
    >>> from skpanel import AndersonHsiao
    >>> from skpanel.datasets import make_dynamic_panel
    >>> data = make_dynamic_panel(5000, random_state=0)
    >>> AndersonHsiao().fit(data.X, data.y).coef_.round(1)
    array([0.5, 1. ])
    """

    _title = "Anderson-Hsiao"
    _rules = {"instrument": one_of("level", "difference")}
    _panel_tags = PanelTags(
        built_in=("entity",),
        linear=True,
        instrumented=True,
        lagged=True,
        keeps_incomplete=True,
    )
    _index = forecast
    _cross_fit = cross_fit_forward
    lags = 1
    instrument: str
    time_effects: bool

    def __init__(
        self,
        instrument: str = "level",
        *,
        formula: str | None = None,
        time_effects: bool = False,
        entity: Hashable = None,
        time: Hashable = None,
        freq: Any = None,
        cov: Any = "cluster",
        missing: str = "drop",
        unseen: str = "mean",
    ) -> None:
        store_parameters(self, locals())

    def _estimate(self, panel: Panel) -> Fit:
        history, outcome = history_report(panel, 1), panel.schema.outcome
        if not panel.schema.has_ids:
            return pooled_fit(panel).reporting(history)
        # The lag of y, and its instrument from two periods back.
        wide = with_lags(panel, 1)
        second, third = (take_or_nan(panel.y, rows) for rows in panel.lag_rows([2, 3]))
        instrument = wide.restore(
            second if self.instrument == "level" else second - third
        )
        levels, needed = (
            wide.complete("missing or without lags"),
            3 + (self.instrument != "level"),
        )
        require_periods(
            (next(levels.lag_rows([1])) >= 0) & ~np.isnan(instrument[levels.rows]),
            needed,
        )
        names, follows = wide.schema.names, follows_by_one(wide, wide.periods())
        shifts = outcome_shifts(wide, follows, 1, outcome)
        repeated = repeats_built_lags(shifts, 1, len(names))
        for k, found in shifts.items():
            # The difference of an older lag is free of the differenced error.
            if not repeated[k] and (1 in found or names[k] == names[0]):
                raise ValueError(
                    f"{show(names[k])} is made from the last outcome, so it is not "
                    "strictly exogenous. Drop the column, or use DynamicPanelGMM."
                )

        # 2SLS on first differences, which are free of the entity effects.
        rows = differenced(levels)
        rows.x[repeated] = 0.0
        rows.values = np.insert(rows.values, -1, instrument[rows.rows], axis=0)
        data = Demeaned(
            rows.complete("without the instrument"),
            [TIME] * self.time_effects,
            False,
        )
        endog = np.arange(len(wide.x)) == 0
        x, weights = data.panel.x, data.panel.weights
        total_weight = x.shape[1] if weights is None else weights.sum()
        rank_tolerances = np.maximum(
            data.rank_tolerances[: len(x)], rounding_tolerances(levels.x, total_weight)
        )
        x[~distinct_columns(x, weights, rank_tolerances, endog)] = 0.0
        stages = TwoStage(
            data.panel, data.rank_tolerances, endog, data.scores, self.cov
        )
        fit = replace(data.fit(stages.fit, stages.design), stages=stages).inferred(
            self.cov
        )
        fit = with_effects_in_levels(fit, levels, [ENTITY, *[TIME] * self.time_effects])
        shares = lag_polynomial(shifts, 1, len(names))
        dynamics = dynamics_report(fit, parent_columns(wide, 1), shares)
        return fit.reporting(history | stages.report([f"{outcome}_lag2"]) | dynamics)

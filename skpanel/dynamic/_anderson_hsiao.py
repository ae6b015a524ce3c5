"""First differences, with one instrument for the lagged outcome."""

from collections.abc import Hashable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from .._base import PanelEstimator, PanelRegressorMixin, PanelTags, store_parameters
from .._base.parameters import one_of
from .._numerics.arrays import Bools, Floats, take_or_nan
from .._panel import ENTITY, TIME, Panel
from .._panel.messages import show
from .._panel.terms import Term
from .._steps import Demeaned, Fit
from .._steps.lagged_outcome import outcome_shifts
from .._steps.linear.demeaned import pooled_fit, with_effects_in_levels
from .._steps.linear.differences import differenced
from .._steps.linear.two_stage import TwoStage
from .._steps.shifts import Shifts, follows_by_one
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
        history = history_report(panel, 1)
        if not panel.schema.has_ids:
            return pooled_fit(panel).reporting(history)
        outcome = panel.schema.outcome
        wide = with_lags(panel, 1)
        instrument = wide.restore(_instrument(panel, self.instrument))
        levels = wide.complete("missing or without lags")
        usable = (next(levels.lag_rows([1])) >= 0) & ~np.isnan(instrument[levels.rows])
        require_periods(usable, 3 if self.instrument == "level" else 4)
        shifts = outcome_shifts(wide, follows_by_one(wide, wide.periods()), 1, outcome)
        repeated = repeats_built_lags(shifts, 1, len(wide.x))
        _refuse_last_outcome(wide.schema.names, shifts, repeated)

        # 2SLS on first differences, which are free of the entity effects.
        terms = [TIME] if self.time_effects else []
        data = _differences(levels, instrument, repeated, terms)
        endog = np.arange(len(wide.x)) == 0
        _zero_collinear(data, levels, endog)
        stages = TwoStage(
            data.panel, data.rank_tolerances, endog, data.scores, self.cov
        )
        fit = replace(data.fit(stages.fit, stages.design), stages=stages)
        fit = with_effects_in_levels(fit.inferred(self.cov), levels, [ENTITY, *terms])
        shares = lag_polynomial(shifts, 1, len(wide.x))
        dynamics = dynamics_report(fit, parent_columns(wide, 1), shares)
        return fit.reporting(history | stages.report([f"{outcome}_lag2"]) | dynamics)


def _instrument(panel: Panel, kind: str) -> Floats:
    """Return y two periods back, as a level or as a difference."""
    second, third = (take_or_nan(panel.y, rows) for rows in panel.lag_rows([2, 3]))
    return second if kind == "level" else second - third


def _refuse_last_outcome(
    names: Sequence[str], shifts: dict[int, Shifts], repeated: Bools
) -> None:
    """Refuse a regressor that holds the last outcome, unless it repeats the lag."""
    for k, lags in shifts.items():
        # The difference of an older lag is free of the differenced error.
        if not repeated[k] and (1 in lags or names[k] == names[0]):
            raise ValueError(
                f"{show(names[k])} is made from the last outcome, so it is not "
                "strictly exogenous. Drop the column, or use DynamicPanelGMM."
            )


def _differences(
    levels: Panel, instrument: Floats, repeated: Bools, terms: Sequence[Term]
) -> Demeaned:
    """Return the first differences beside the instrument, free of the ``terms``."""
    rows = differenced(levels)
    rows.x[repeated] = 0.0
    rows.values = np.insert(rows.values, -1, instrument[rows.rows], axis=0)
    return Demeaned(rows.complete("without the instrument"), terms, intercept=False)


def _zero_collinear(data: Demeaned, levels: Panel, endog: Bools) -> None:
    """Set to zero the regressors that add nothing beyond the rounding of the levels."""
    x, weights = data.panel.x, data.panel.weights
    total_weight = x.shape[1] if weights is None else weights.sum()
    rank_tolerances = np.maximum(
        data.rank_tolerances[: len(x)], rounding_tolerances(levels.x, total_weight)
    )
    x[~distinct_columns(x, weights, rank_tolerances, endog)] = 0.0

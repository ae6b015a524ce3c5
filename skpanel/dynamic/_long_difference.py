"""Long differences for a persistent outcome."""

from collections.abc import Hashable
from dataclasses import replace
from typing import Any

import numpy as np

from .._base import PanelEstimator, PanelRegressorMixin, PanelTags, store_parameters
from .._base.parameters import NONE, integer
from .._numerics.arrays import Floats, take_or_nan
from .._numerics.least_squares import least_squares
from .._panel import ENTITY, TIME, Panel
from .._panel.messages import NotConvergedWarning, listing, warn
from .._steps import Demeaned, Fit
from .._steps.fit import ONE_STEP, Report, iterations_report
from .._steps.lagged_outcome import outcome_shifts
from .._steps.linear.demeaned import pooled_fit, with_effects_in_levels
from .._steps.linear.differences import differenced
from .._steps.linear.two_stage import TwoStage
from .._steps.shifts import follows_by_one
from ._lags import (
    cross_fit_forward,
    dynamics_report,
    forecast,
    history_report,
    parent_columns,
    require_periods,
    with_lags,
)
from ._roles import lag_polynomial


class LongDifference(PanelRegressorMixin, PanelEstimator):
    """One lag of y, from long changes (Hahn, Hausman and Kuersteiner, 2007).

    When y is very persistent, its past says little of one period's change, and
    `DynamicPanelGMM` has weak instruments (Verbeek, 2022, 5.4.5). Here y before the
    change instruments a long one. Then the residuals of the periods between join the
    instruments, until the estimate settles. The errors must not be serially correlated,
    and the regressors must be strictly exogenous.

    Parameters
    ----------
    length : int, default=None
        The periods that a change spans; by default the most that half the entities
        allow.
    time_effects : bool, default=False
        Whether each period has its own level.
    max_iter, tol
        The most rounds, and the change in the lag's slope at which they stop.
    formula, entity, time, freq, cov, missing, unseen
        As in `FixedEffects`.

    Attributes
    ----------
    coef_, coef_names_, std_errors_, cov_, long_run_, half_life_, half_life_std_error_
        As in `AndersonHsiao`. The errors count that the instruments are estimated.
    length_ : int
        The length used.

    See Also
    --------
    skpanel.dynamic.DynamicPanelGMM
    skpanel.dynamic.AndersonHsiao
    skpanel.dynamic.RecursiveDemeaningIV

    References
    ----------
    Hahn, Hausman and Kuersteiner (2007). Long difference instrumental variables
    estimation for dynamic panel models with fixed effects.

    Verbeek (2022). Panel methods for finance.

    Examples
    --------
    >>> from skpanel import LongDifference
    >>> from skpanel.datasets import make_dynamic_panel
    >>> data = make_dynamic_panel(2000, 8, random_state=0)
    >>> LongDifference().fit(data.X, data.y).coef_[0].round(1).item()
    0.5
    """

    _title = "Long differences"
    _rules = {"length": NONE | integer(1, 1000)}
    _panel_tags = PanelTags(
        linear=True,
        instrumented=True,
        lagged=True,
        keeps_incomplete=True,
        built_in=("entity",),
    )
    _index = forecast
    _cross_fit = cross_fit_forward
    length: int | None
    time_effects: bool
    max_iter: int
    tol: float

    def __init__(
        self,
        length: int | None = None,
        *,
        formula: str | None = None,
        time_effects: bool = False,
        max_iter: int = 1000,
        tol: float = 1e-7,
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
            return pooled_fit(panel).reporting(history | ONE_STEP)
        wide, terms = with_lags(panel, 1), [TIME] * self.time_effects
        shifts = outcome_shifts(
            wide, follows_by_one(wide, wide.periods()), 1, panel.schema.outcome
        )
        if shifts:
            raise ValueError(
                f"{listing(wide.schema.names[k] for k in shifts)}: made from lags of "
                "the outcome, so not strictly exogenous. Drop it, or use "
                "DynamicPanelGMM."
            )
        levels = wide.complete("missing or without lags")
        require_periods(levels.follows(), 3)
        length = self.length or max(
            int(np.median(np.bincount(levels.entity.codes))) - 1, 1
        )
        *between, before = levels.lag_rows(range(1, length + 1))
        require_periods(before >= 0, length + 2)
        rows, has = differenced(levels, before), before >= 0
        centred = Demeaned(levels.copy(), terms, drop_singletons=False).panel.values
        # Each instrument is a combination of the variables in another row; 0 if it is
        # absent.
        earlier = np.reshape(
            [np.nan_to_num(take_or_nan(centred, at[has])) for at in between],
            (-1, len(centred), rows.n_rows),
        )
        first, endog = centred[0, before[has]], np.arange(len(levels.x)) == 0
        coef, residuals = None, np.zeros((0, rows.n_rows))
        converged = True
        for n_iter in range(1, self.max_iter + 1):  # noqa: B007
            values = np.vstack([rows.x, first, residuals, rows.y])
            data = Demeaned(replace(rows, values=values), terms, False, False)
            stages = TwoStage(
                data.panel, data.rank_tolerances, endog, data.scores, self.cov
            )
            if coef is not None and abs(stages.fit.coef[0] - coef[0]) <= self.tol:
                break
            # Half steps, since the full ones may swing about the solution.
            coef = stages.fit.coef if coef is None else (coef + stages.fit.coef) / 2
            residuals = np.append(-coef, 1.0) @ earlier
        else:
            converged = False
            warn(
                f"The instruments did not converge in max_iter={self.max_iter} rounds. "
                "Raise max_iter, or change length.",
                NotConvergedWarning,
            )
        fit = _with_estimated_instruments(data, stages, earlier).inferred(self.cov)
        fit = with_effects_in_levels(fit, levels, [ENTITY, *terms])
        dynamics = dynamics_report(
            fit, parent_columns(wide, 1), lag_polynomial({}, 1, len(endog))
        )
        return fit.reporting(
            history
            | dynamics
            | Report({"length_": length}, {"Length": length})
            | iterations_report(n_iter, converged)
        )


def _with_estimated_instruments(
    data: Demeaned, stages: TwoStage, earlier: Floats
) -> Fit:
    """Add to the scores' derivative the part that comes through the residuals in z."""
    panel, solved, n_x = data.panel, stages.fit, len(data.panel.x)
    given = np.vstack([panel.values[1:-1], panel.x[0]])
    loadings = least_squares(given, panel.weights, data.rank_tolerances[1:-1]).coef[
        n_x:
    ]
    weighted = solved.residuals * (1.0 if panel.weights is None else panel.weights)
    extra = np.zeros(solved.bread.shape)
    extra[0] = (loadings @ (earlier[: len(loadings), :-1] @ weighted))[
        solved.identified
    ]
    correction = np.linalg.inv(np.eye(len(extra)) + solved.bread @ extra)
    fit = data.fit(solved, stages.design)
    assert fit.scores is not None
    return replace(
        fit, scores=replace(fit.scores, to_reported=correction, dispersion=None)
    )

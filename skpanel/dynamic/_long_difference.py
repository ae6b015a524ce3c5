"""Long differences for a persistent outcome."""

from collections.abc import Hashable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from .._base import PanelEstimator, PanelRegressorMixin, PanelTags, store_parameters
from .._base.parameters import NONE, integer
from .._numerics.arrays import Floats, take_or_nan
from .._numerics.least_squares import least_squares
from .._panel import ENTITY, TIME, Panel
from .._panel.messages import NotConvergedWarning, listing, warn
from .._panel.terms import Term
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

_MOST_RESIDUALS = 100  # that serve as instruments, evenly spread over a longer change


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
        As in `AndersonHsiao`. The standard errors count that the instruments are
        estimated.
    length_ : int
        The length used.
    converged_ : bool
        Whether the lag's slope settled within ``max_iter`` rounds.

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
        wide = with_lags(panel, 1)
        _refuse_lagged_outcomes(wide)
        levels = wide.complete("missing or without lags")
        require_periods(levels.follows(), 3)
        length = self.length or _default_length(levels)
        terms = [TIME] if self.time_effects else []

        changes = _long_changes(levels, length, terms)
        data, stages, iterations = _iterate(self, changes, terms)
        fit = _with_estimated_instruments(data, stages, changes.between)
        fit = with_effects_in_levels(fit.inferred(self.cov), levels, [ENTITY, *terms])
        shares = lag_polynomial({}, 1, len(levels.x))
        return fit.reporting(
            history
            | dynamics_report(fit, parent_columns(wide, 1), shares)
            | Report({"length_": length}, {"Length": length})
            | iterations
        )


class _LongChanges(NamedTuple):
    """The long differences, and what their instruments are made from."""

    rows: Panel
    initial: Floats  # y before the change
    between: Floats  # periods within the change, by variables, by rows; 0 if absent


def _refuse_lagged_outcomes(wide: Panel) -> None:
    """Refuse a regressor that is made from lags of y, other than the built one."""
    follows = follows_by_one(wide, wide.periods())
    if shifts := outcome_shifts(wide, follows, 1, wide.schema.outcome):
        raise ValueError(
            f"{listing(wide.schema.names[k] for k in shifts)}: made from lags of "
            "the outcome, so not strictly exogenous. Drop it, or use "
            "DynamicPanelGMM."
        )


def _default_length(levels: Panel) -> int:
    """Return the longest change that the median entity allows."""
    return max(int(np.median(np.bincount(levels.entity.codes))) - 1, 1)


def _long_changes(levels: Panel, length: int, terms: Sequence[Term]) -> _LongChanges:
    """Take differences over ``length`` periods, and gather the levels on the way."""
    (before,) = levels.lag_rows([length])
    spread = np.linspace(1, length - 1, min(length - 1, _MOST_RESIDUALS))
    within = levels.lag_rows(np.rint(spread).astype(int).tolist())
    usable = before >= 0
    require_periods(usable, length + 2)
    rows = differenced(levels, before)
    centred = Demeaned(levels.copy(), terms, drop_singletons=False).panel.values
    between = np.reshape(
        [np.nan_to_num(take_or_nan(centred, at[usable])) for at in within],
        (-1, len(centred), rows.n_rows),
    )
    return _LongChanges(rows, centred[0, before[usable]], between)


def _iterate(
    model: LongDifference, changes: _LongChanges, terms: Sequence[Term]
) -> tuple[Demeaned, TwoStage, Report]:
    """Repeat 2SLS, with the last residuals as instruments, until the slope settles."""
    rows = changes.rows
    endog = np.arange(len(rows.x)) == 0
    coef = None
    residuals = np.zeros((0, rows.n_rows))
    for n_iter in range(1, model.max_iter + 1):
        values = np.vstack([rows.x, changes.initial, residuals, rows.y])
        data = Demeaned(
            replace(rows, values=values), terms, intercept=False, drop_singletons=False
        )
        stages = TwoStage(
            data.panel, data.rank_tolerances, endog, data.scores, model.cov
        )
        if coef is not None and abs(stages.fit.coef[0] - coef[0]) <= model.tol:
            return data, stages, iterations_report(n_iter, True)
        # Half steps, since the full ones may swing about the solution.
        coef = stages.fit.coef if coef is None else (coef + stages.fit.coef) / 2
        residuals = np.append(-coef, 1.0) @ changes.between
    warn(
        f"The instruments did not converge in max_iter={model.max_iter} rounds. "
        "Raise max_iter, or change length.",
        NotConvergedWarning,
    )
    return data, stages, iterations_report(n_iter, False)


def _with_estimated_instruments(
    data: Demeaned, stages: TwoStage, between: Floats
) -> Fit:
    """Add to the scores' derivative the part that comes through the residuals in z."""
    panel = data.panel
    solved = stages.fit
    # The first stage: the lag of y on the other regressors, then the instruments.
    values = np.vstack([panel.values[1:-1], panel.x[0]])
    first_stage = least_squares(values, panel.weights, data.rank_tolerances[1:-1]).coef
    loadings = first_stage[len(panel.x) :]  # on the residuals
    weighted = solved.residuals * (1.0 if panel.weights is None else panel.weights)
    derivative = loadings @ (between[: len(loadings), :-1] @ weighted)
    extra = np.zeros(solved.bread.shape)
    extra[0] = derivative[solved.identified]
    correction = np.linalg.inv(np.eye(len(extra)) + solved.bread @ extra)
    fit = data.fit(solved, stages.design)
    assert fit.scores is not None
    return replace(
        fit, scores=replace(fit.scores, to_reported=correction, dispersion=None)
    )

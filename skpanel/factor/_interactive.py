"""Interactive fixed effects."""

from collections.abc import Hashable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from sklearn.utils import check_random_state

from .._base import (
    PanelEstimator,
    PanelRegressorMixin,
    PanelTags,
    factor_methods,
    store_parameters,
)
from .._base.parameters import FLAG, integer
from .._numerics.interactive import Interactive, State, normalised
from .._numerics.least_squares import least_squares
from .._panel import ENTITY, TIME, Panel
from .._panel.messages import NotConvergedWarning, warn
from .._panel.suspects import check_shared_periods
from .._steps import Demeaned, Fit, Parameters, Report, effects_report
from .._steps.effects import FittedEffects
from .._steps.factors import FactorEffects, effect_of, sides_of
from .._steps.fit import ONE_STEP, iterations_report
from .._steps.linear.demeaned import ordinary_fit
from ..covariance._contract import Scores

_MOST_STARTS = 10_000


class InteractiveFixedEffects(PanelRegressorMixin, PanelEstimator):
    r"""Linear regression with unobserved factors, by least squares (Bai, 2009).

    The model is :math:`y_{it} = x_{it}'b + a_i + \lambda_i'f_t + e_{it}`, and the
    regressors may move with both the loadings and the factors. It needs many entities
    and many periods. Unbalanced and weighted panels are fitted on the rows they have.

    Parameters
    ----------
    n_factors : int, default=1
        The number of factors. With 0 it is `FixedEffects`.
    entity_effects : bool, default=True
        Whether each entity has an additive effect.
    time_effects : bool, default=False
        Whether each period has one. With neither, there is no intercept.
    bias_correction : bool, default=False
        Whether to remove the bias from error variances that differ by entity or by
        period. It does not remove that from serial correlation or a lagged outcome.
    n_init : int, default=10
        The number of starts, since the objective has local minima; at most 10,000.
    max_iter : int, default=2000
        The most steps of the best start.
    tol : float, default=1e-9
        Stop when a step moves the residuals by no more than this share of the size
        of y, less its additive effects.
    entity, time, freq, cov, missing, unseen, random_state
        As in `GroupFixedEffects`. The errors count the estimation of the factors.
    formula : str, default=None
        As in `FixedEffects`.

    Attributes
    ----------
    coef_, coef_names_, std_errors_, cov_, n_obs_, entity_effects_, time_effects_
        As in `FixedEffects`.
    factors_ : DataFrame
        Periods by factors, orthogonal and with mean squares of one, strongest first.
    loadings_ : DataFrame
        Entities by factors.
    objective_ : float
        The least weighted sum of squared residuals, before any bias correction.
    n_iter_ : int
        The steps that finished the best start.

    See Also
    --------
    skpanel.grouped.GroupFixedEffects
    skpanel.grouped.GroupFixedEffectsCV
    skpanel.grouped.MixtureGroupEffects
    skpanel.linear_model.FixedEffects
    skpanel.factor.CommonCorrelatedEffects

    References
    ----------
    Bai (2009). Panel data models with interactive fixed effects.

    Examples
    --------
    >>> from skpanel import InteractiveFixedEffects
    >>> from skpanel.datasets import make_grouped_panel
    >>> data = make_grouped_panel(300, 20, 3, c_theta=3, random_state=0)
    >>> model = InteractiveFixedEffects(3, random_state=0).fit(data.X, data.y)
    >>> model.coef_.round(1)
    array([1., 2.])
    """

    _title = "Interactive fixed effects"
    _rules = {
        "n_factors": integer(0),
        "n_init": integer(1, _MOST_STARTS),
        "bias_correction": FLAG,
    }
    _panel_tags = PanelTags(linear=True)
    _factor_effects: FactorEffects | None = None
    _index, _cross_fitted = factor_methods.index, factor_methods.cross_fitted
    n_factors: int
    entity_effects: bool
    time_effects: bool
    bias_correction: bool
    n_init: int
    max_iter: int
    tol: float
    random_state: Any

    def __init__(
        self,
        n_factors: int = 1,
        entity_effects: bool = True,
        time_effects: bool = False,
        *,
        formula: str | None = None,
        bias_correction: bool = False,
        entity: Hashable = None,
        time: Hashable = None,
        freq: Any = None,
        n_init: int = 10,
        max_iter: int = 2000,
        tol: float = 1e-9,
        cov: Any = "cluster",
        missing: str = "drop",
        unseen: str = "mean",
        random_state: Any = None,
    ) -> None:
        store_parameters(self, locals())

    def _estimate(self, panel: Panel) -> Fit:
        if not panel.schema.has_ids:
            return ordinary_fit(Demeaned(panel)).reporting(ONE_STEP)
        check_shared_periods(panel)
        flags, count = (
            (bool(self.entity_effects), bool(self.time_effects)),
            self.n_factors,
        )
        spare = _spare_rows(panel, count, flags)
        terms = [term for term, flag in zip((ENTITY, TIME), flags, strict=True) if flag]
        data = Demeaned(panel, terms, intercept=False, drop_singletons=False)
        problem = Interactive(
            panel.values, sides_of(panel), flags, data.rank_tolerances
        )
        limits = self.n_init if count else 1, self.max_iter, self.tol
        state, losses = problem.solve(
            count, *limits, check_random_state(self.random_state)
        )
        state = normalised(state, flags)

        # The errors come from the regressors, less what the effects could mimic.
        design, slopes, projected = problem.project(state)
        converged = state.converged and projected
        if not converged:
            warn(
                f"The factors did not converge in max_iter={self.max_iter} steps. "
                "Raise max_iter, lower n_factors, or drop the entities with few rows.",
                NotConvergedWarning,
            )
        residuals = problem.residuals(state)
        free = replace(
            panel, values=np.vstack([design, state.coef @ design + residuals])
        )
        ols = least_squares(free.values, panel.weights, data.rank_tolerances[:-1])
        coef, scores = state.coef * ols.identified, Scores.of(ols, free, data.factors)
        if count:  # the count of Stata's xtife
            scores.n_loadings = count * panel.entity.n_levels - any(flags)
            scores.n_shared = count * (panel.time.n_levels - count)
        if self.bias_correction and count:
            shift = problem.score_bias(state, slopes)[ols.identified]
            coef[ols.identified] += ols.bread @ shift
            free.y[:] = coef @ design + residuals
            state = normalised(problem.given(state, coef, *limits[1:]), flags)

        effects, report = _effects(data, state, residuals, spare)
        at_best = np.count_nonzero(losses <= losses.min() * (1 + 1e-4))
        facts = {
            "Factors": count,
            "Starts at the best": f"{at_best} of {len(losses)}",
            "Sum of squares": state.ssr,
            "Bias correction": "heteroskedasticity" if self.bias_correction else None,
        }
        report |= Report({"objective_": state.ssr}, facts)
        report |= iterations_report(state.n_iter, converged)
        return Fit(free, Parameters(coef, ols.identified), scores, effects, report)


def _spare_rows(panel: Panel, count: int, flags: tuple[bool, bool]) -> int:
    """Return the rows that the effects leave; refuse factors that fit everything."""
    n, t = panel.entity.n_levels, panel.time.n_levels
    sizes = np.minimum(np.bincount(panel.entity.codes), count + flags[0]).sum()
    spare = panel.n_rows - sizes - (count + flags[1]) * (t - count - flags[0])
    if count >= min(n - flags[1], t - flags[0]) or spare <= 0:
        raise ValueError(
            f"n_factors={count} and the additive effects exactly fit the "
            f"n_samples={panel.n_rows} rows of {n} entities and {t} periods. Lower "
            "n_factors."
        )
    return int(spare)


def _effects(
    data: Demeaned, state: State, residuals: np.ndarray, spare: int
) -> tuple[FittedEffects, Report]:
    """Return the additive effects, with those removed at first, and all the tables."""
    panel, combination = data.panel, np.append(-state.coef, 1.0)
    ids, removed = (panel.entity, panel.time), (data.effects.entity, data.effects.time)
    levels, shocks = (
        own if effect is None else own + combination @ effect.values[:, :-1]
        for own, effect in zip(state.additive, removed, strict=True)
    )
    if all(removed):  # the entities carry the mean
        levels, shocks = levels + shocks.mean(), shocks - shocks.mean()
    effects = FittedEffects(
        removed[0] and effect_of(panel.entity, levels[:, None]),
        removed[1] and effect_of(panel.time, shocks[:, None]),
    )
    loadings, factors = state.interactive
    whole = FactorEffects.of(
        panel,
        np.column_stack([levels, np.ones(len(levels)), loadings]),
        np.column_stack([np.ones(len(shocks)), shocks, factors]),
        residuals,
        spare,
    )
    columns = pd.RangeIndex(factors.shape[1], name="factor")
    tables = {
        "loadings_": pd.DataFrame(loadings, ids[0].levels, columns),
        "factors_": pd.DataFrame(factors, ids[1].levels, columns),
        "_factor_effects": whole,
    }
    return effects, effects_report(effects) | Report(tables)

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
from .._numerics.arrays import Floats
from .._numerics.interactive import Interactive, State, normalised
from .._numerics.least_squares import LinearFit, least_squares
from .._panel import Panel
from .._panel.messages import NotConvergedWarning, warn
from .._panel.suspects import check_shared_periods
from .._steps import Demeaned, Fit, Parameters, Report, effects_report
from .._steps.effects import FittedEffects
from .._steps.factors import FactorEffects, effect_of, sides_of
from .._steps.fit import ONE_STEP, iterations_report
from .._steps.linear.demeaned import id_terms, ordinary_fit
from ..covariance._contract import Scores

_MOST_STARTS = 10_000
_NOT_CONVERGED = (
    "The factors did not converge in max_iter={} steps. Raise max_iter, lower "
    "n_factors, or drop the entities with few rows."
)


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
        As in `GroupFixedEffects`. The standard errors count the estimation of the
        factors.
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
    converged_ : bool
        Whether the factors converged within ``max_iter`` steps.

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
        additive = bool(self.entity_effects), bool(self.time_effects)
        spare = _spare_rows(panel, self.n_factors, *additive)
        terms = id_terms(*additive)
        data = Demeaned(panel, terms, intercept=False, drop_singletons=False)
        problem, state, losses = self._search(data, additive)

        # The scores take the regressors less what the effects could mimic.
        design, factor_slopes, projected = problem.project(state)
        converged = state.converged and projected
        if not converged:
            warn(_NOT_CONVERGED.format(self.max_iter), NotConvergedWarning)
        residuals = problem.residuals(state)
        ols, scores = self._linearised(data, design, state.coef, residuals)
        sample = scores.panel
        coef = state.coef * ols.identified
        if self.bias_correction and self.n_factors:
            shift = problem.score_bias(state, factor_slopes)[ols.identified]
            coef[ols.identified] += ols.bread @ shift
            sample.y[:] = coef @ design + residuals
            state = problem.given(state, coef, self.max_iter, self.tol)
            state = normalised(state, additive)

        effects, report = _effects(data, state, residuals, spare)
        report |= self._search_report(state, losses)
        report |= iterations_report(state.n_iter, converged)
        parameters = Parameters(coef, ols.identified)
        n_paths = 1 + self.n_factors
        return Fit(sample, parameters, scores, effects, report, n_paths=n_paths)

    def _search(
        self, data: Demeaned, additive: tuple[bool, bool]
    ) -> tuple[Interactive, State, Floats]:
        """Return the problem, its best solution, and the loss of every start."""
        sides = sides_of(data.panel)
        problem = Interactive(data.panel.values, sides, additive, data.rank_tolerances)
        n_init = self.n_init if self.n_factors else 1
        random = check_random_state(self.random_state)
        state, losses = problem.solve(
            self.n_factors, n_init, self.max_iter, self.tol, random
        )
        return problem, normalised(state, additive), losses

    def _linearised(
        self, data: Demeaned, design: Floats, coef: Floats, residuals: Floats
    ) -> tuple[LinearFit, Scores]:
        """Regress Z b + e on the projected regressors Z, for the scores of b."""
        values = np.vstack([design, coef @ design + residuals])
        panel = replace(data.panel, values=values)
        ols = least_squares(values, panel.weights, data.rank_tolerances[:-1])
        scores = Scores.of(ols, panel, data.factors)
        count = self.n_factors
        if count:  # loadings and factors are counted as in Stata's xtife
            has_additive = bool(self.entity_effects or self.time_effects)
            scores.n_loadings = count * panel.entity.n_levels - has_additive
            scores.n_shared = count * (panel.time.n_levels - count)
        return ols, scores

    def _search_report(self, state: State, losses: Floats) -> Report:
        """Report the least loss, and how many starts reached it."""
        at_best = np.count_nonzero(losses <= losses.min() * (1 + 1e-4))
        facts = {
            "Factors": self.n_factors,
            "Starts at the best": f"{at_best} of {len(losses)}",
            "Sum of squares": state.ssr,
            "Bias correction": "heteroskedasticity" if self.bias_correction else None,
        }
        return Report({"objective_": state.ssr}, facts)


def _spare_rows(
    panel: Panel, n_factors: int, entity_effects: bool, time_effects: bool
) -> int:
    """Return the rows that the effects leave; refuse factors that fit everything."""
    n, t = panel.entity.n_levels, panel.time.n_levels
    per_entity, per_period = n_factors + entity_effects, n_factors + time_effects
    n_loadings = np.minimum(np.bincount(panel.entity.codes), per_entity).sum()
    spare = panel.n_rows - n_loadings - per_period * (t - per_entity)
    if per_period >= n or per_entity >= t or spare <= 0:
        raise ValueError(
            f"n_factors={n_factors} and the additive effects exactly fit the "
            f"n_samples={panel.n_rows} rows of {n} entities and {t} periods. Lower "
            "n_factors."
        )
    return int(spare)


def _effects(
    data: Demeaned, state: State, residuals: Floats, spare: int
) -> tuple[FittedEffects, Report]:
    """Return the additive effects, with those removed at first, and all the tables."""
    panel = data.panel
    combination = np.append(-state.coef, 1.0)
    removed = data.effects.entity, data.effects.time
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
        "loadings_": pd.DataFrame(loadings, panel.entity.levels, columns),
        "factors_": pd.DataFrame(factors, panel.time.levels, columns),
        "_factor_effects": whole,
    }
    return effects, effects_report(effects) | Report(tables)

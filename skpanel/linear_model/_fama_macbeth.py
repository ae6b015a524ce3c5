"""The average of one regression for each period."""

from collections import Counter
from collections.abc import Hashable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._base import PanelEstimator, PanelRegressorMixin, PanelTags, store_parameters
from .._base.parameters import Rule, one_of
from .._numerics.arrays import Bools, Floats, explained, rows_by_level, sum_of_squares
from .._numerics.least_squares import least_squares
from .._panel import TIME, Panel, Roles
from .._panel.messages import listing, warn
from .._steps import Fit, Parameters, Report
from .._steps.effects import remove_effects
from .._steps.tolerances import tolerances_of
from ..covariance._contract import Covariance, inflation
from ..covariance._hac import DriscollKraay, NeweyWest, bartlett_meat
from ..covariance._reliance import Reliance
from ..exceptions import CollinearityWarning

_HAC = Rule(lambda v: isinstance(v, NeweyWest | DriscollKraay), "NeweyWest(lags=...)")
_SKIPPED = -np.inf  # in place of the R² of a period that has no regression


class FamaMacBeth(PanelRegressorMixin, PanelEstimator):
    """The two-step estimator of Fama and MacBeth (1973).

    It runs one regression, with an intercept, for each period, and averages the
    coefficients with equal weights. The standard errors come from their variation over
    time. That allows for correlation across entities, but not for an entity effect.

    Parameters
    ----------
    cov : "iid" or NeweyWest, default="iid"
        How the periods' coefficients are correlated. Both forms divide by
        ``T (T - 1)``, and intervals use t(T - 1).
    formula, entity, time, freq, missing, unseen
        As in `FixedEffects`. There is no effect that could be unseen.

    Attributes
    ----------
    coef_, coef_names_, std_errors_, cov_, intercept_, intercept_std_error_, n_obs_
        As in `PooledOLS`. A regressor that is constant within every period, such
        as a market return, has 0 and NaN.
    period_coefs_ : DataFrame
        The slopes and the intercept of each period used.
    mean_r2_ : float
        The mean of those periods' R².
    n_periods_, n_skipped_periods_ : int
        The periods used, and those skipped because they have no more rows than
        coefficients, or a regressor without variation of its own.

    See Also
    --------
    skpanel.linear_model.TwoPassFamaMacBeth
    skpanel.preprocessing.RollingBetas
    skpanel.inference.grs_test

    References
    ----------
    Fama and MacBeth (1973). Risk, return, and equilibrium: empirical tests.

    Examples
    --------
    >>> from skpanel import FamaMacBeth
    >>> from skpanel.covariance import NeweyWest
    >>> from skpanel.datasets import load_gapminder
    >>> data = load_gapminder()
    >>> FamaMacBeth(cov=NeweyWest(lags=2)).fit(data.X, data.y).period_coefs_.shape
    (12, 2)
    """

    _title = "Fama-MacBeth"
    _rules = {"cov": one_of("iid") | _HAC}
    _panel_tags = PanelTags(built_in=("time",), linear=True, by_period=True)
    period_coefs_: pd.DataFrame

    def __init__(
        self,
        *,
        formula: str | None = None,
        cov: Any = "iid",
        entity: Hashable = None,
        time: Hashable = None,
        freq: Any = None,
        missing: str = "drop",
        unseen: str = "mean",
    ) -> None:
        store_parameters(self, locals())

    def _roles(self) -> Roles:
        return Roles(("time",), [TIME])

    def _estimate(self, panel: Panel) -> Fit:
        panel, table, identified, r2 = _cross_sections(panel)
        mean = table.mean(axis=0)
        covariance = period_covariance(
            panel, table[:, np.append(identified, True)], self.cov
        )
        mean_r2 = float(pd.Series(r2[r2 != _SKIPPED]).mean())
        n_skipped = len(r2) - len(table)
        names = [*panel.schema.names, "Intercept"]
        attributes = {
            "period_coefs_": pd.DataFrame(table, panel.time.levels, names),
            "mean_r2_": mean_r2,
            "n_periods_": len(table),
            "n_skipped_periods_": n_skipped,
        }
        report = Report(attributes, {"Periods skipped": n_skipped, "Mean R2": mean_r2})
        parameters = Parameters(mean[:-1], identified, {"Intercept": float(mean[-1])})
        fit = Fit(panel, parameters, report=report, covariance=covariance)
        return over_periods(fit, self.cov)

    def _effect_names(self) -> list[str]:
        return [str(self.period_coefs_.index.name)] if self._schema.has_ids else []


class _CrossSections(NamedTuple):
    """The regressions of the periods that identify their coefficients."""

    panel: Panel  # the rows of those periods
    table: Floats  # those periods by slopes, and then the intercept
    identified: Bools  # for each slope
    r2: Floats  # of all periods, skipped ones too


def _cross_sections(panel: Panel) -> _CrossSections:
    """Run one regression for each period, on the deviations from its means."""
    rank_tolerances = tolerances_of(panel)[:-1]
    (effect,) = remove_effects(panel.values, [panel.time], panel.weights)
    identified = least_squares(panel.values, panel.weights, rank_tolerances).identified
    slopes, r2 = _regress_periods(panel, identified, rank_tolerances)
    used = r2 != _SKIPPED
    if not used.any():
        raise ValueError(
            f"No period has enough rows (n_samples={panel.n_rows} in all) and "
            f"variation for {identified.sum() + 1} coefficients. Drop regressors."
        )
    means = effect.values[:, :-1]  # variables by periods
    intercepts = means[-1] - (slopes * means[:-1].T).sum(axis=1)
    table = np.column_stack([slopes, intercepts])[used]
    panel = panel.keep(used[panel.time.codes], "in a skipped period")
    return _CrossSections(panel, table, identified, r2)


def _regress_periods(
    panel: Panel, identified: Bools, rank_tolerances: Floats
) -> tuple[Floats, Floats]:
    """Return each period's slopes and R²; warn of regressors that make it skip one."""
    slopes = np.zeros((panel.time.n_levels, len(identified)))
    r2 = np.full(len(slopes), _SKIPPED)
    culprits = Counter[str]()
    names = np.array(panel.schema.names)[identified]
    variables = np.append(identified, True)
    total_weight = panel.n_rows if panel.weights is None else panel.weights.sum()
    for t, rows in enumerate(rows_by_level(panel.time.codes, len(slopes))):
        if len(rows) <= identified.sum() + 1 and panel.schema.has_ids:
            continue
        values = panel.values[np.ix_(variables, rows)]
        weights = None if panel.weights is None else panel.weights[rows]
        # The tolerances are norms over all rows, so they shrink to the period's share.
        share = (len(rows) if weights is None else weights.sum()) / total_weight
        tolerances = rank_tolerances[identified] * np.sqrt(share)
        fit = least_squares(values, weights, tolerances)
        culprits.update(names[~fit.identified].tolist())
        if fit.identified.all():
            slopes[t, identified] = fit.coef
            r2[t] = explained(fit.ssr, sum_of_squares(values[-1], weights))
    if culprits:
        warn(
            f"{listing(culprits)}: no variation of its own in some periods, which "
            "are skipped. Drop the column to keep them.",
            CollinearityWarning,
        )
    return slopes, r2


def period_covariance(panel: Panel, table: Floats, cov: Any) -> Covariance:
    """Return sum_t (b_t - b)(b_t - b)' / (T (T - 1)), or its Newey-West form."""
    n_periods = len(table)
    deviations = (table - table.mean(axis=0)).T
    meat = deviations @ deviations.T
    name = "from the periods' coefficients"
    if cov != "iid":
        lags = cov._bandwidth(n_periods)
        meat = bartlett_meat(deviations, panel.period_numbers(), lags, cov.kernel)
        name += f", Newey-West, {lags} lag(s), no prewhitening"
    factor = inflation(1, n_periods * (n_periods - 1))
    return Covariance(factor * meat, n_periods - 1, name, factor=factor * n_periods**2)


def over_periods(fit: Fit, cov: Any) -> Fit:
    """Say that the estimates are means over the periods, which are their clusters."""
    assert fit.covariance is not None
    panel, size = fit.panel, len(fit.covariance.matrix)
    kernel = DriscollKraay(0) if cov == "iid" else DriscollKraay(cov.lags, cov.kernel)

    def reliances() -> list[Reliance]:
        periods = panel.take(np.unique(panel.time.codes, return_index=True)[1])
        return [Reliance.evenly(periods, size)._replace(cov=kernel, events=None)]

    return replace(fit, reliances=reliances, remedy="Use fewer lags, or more periods.")

"""Proportional hazards with a free baseline."""

from collections.abc import Hashable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from .._base import PanelEstimator, PanelTags, store_parameters
from .._base.duration import PanelDurationMixin
from .._base.parameters import COLUMN, one_of
from .._numerics.arrays import Bools, Floats, Ints, level_means, ratio
from .._numerics.least_squares import independent, qr_triangle
from .._numerics.likelihood.newton import maximize
from .._numerics.likelihood.risk_sets import PartialLikelihood, RiskSets
from .._panel import Factor, Panel, Roles, as_terms
from .._panel.messages import warn
from .._panel.terms import parts_of
from .._steps import Fit
from .._steps.effects import Effect
from .._steps.fit import Report
from .._steps.likelihood.index_models import Solution
from .._steps.likelihood.spells import SAME_TIME, Spells, spell_roles
from .._steps.tolerances import tolerances_of
from ..covariance._reliance import Reliance
from ..exceptions import UnseenLevelWarning


class CoxRegression(PanelDurationMixin, PanelEstimator):
    """The proportional hazards model of Cox (1972), by partial likelihood.

    The hazard at time t is a free baseline times ``exp(x'b)``, and y is the time at
    which a row ends. So a positive slope means a shorter life. ``predict`` gives x'b,
    the log of the relative hazard, and ``score`` the concordance.

    Parameters
    ----------
    event : str, default=None
        A column that is 1 if the row ends in an exit, and 0 if it is censored. By
        default every row ends in one.
    start : str, default=None
        The column of the times at which rows enter. Use it for late entry, and to give
        a spell one row for each stretch over which its regressors are constant.
    strata : str or list of str, default=None
        The columns whose values each have a baseline of their own.
    ties : {"efron", "breslow"}, default="efron"
        How exits at one time are handled. Breslow's rule, Stata's default, is biased
        towards zero if there are many.
    max_iter, tol
        As in `FixedEffectsClassifier`.
    formula, entity, time, freq, cov, missing, unseen
        As in `FixedEffects`. As in R's survival, robust and clustered standard errors
        have no small-sample factor.

    Attributes
    ----------
    coef_, coef_names_, std_errors_, cov_, n_obs_
        As in `FixedEffects`.
    baseline_hazard_ : Series
        The cumulative hazard at the means of the regressors, by stratum and exit time.
    log_likelihood_ : float
        The log of the partial likelihood.
    n_events_ : int
        The number of exits.
    converged_ : bool
        Whether Newton's method reached a finite maximum.

    See Also
    --------
    skpanel.duration.ParametricDuration
    skpanel.plotting.SurvivalDisplay

    References
    ----------
    Cox (1972). Regression models and life-tables.

    Examples
    --------
    >>> import numpy as np, pandas as pd
    >>> from skpanel import CoxRegression
    >>> random = np.random.default_rng(0)
    >>> x = random.normal(size=2000)
    >>> life = random.exponential(np.exp(x))
    >>> frame = pd.DataFrame({"x": x, "years": life.clip(max=3), "failed": life < 3})
    >>> model = CoxRegression(event="failed", formula="years ~ x").fit(frame)
    >>> model.hazard_ratios()["hazard_ratio"].round(1).item()
    0.4
    """

    _title = "Cox regression"
    _rules = {"ties": one_of("efron", "breslow"), "event": COLUMN, "start": COLUMN}
    _panel_tags = PanelTags(expects_ids=False)
    _orders_only = True  # so a spell may have no length
    _spared: Floats | None = None
    event: Hashable
    start: Hashable
    strata: Any
    ties: str
    max_iter: int
    tol: float
    std_errors_: Floats
    baseline_hazard_: pd.Series
    _slots: tuple[Ints, Floats]  # the stratum and the time of each baseline value
    _levels: Effect  # looks up the strata; its values are not used
    _centre: float  # x'b at the means of the regressors

    def __init__(
        self,
        event: Hashable = None,
        start: Hashable = None,
        strata: Any = None,
        ties: str = "efron",
        *,
        formula: str | None = None,
        max_iter: int = 100,
        tol: float = 1e-7,
        entity: Hashable = None,
        time: Hashable = None,
        freq: Any = None,
        cov: Any = "cluster",
        missing: str = "drop",
        unseen: str = "mean",
    ) -> None:
        store_parameters(self, locals())

    def _roles(self) -> Roles:
        return spell_roles(self)

    def _factor(self, panel: Panel) -> Factor:
        """Return the strata; without any, one that holds every row."""
        if terms := as_terms(self.strata):
            parts = tuple(part for term in terms for part in parts_of(term))
            return panel.factor(parts)
        codes = np.zeros(panel.n_rows, dtype=np.int32)
        return Factor(codes, pd.RangeIndex(1, name="stratum"))

    def _strata(self, panel: Panel) -> Ints:
        return self._factor(panel).codes

    def _estimate(self, panel: Panel) -> Fit:
        spells = Spells.of(self, panel)
        strata = self._factor(panel)
        report = spells.report(panel, self.start is not None)
        sets = RiskSets.of(*spells, strata.codes)
        efron = self.ties == "efron"
        means = _regressor_means(panel)
        x = panel.x - means[:, None]
        # Only what varies within risk sets is identified.
        identified = _varying(PartialLikelihood(x, sets, panel.weights, efron), panel)
        likelihood = PartialLikelihood(x[identified], sets, panel.weights, efron)
        best = maximize(likelihood, self.max_iter, self.tol)
        found = Solution.of(panel, likelihood, best)
        found = replace(found, scores=replace(found.scores, corrected=False))

        def shown(theta: Floats) -> Any:
            return np.eye(len(x))[:, identified] @ theta, {}

        reliances = partial(_reliances, panel, likelihood, best.theta, strata)
        fit = replace(found.fit(identified, shown), reliances=reliances)
        stratified = self.strata is not None
        facts = {
            "Ties": self.ties.capitalize(),
            "Strata": strata.n_levels if stratified else None,
        }
        return fit.reporting(
            report
            | _baseline_report(likelihood, found.theta, strata, stratified)
            | Report({"_centre": float(fit.coef @ means)}, facts)
        )

    def _risk(self, panel: Panel) -> Floats:
        return self.coef_ @ panel.x

    _expected = _risk

    def _residuals(self, panel: Panel) -> Floats:
        """Return the martingale residuals; a tied exit bears a part of its slot."""
        start, stop, event = Spells.of(self, panel)
        before, after = self._hazard(panel, np.array([start, stop]), event)
        return event - (after - before)

    def _hazard(self, panel: Panel, times: Floats, exits_at_last: Any = None) -> Floats:
        """Return the cumulative hazard; NaN in a stratum that fit did not see."""
        factor = self._factor(panel)
        policy = "raise" if self.unseen == "raise" else None
        codes = self._levels.find(factor, policy)[factor.codes]
        if (codes < 0).any() and self.unseen == "mean":
            warn(
                f"{(codes < 0).sum()} row(s) are in new strata, and get NaN.",
                UnseenLevelWarning,
            )
        # Find the stratum's last exit up to each time, by one key that orders both.
        strata, exits = self._slots
        grid = np.unique(exits)
        keys = strata * (len(grid) + 1) + np.searchsorted(grid, exits, "right")
        wanted = codes * (len(grid) + 1) + np.searchsorted(
            grid, times * (1 + SAME_TIME), "right"
        )
        last = np.searchsorted(keys, wanted, "right") - 1
        after_an_exit = (last >= 0) & (strata[last] == codes)
        baseline = np.where(after_an_exit, self.baseline_hazard_.to_numpy()[last], 0.0)
        if exits_at_last is not None and self._spared is not None:
            tied = after_an_exit[-1] & (exits[last[-1]] >= times[-1] * (1 - SAME_TIME))
            baseline[-1] -= (exits_at_last & tied) * self._spared[last[-1]]
        # In logs, since a huge risk may meet a hazard of nearly zero.
        with np.errstate(divide="ignore", over="ignore"):
            logs = np.log(np.where(codes < 0, np.nan, baseline.clip(0)))
            return np.exp(logs + self._risk(panel) - self._centre)

    def _log_hazard_ratios(self) -> tuple[Floats, Floats]:
        return self.coef_, self.std_errors_


def _regressor_means(panel: Panel) -> Floats:
    if not len(panel.x):
        return np.zeros(0)
    return np.average(panel.x, axis=1, weights=panel.weights)


def _reliances(
    panel: Panel, likelihood: PartialLikelihood, theta: Floats, strata: Factor
) -> list[Reliance]:
    """Describe the slopes as least squares, weighted by each row's information."""
    with np.errstate(all="ignore"):  # slopes that have run off may overflow
        weights = np.nan_to_num(likelihood.row_information(theta), posinf=0.0).clip(0)
    means = level_means(strata.codes, likelihood.x, weights, strata.n_levels)[0]
    design = likelihood.x - means[:, strata.codes]
    return [Reliance.on_regression(panel, design, weights).among(likelihood.sets.event)]


def _baseline_report(
    likelihood: PartialLikelihood, theta: Floats, strata: Factor, stratified: bool
) -> Report:
    """Keep the cumulative baseline hazard, and what new rows look it up by."""
    sets = likelihood.sets
    with np.errstate(all="ignore"):  # slopes that have run off may overflow
        hazards, spared = likelihood.hazards(theta)
        baseline = pd.Series(hazards).groupby(sets.strata).cumsum()
    index = pd.Index(sets.times, name="time")
    if stratified:
        labels = strata.levels.to_flat_index()[sets.strata]
        index = pd.MultiIndex.from_arrays([labels, index])
    attributes = {
        "baseline_hazard_": baseline.set_axis(index).rename("cumulative_hazard"),
        "_spared": spared,
        "_slots": (sets.strata, sets.times),
        "_levels": Effect(strata.levels, np.zeros((1, strata.n_levels + 1))),
    }
    return Report(attributes)


def _varying(likelihood: PartialLikelihood, panel: Panel) -> Bools:
    """Mark the regressors that add to the information at zero, beyond its rounding."""
    information = likelihood.evaluate(likelihood.start()).information
    sizes = np.sqrt(np.square(likelihood.x) @ likelihood.weights)
    usable = sizes > tolerances_of(panel)[: len(sizes)]
    scale = ratio(1.0 * usable, sizes * np.sqrt(likelihood.sets.event.mean()))
    values, vectors = np.linalg.eigh(information * np.outer(scale, scale))
    root = np.vstack([(vectors * np.sqrt(values.clip(0))).T, np.zeros(len(sizes))])
    factor = qr_triangle(np.column_stack([root, np.eye(len(root))[-1]]))
    return independent(factor, np.full(len(sizes), 2e-6))[0]

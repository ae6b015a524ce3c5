"""Proportional hazards with a free baseline."""

from collections.abc import Hashable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from .._base import PanelEstimator, PanelTags, store_parameters
from .._base.duration import PanelDurationMixin
from .._base.parameters import COLUMN, one_of
from .._numerics.arrays import Bools, Floats, Ints, ratio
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
from .._steps.likelihood.spells import Spells, spell_roles
from .._steps.tolerances import tolerances_of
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
        As in `FixedEffects`. As in R's survival, robust and clustered errors have no
        small-sample factor.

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
    event: Hashable
    start: Hashable
    strata: Any
    ties: str
    max_iter: int
    tol: float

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
        if terms := as_terms(self.strata):
            return panel.factor(
                tuple(part for term in terms for part in parts_of(term))
            )
        return Factor(
            np.zeros(panel.n_rows, dtype=np.int32), pd.RangeIndex(1, name="stratum")
        )

    def _strata(self, panel: Panel) -> Ints:
        return self._factor(panel).codes

    def _estimate(self, panel: Panel) -> Fit:
        spells, strata = Spells.of(self, panel), self._factor(panel)
        report = spells.report(panel, self.start is not None)
        sets, efron = RiskSets.of(*spells, strata.codes), self.ties == "efron"
        # Only what varies within risk sets is identified.
        means = (
            np.average(panel.x, axis=1, weights=panel.weights)
            if len(panel.x)
            else np.zeros(0)
        )
        x = panel.x - means[:, None]
        identified = _varying(PartialLikelihood(x, sets, panel.weights, efron), panel)
        likelihood = PartialLikelihood(x[identified], sets, panel.weights, efron)
        found = Solution.of(
            panel, likelihood, maximize(likelihood, self.max_iter, self.tol)
        )
        found = replace(found, scores=replace(found.scores, corrected=False))
        fit = found.fit(
            identified, lambda theta: (np.eye(len(x))[:, identified] @ theta, {})
        )

        with np.errstate(all="ignore"):  # slopes that have run off may overflow
            baseline = (
                pd.Series(likelihood.hazards(found.theta)).groupby(sets.strata).cumsum()
            )
        index = pd.Index(sets.times, name="time")
        if self.strata is not None:
            index = pd.MultiIndex.from_arrays(
                [strata.levels.to_flat_index()[sets.strata], index]
            )
        attributes = {
            "baseline_hazard_": baseline.set_axis(index).rename("cumulative_hazard"),
            "_slots": (sets.strata, sets.times),
            "_levels": Effect(strata.levels, np.zeros((1, strata.n_levels + 1))),
            "_centre": float(fit.coef @ means),
        }
        facts = {
            "Ties": self.ties.capitalize(),
            "Strata": strata.n_levels if self.strata is not None else None,
        }
        return fit.reporting(report | Report(attributes, facts))

    def _risk(self, panel: Panel) -> Floats:
        return self.coef_ @ panel.x

    _expected = _risk

    def _hazard(self, panel: Panel, times: Floats) -> Floats:
        """A stratum that fit did not see has no baseline, and gets NaN."""
        factor, (strata, exits) = self._factor(panel), self._slots
        codes = self._levels.find(factor, "raise" if self.unseen == "raise" else None)[
            factor.codes
        ]
        if (codes < 0).any() and self.unseen == "mean":
            warn(
                f"{(codes < 0).sum()} row(s) are in new strata, and get NaN.",
                UnseenLevelWarning,
            )
        grid = np.unique(exits)
        keys = strata * (len(grid) + 1) + np.searchsorted(grid, exits, "right")
        wanted = codes * (len(grid) + 1) + np.searchsorted(grid, times, "right")
        last = np.searchsorted(keys, wanted, "right") - 1
        values = np.where(
            (last >= 0) & (strata[last] == codes),
            self.baseline_hazard_.to_numpy()[last],
            0.0,
        )
        return np.where(codes < 0, np.nan, values) * np.exp(
            self._risk(panel) - self._centre
        )

    def _log_hazard_ratios(self) -> tuple[Floats, Floats]:
        return self.coef_, self.std_errors_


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

"""Durations with a known form of the hazard."""

from collections.abc import Hashable
from functools import partial
from typing import Any

import numpy as np

from .._base import PanelEstimator, PanelTags, store_parameters
from .._base.duration import PanelDurationMixin
from .._base.methods import marginal_effects
from .._base.parameters import COLUMN, NONE, one_of
from .._numerics.arrays import Floats
from .._numerics.likelihood import jets
from .._numerics.likelihood.indexed import Index
from .._numerics.likelihood.jets import Jet
from .._panel import Panel, Roles
from .._panel.formulas.changes import changes_of
from .._steps import Fit
from .._steps.fit import Report
from .._steps.guard import resting_on
from .._steps.likelihood.equations import Equations
from .._steps.likelihood.index_margins import margins_report
from .._steps.likelihood.index_models import Solution, solve, with_gamma_effect
from .._steps.likelihood.spells import Spells, spell_roles
from ..covariance._choose import require_whole_entities


class ParametricDuration(PanelDurationMixin, PanelEstimator):
    """Weibull, exponential or log-logistic durations (Verbeek, 2022, 6.6).

    The model is ``log t = x'b + scale * error``, and y is the time at which a row ends.
    So a positive slope means a longer life. ``predict`` gives the median time, and
    ``marginal_effects`` the effects on it. ``score`` is the concordance.

    Parameters
    ----------
    distribution : {"weibull", "exponential", "loglogistic"}, default="weibull"
        The exponential has a constant hazard, the Weibull one that rises or falls, and
        the log-logistic one that may rise and then fall. It has no hazard ratios.
    event : str, default=None
        A column that is 1 if the row ends in an exit, and 0 if it is censored. By
        default every row ends in one.
    start : str, default=None
        The column of the times at which rows enter. Use it for late entry, and to give
        a spell one row for each stretch over which its regressors are constant.
    frailty : {None, "gamma"}, default=None
        A factor with mean 1 on each entity's hazard; without ids, on each row's. An
        entity that enters late is conditioned on having lasted until its first row.
        Predictions average over the factor, and hazard ratios hold it fixed.
    max_iter, tol
        As in `FixedEffectsClassifier`.
    formula, entity, time, freq, cov, missing, unseen
        As in `FixedEffects`.

    Attributes
    ----------
    coef_, coef_names_, std_errors_, cov_, intercept_, log_likelihood_, n_obs_
        As in `Tobit`. The likelihood is that of t, not of its log.
    scale_ : float
        The scale, whose log the summary gives. The Weibull's shape is its inverse.
    frailty_variance_ : float
        The variance of the factor, or 0.
    n_events_ : int
        The number of exits.
    converged_ : bool
        Whether Newton's method reached a finite maximum.

    See Also
    --------
    skpanel.duration.CoxRegression
    skpanel.plotting.SurvivalDisplay

    References
    ----------
    Verbeek (2022). Panel methods for finance.

    Examples
    --------
    >>> import numpy as np, pandas as pd
    >>> from skpanel import ParametricDuration
    >>> random = np.random.default_rng(0)
    >>> x = random.normal(size=2000)
    >>> life = random.exponential(np.exp(x))
    >>> frame = pd.DataFrame({"x": x, "years": life.clip(max=3), "failed": life < 3})
    >>> model = ParametricDuration(event="failed", formula="years ~ x").fit(frame)
    >>> model.hazard_ratios()["hazard_ratio"].round(1).item()
    0.4
    """

    _rules = {
        "distribution": one_of("weibull", "exponential", "loglogistic"),
        "frailty": NONE | one_of("gamma"),
        "event": COLUMN,
        "start": COLUMN,
    }
    _panel_tags = PanelTags(expects_ids=False)
    marginal_effects = marginal_effects
    distribution: str
    event: Hashable
    start: Hashable
    frailty: str | None
    max_iter: int
    tol: float
    intercept_: float
    cov_: Floats
    scale_: float
    frailty_variance_: float

    def __init__(
        self,
        distribution: str = "weibull",
        event: Hashable = None,
        start: Hashable = None,
        frailty: str | None = None,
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
        if self.frailty:
            require_whole_entities(self.cov)
        return spell_roles(self)

    def _estimate(self, panel: Panel) -> Fit:
        spells = Spells.of(self, panel)
        report = spells.report(panel, self.start is not None)
        equations = Equations(panel)
        main = equations.linear()
        # Begin at a constant hazard, under which no spell's length is out of reach.
        time_at_risk = (spells.stop - spells.start).sum()
        equations.start[-1] = np.log(time_at_risk / spells.event.sum())
        scale_at = None if self.distribution == "exponential" else equations.scalar()
        data = _spell_data(spells, panel, bool(self.frailty))
        found = solve(self, equations, partial(_terms, self.distribution), *data)
        if self.frailty:
            found = with_gamma_effect(self, found, partial(_parts, self.distribution))

        def shown(theta: Floats) -> Any:
            rows = {"Intercept": main.intercept(theta)}
            if scale_at is not None:
                rows["log_scale"] = theta[scale_at]
            if found.random:
                rows["frailty_variance"] = np.exp(-theta[-1])
            return main.slopes(theta), rows

        rows = shown(found.theta)[1]
        attributes = {
            "_title": f"{self.distribution.capitalize()} duration, in log time",
            "scale_": float(np.exp(rows.get("log_scale", 0.0))),
            "frailty_variance_": float(rows.get("frailty_variance", 0.0)),
        }
        report |= Report(attributes)
        report |= _median_margins(self.distribution, found, self.cov)
        fit = resting_on(found.fit(main.identified, shown), spells.event)
        return fit.reporting(report)

    def _risk(self, panel: Panel) -> Floats:
        return -(self.coef_ @ panel.x + self.intercept_)

    def _expected(self, panel: Panel) -> Floats:
        variance = Jet(self.frailty_variance_) if self.frailty_variance_ else None
        index = Jet(-self._risk(panel))
        log_scale = Jet(np.log(self.scale_))
        return _median(self.distribution, index, log_scale, variance).value

    def _hazard(self, panel: Panel, times: Floats) -> Floats:
        with np.errstate(divide="ignore", over="ignore", invalid="ignore"):
            z = (np.log(times) + self._risk(panel)) / self.scale_
            hazard = (
                np.logaddexp(0, z) if self.distribution == "loglogistic" else np.exp(z)
            )
        variance = self.frailty_variance_
        return np.log1p(variance * hazard) / variance if variance else hazard

    def _log_hazard_ratios(self) -> tuple[Floats, Floats]:
        """Return -b / scale, and its standard error."""
        if self.distribution == "loglogistic":
            raise ValueError(
                "Log-logistic hazards are not proportional, so they have no ratios. "
                "exp(coef_) is the factor on the time."
            )
        b = self.coef_
        count = len(b)
        variances = np.diag(self.cov_)
        if self.distribution == "weibull":
            row = self._cov[count + 1]  # of the log scale, after the intercept
            variances = variances - 2 * b * row[:count] + b**2 * row[count + 1]
        return -b / self.scale_, np.sqrt(variances) / self.scale_


def _spell_data(spells: Spells, panel: Panel, frailty: bool) -> tuple[Floats, ...]:
    """Return the columns that `_parts` takes after the indexes."""
    late = spells.start > 0
    first = np.zeros(panel.n_rows)  # marks each entity's earliest row, under a frailty
    if frailty:
        by_entry = np.lexsort((spells.start, panel.entity.codes))
        first[by_entry[np.append(True, ~panel.follows())]] = 1.0
    log_start = np.log(np.where(late, spells.start, spells.stop))  # unused unless late
    return 1.0 * spells.event, np.log(spells.stop), log_start, 1.0 * late, first


def _terms(distribution: str, index: Jet, *given: Any) -> Jet:
    """Return event log h(stop) - (H(stop) - H(start)), which has no frailty."""
    log_hazard, cumulative, _ = _parts(distribution, index, *given)
    return log_hazard - cumulative


def _parts(distribution: str, index: Jet, *given: Any) -> tuple[Jet, ...]:
    """Return event log h(stop), H(stop) - H(start), and H(start) in first rows.

    With z = (log t - x'b) / s, H is e^z, or log(1 + e^z) for the log-logistic.
    """
    *scale, event, log_stop, log_start, late, first = given
    log_scale = scale[0] if scale else Jet(0.0)
    logistic = distribution == "loglogistic"
    inverse = jets.exp(-log_scale)

    def cumulative(z: Jet) -> Jet:
        return -jets.log_logistic_cdf(-z) if logistic else jets.exp(z)

    z = (log_stop - index) * inverse
    own = ((jets.log_logistic_cdf(z) if logistic else z) - log_scale - log_stop) * event
    before = (
        cumulative((log_start - index) * inverse) * late if late.any() else Jet(0.0)
    )
    return own, cumulative(z) - before, before * first


def _median_margins(distribution: str, found: Solution, cov: Any) -> Report:
    """Report the marginal effects on the median time."""
    if found.random:  # the median depends on the frailty's parameter too
        log_shape = Index(np.array([len(found.theta) - 1]))
        found = found.with_indexes([*found.likelihood.indexes, log_shape])

    def median(index: Jet, *rest: Jet) -> dict[None, Jet]:
        log_scale = Jet(0.0) if distribution == "exponential" else rest[0]
        variance = jets.exp(-rest[-1]) if found.random else None
        return {None: _median(distribution, index, log_scale, variance)}

    return margins_report(found, changes_of(found.panel), median, cov)


@np.errstate(over="ignore")
def _median(distribution: str, index: Jet, log_scale: Jet, variance: Jet | None) -> Jet:
    """Return the time at which H is log 2, or (2^v - 1) / v under a frailty v."""
    hazard = Jet(np.log(2.0))
    if variance is not None:
        hazard = (jets.exp(variance * np.log(2.0)) - 1.0) * jets.power(variance, -1)
    z = jets.log(jets.exp(hazard) - 1.0 if distribution == "loglogistic" else hazard)
    return jets.exp(index + z * jets.exp(log_scale))

"""A treatment that is chosen on unobservables."""

from collections.abc import Hashable
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from .._base import PanelEstimator, PanelRegressorMixin, PanelTags, store_parameters
from .._base.parameters import one_of
from .._numerics.arrays import Bools, Floats
from .._numerics.likelihood import jets
from .._numerics.likelihood.jets import Jet
from .._panel import Panel, Roles, as_terms
from .._steps import Fit
from .._steps.fit import Report, standard_errors
from .._steps.guard import resting_on
from .._steps.likelihood.correlated import correlation_at_one, observed_with
from .._steps.likelihood.equations import Equation, Equations, spread_of
from .._steps.likelihood.index_models import Solution
from .._steps.likelihood.normality import normality_warnings
from .._steps.likelihood.selection import (
    Corrected,
    after_probit,
    check_exclusion,
    mills_regression,
    solve_correlated,
    solve_probit,
)
from ._common import NAME, both_arms, covariates, on_lines, refuse_terms_of


class SwitchingRegression(PanelRegressorMixin, PanelEstimator):
    """Outcomes beside a probit for the treatment, with correlated normal errors.

    This is the model of Verbeek (2022, 7.4). It rests on normality, and on instruments
    that move the treatment but not y. ``predict`` gives the mean of y if the treatment
    were set to the row's value.

    Parameters
    ----------
    treatment : str
        The column of 0 and 1. The other columns are covariates.
    instruments : str or list of str
        The columns that enter only the probit. With none, it warns.
    regimes : {"common", "separate"}, default="common"
        One equation in which the treatment shifts the intercept; or one for each arm,
        with its own slopes, variance and correlation.
    method : {"ml", "two-step"}, default="ml"
        Maximum likelihood, or least squares with the Mills ratio, whose standard errors
        count the probit.
    max_iter, tol
        As in `FixedEffectsClassifier`.
    formula, entity, time, freq, cov, missing, unseen
        As in `FixedEffects`.

    Attributes
    ----------
    effect_, effect_std_error_ : float
        The average effect over all rows.
    coef_, coef_names_, std_errors_, cov_
        The slopes, with the treatment's last; or a row for each regime.
    sigma_, rho_ : float or ndarray of shape (2,)
        The error's standard deviation, and its correlation with that of the probit.
    log_likelihood_ : float
        For two steps, that of the probit.
    converged_ : bool
        Whether the maximum was reached within ``max_iter`` steps.

    See Also
    --------
    skpanel.treatment.TreatmentEffect
    skpanel.treatment.Matching

    References
    ----------
    Verbeek (2022). Panel methods for finance.

    Examples
    --------
    >>> import numpy as np, pandas as pd
    >>> from skpanel import SwitchingRegression
    >>> z, talent, noise = np.random.default_rng(0).normal(size=(3, 4000))
    >>> frame = pd.DataFrame({"z": z, "listed": z + talent > 0})
    >>> y = 2 * frame["listed"] + talent + noise
    >>> round(SwitchingRegression("listed", "z").fit(frame, y).effect_)
    2
    """

    _rules = {
        "treatment": NAME,
        "regimes": one_of("common", "separate"),
        "method": one_of("ml", "two-step"),
    }
    _panel_tags = PanelTags(expects_ids=False)
    _expected = _cross_fitted = on_lines
    treatment: Hashable
    instruments: Any
    regimes: str
    method: str
    max_iter: int
    tol: float
    _lines: Floats

    def __init__(
        self,
        treatment: Hashable,
        instruments: Any,
        regimes: str = "common",
        method: str = "ml",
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
        return Roles(
            needs=[], instruments=as_terms(self.instruments), treatment=[self.treatment]
        )

    def _estimate(self, panel: Panel) -> Fit:
        panel = covariates(panel, self.treatment)
        refuse_terms_of(panel, self.treatment, 'Drop it, and set regimes="separate".')
        treated = both_arms(panel, self.treatment)
        common = self.regimes == "common"
        # The variables are the covariates, the instruments, the treatment and y.
        n_x = len(panel.x)
        treatment_column = len(panel.values) - 2
        columns = [*range(n_x), treatment_column] if common else list(range(n_x))

        equations = Equations(panel)
        select = equations.linear(range(treatment_column))
        check_exclusion(select, n_x)
        probit = solve_probit(self, equations, treated)
        regimes = [
            self._add_regime(equations, probit, columns, treated, rows, prefix)
            for prefix, rows in _regime_rows(treated, common).items()
        ]
        _require_identified(regimes, n_x)
        found = self._solve(equations, probit, regimes, treated)

        layout = _Layout(select, regimes, str(self.treatment), _covariate_means(panel))
        main = regimes[0].equation
        sample = panel.with_values(panel.values[[*columns, -1]], main.names)
        cause = correlation_at_one(layout.shown(found.theta)[1])
        fit = replace(found, panel=sample).fit(main.identified, layout.shown, cause)
        if self.method == "ml":
            rows = treated >= 0 if common else treated == 0
            said = normality_warnings(main, panel.y, rows, 'use method="two-step"')
            fit = replace(fit, warnings=[*fit.warnings, *said])
        fit = resting_on(fit, treated == (treated.mean() < 0.5)).inferred(self.cov)
        report = Report(
            {"_title": f"Switching regression, {self.method}"},
            {"Treated": int(treated.sum())},
        )
        return fit.reporting(report | layout.report(found.theta, fit))

    def _add_regime(
        self,
        equations: Equations,
        probit: Solution,
        columns: list[int],
        treated: Floats,
        rows: Bools,
        prefix: str,
    ) -> "_Regime":
        """Add an equation for y in some rows, and fit it by least squares."""
        y = equations.panel.y
        equation = equations.linear(columns, rows=rows, unit=spread_of(y))
        if self.method == "ml":
            equations.scalar(equations.regress(equation, y, rows))  # log sigma
            return _Regime(prefix, equation, equations.scalar())
        step = mills_regression(probit, equation, y, 2 * treated - 1, rows)
        return _Regime(prefix, equation, equations.scalar(), step)

    def _solve(
        self,
        equations: Equations,
        probit: Solution,
        regimes: list["_Regime"],
        treated: Floats,
    ) -> Solution:
        """Join the two steps, or maximise the likelihood."""
        steps = [regime.step for regime in regimes if regime.step is not None]
        if steps:
            return after_probit(equations, probit, steps)
        correlations = [regime.last for regime in regimes]
        terms = _regime_terms if len(regimes) == 1 else _separate_terms
        y = equations.panel.y
        return solve_correlated(self, equations, correlations, terms, y, treated)


class _Regime(NamedTuple):
    """An equation for y. In theta, log sigma and atanh rho follow it, or lambda."""

    prefix: str  # of its rows in the summary
    equation: Equation
    last: int  # the position of atanh rho, or of lambda
    step: Corrected | None = None  # the second of two steps

    def sigma_and_rho(self, theta: Floats) -> tuple[Any, Any]:
        if self.step is not None:
            return self.step.sigma, self.step.rho
        return np.exp(theta[self.last - 1]), np.tanh(theta[self.last])

    def rows(self, theta: Floats) -> dict[str, Any]:
        """Return its rows of the summary, other than the slopes."""
        rows = {"Intercept": self.equation.intercept(theta)}
        if self.step is None:
            rows["sigma"], rows["rho"] = self.sigma_and_rho(theta)
        else:
            rows["lambda"] = theta[self.last]
        return {self.prefix + name: value for name, value in rows.items()}


class _Layout(NamedTuple):
    """Reads what is reported from theta."""

    select: Equation
    regimes: list[_Regime]
    treatment: str
    x_means: Floats

    def shown(self, theta: Floats) -> tuple[Floats, dict[str, Any]]:
        """Return the slopes, and the further rows of the summary.

        Of two regimes, the first such row is the effect a1 - a0 + (b1 - b0)'mean(x).
        """
        slopes = np.array([regime.equation.slopes(theta) for regime in self.regimes])
        rows: dict[str, Any] = {}
        for regime in self.regimes:
            rows |= regime.rows(theta)
        rows |= self.select.named(theta, "select")
        if len(self.regimes) == 1:
            return slopes[0], rows
        gap = rows["regime1:Intercept"] - rows["regime0:Intercept"]
        effect = gap + (slopes[1] - slopes[0]) @ self.x_means
        return slopes, {self.treatment: effect, **rows}

    def report(self, theta: Floats, fit: Fit) -> Report:
        """Keep the effect, each arm's line, and the regimes' scalars."""
        assert fit.covariance is not None
        slopes, rows = self.shown(theta)
        intercepts = np.array([r.equation.intercept(theta) for r in self.regimes])
        sigmas, rhos = np.array([r.sigma_and_rho(theta) for r in self.regimes]).T
        n_slopes = sum(r.equation.identified.sum() for r in self.regimes)
        common = len(self.regimes) == 1
        if common:
            effect = slopes[-1]
            position = n_slopes - 1
            lines = np.array([slopes, slopes])
            lines[:, -1] = intercepts + np.array([0, effect])
        else:
            effect = rows[self.treatment]
            position = n_slopes
            lines = np.column_stack([slopes, intercepts])
        std_error = standard_errors(fit.covariance.matrix)[position]
        attributes = {
            "_equations": () if common else ("regime0", "regime1"),
            "_in_steps": self.regimes[0].step is not None,
            "_lines": lines,
            "intercept_": intercepts[0] if common else intercepts,
            "effect_": float(effect),
            "effect_std_error_": float(std_error),
            "sigma_": sigmas[0] if common else sigmas,
            "rho_": rhos[0] if common else rhos,
        }
        return Report(attributes)


def _regime_rows(treated: Floats, common: bool) -> dict[str, Bools]:
    """Return the rows of each equation for y, by its prefix in the summary."""
    if common:
        return {"": np.ones(len(treated), dtype=bool)}
    return {"regime0:": treated == 0, "regime1:": treated == 1}


def _covariate_means(panel: Panel) -> Floats:
    if not len(panel.x):
        return np.zeros(0)
    return np.average(panel.x.T, axis=0, weights=panel.weights)


def _require_identified(regimes: list[_Regime], n_covariates: int) -> None:
    """Refuse a treatment without a slope, or a covariate with one in only one arm."""
    first, last = regimes[0].equation.identified, regimes[-1].equation.identified
    if not first[n_covariates:].all() or (first != last).any():
        raise ValueError(
            "A covariate is collinear with the treatment, or has no variation in one "
            "arm. Drop it."
        )


def _regime_terms(
    select: Jet, index: Jet, log_sd: Jet, atanh_rho: Jet, y: Floats, treated: Floats
) -> Jet:
    """Return the log of y's density times the probability of its arm given y."""
    return observed_with(select, atanh_rho, y - index, log_sd, 2 * treated - 1)


def _separate_terms(select: Jet, *rest: Any) -> Jet:
    """Return the same, with each row under its own arm's index, sigma and rho."""

    def in_arm(arm: int, select: Jet, *rest: Any) -> Jet:
        *parameters, y, treated = rest
        index, log_sd, atanh_rho = parameters[3 * arm : 3 * arm + 3]
        return _regime_terms(select, index, log_sd, atanh_rho, y, treated)

    treated = rest[-1]
    forms = [partial(in_arm, arm) for arm in (0, 1)]
    return jets.by_case(treated, forms, select, *rest)

"""The probit with endogenous continuous regressors."""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtr

from .._base import PanelClassifierMixin, PanelEstimator, PanelTags, store_parameters
from .._base.methods import marginal_effects
from .._base.parameters import one_of
from .._numerics.arrays import Floats
from .._panel import Panel, Roles
from .._panel.formulas.changes import changes_of
from .._panel.messages import listing, warn
from .._steps import Demeaned, Fit
from .._steps.columns import marked
from .._steps.fit import Report
from .._steps.likelihood.classes import classes_report, present_classes
from .._steps.likelihood.correlated import correlation_at_one
from .._steps.likelihood.equations import Equation, Equations, spread_of
from .._steps.likelihood.index_margins import margins_report
from .._steps.likelihood.index_models import Solution
from .._steps.linear.two_stage import TwoStage, instrument_names
from ..exceptions import InferenceWarning
from ._endogenous import in_two_steps, jointly


class ProbitIV(PanelClassifierMixin, PanelEstimator):
    """A probit with instruments, pooled over the rows (Verbeek, 2022, 6.1.9).

    Each endogenous regressor is linear in the other regressors and the instruments,
    with an error that is jointly normal with the probit's. So it must be continuous.
    ``predict`` gives the probability if the regressors were set to their values. The
    marginal effects hold each row's first-stage error fixed.

    Parameters
    ----------
    endog : str or list of str, default=None
        The endogenous regressors. With none, this is the plain probit.
    instruments : str or list of str, default=None
        The excluded instruments, which are columns of X but no regressors.
    method : {"ml", "two-step"}, default="ml"
        Joint maximum likelihood, for one endogenous regressor; or the control function
        of Rivers and Vuong (1988), with standard errors that count the first step. Its
        slopes are for an error of variance 1 given the first-stage residuals, and so
        are larger.
    max_iter, tol
        As in `FixedEffectsClassifier`.
    formula, entity, time, freq, cov, missing, unseen
        As in `FixedEffects`.

    Attributes
    ----------
    coef_, coef_names_, std_errors_, cov_, intercept_, classes_, hit_rates_
        As in `FixedEffectsClassifier`.
    log_likelihood_ : float
        The joint one; for two steps, that of the second.
    first_stage_ : DataFrame
        As in `FixedEffectsIV`. The summary names its coefficients ``first:z``.
    endogeneity_ : HypothesisTest
        The Wald test that the errors are uncorrelated.
    converged_ : bool
        Whether Newton's method reached a finite maximum.

    See Also
    --------
    skpanel.discrete.HeteroskedasticProbit
    skpanel.discrete.FixedEffectsClassifier

    References
    ----------
    Rivers and Vuong (1988). Limited information estimators and exogeneity tests for
    simultaneous probit models.

    Verbeek (2022). Panel methods for finance.

    Examples
    --------
    >>> from skpanel import ProbitIV
    >>> from skpanel.datasets import load_gapminder
    >>> frame = load_gapminder().frame
    >>> model = ProbitIV(formula="lifeExp > 60 ~ 1 | log(gdpPercap) ~ continent")
    >>> model.fit(frame).summary().to_frame().index[-2:].tolist()
    ['log_sigma', 'atanh_rho']
    """

    _rules = {"method": one_of("ml", "two-step")}
    _panel_tags = PanelTags(instrumented=True, expects_ids=False)
    marginal_effects = marginal_effects
    endog: Any
    instruments: Any
    method: str
    max_iter: int
    tol: float
    intercept_: float
    _spread: float  # the standard deviation of the probit's whole error

    def __init__(
        self,
        endog: Any = None,
        instruments: Any = None,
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
            needs=[], instruments=instrument_names(self.endog, self.instruments)
        )

    def _estimate(self, panel: Panel) -> Fit:
        classes = present_classes(self._low_and_high(), panel)
        endog = marked(panel, self.endog, "endog")
        report = _first_stage_report(panel, endog, self.cov) if endog else Report()
        names = [panel.schema.names[k] for k in endog]
        x = panel.x[endog]
        equations = Equations(panel)
        stages, log_sds = _first_stages(equations, endog, x)
        main = equations.linear()
        if self.method == "ml" and endog:
            found, further, probability, test = jointly(self, equations, x, log_sds)
        else:
            found, further, probability, test = in_two_steps(self, equations, x, names)

        def shown(theta: Floats) -> Any:
            rows = {"Intercept": main.intercept(theta)}
            for name, stage in zip(names, stages, strict=True):
                rows |= stage.named(theta, f"first {name}" if len(x) > 1 else "first")
            return main.slopes(theta), rows | further(theta)

        cause = correlation_at_one(further(found.theta))
        fit = found.fit(main.identified, shown, cause)
        return fit.reporting(
            report
            | _method_report(self.method, found, stages, x)
            | Report.of_tests(endogeneity_=test)
            | classes_report(panel, classes, ndtr(main.index.at(found.theta)))
            | margins_report(found, changes_of(panel), probability, self.cov)
        )

    def _index(self, panel: Panel) -> Floats:
        return (self.coef_ @ panel.x + self.intercept_) / self._spread

    def _mean(self, index: Floats) -> Floats:
        return ndtr(index)

    def _cross_fitted(self, panel: Panel) -> Floats:
        return self._expected(panel)


def _first_stages(
    equations: Equations, endog: Sequence[int], x: Floats
) -> tuple[list[Equation], list[float]]:
    """Add the first stages, started at least squares, with their log spreads."""
    exogenous = [k for k in range(len(equations.panel.values) - 1) if k not in endog]
    stages = [equations.linear(exogenous, unit=spread_of(v), held=True) for v in x]
    log_sds = [equations.regress(stage, v) for stage, v in zip(stages, x, strict=True)]
    return stages, log_sds


def _method_report(
    method: str, found: Solution, stages: Sequence[Equation], x: Floats
) -> Report:
    """Name the method, and keep the standard deviation of the probit's whole error.

    In two steps that is root(1 + the variance of the control function).
    """
    in_steps = method != "ml"
    variance = 0.0
    if in_steps:
        theta = found.theta
        residuals = [v - s.index.at(theta) for s, v in zip(stages, x, strict=True)]
        controls = theta[len(theta) - len(x) :] @ np.reshape(residuals, x.shape)
        variance = np.average(controls**2, weights=found.panel.weights)
    title = f"IV probit, {method}"
    spread = np.sqrt(1 + variance)
    return Report({"_title": title, "_spread": spread, "_in_steps": in_steps})


def _first_stage_report(panel: Panel, endog: Sequence[int], cov: Any) -> Report:
    """Refuse too few instruments; warn of weak ones, and of a discrete regressor."""
    data = Demeaned(panel.copy())
    mask = np.isin(range(len(panel.x)), endog)
    stages = TwoStage(data.panel, data.rank_tolerances, mask, data.scores, cov)
    whole = stages.report(panel.extras)
    if few := [panel.schema.names[k] for k in endog if len(pd.unique(panel.x[k])) < 3]:
        warn(
            f"{listing(few)}: endogenous, but with two values. The model needs a "
            "continuous regressor, and is inconsistent here. Use FixedEffectsIV.",
            InferenceWarning,
        )
    facts = {k: v for k, v in whole.facts.items() if k.startswith("First")}
    return Report(
        {"first_stage_": whole.attributes["first_stage_"]}, facts, whole.notes
    )

"""The probit whose error has a modelled spread."""

from collections.abc import Hashable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from .._base import PanelClassifierMixin, PanelEstimator, PanelTags, store_parameters
from .._base.methods import marginal_effects
from .._numerics.arrays import Floats
from .._numerics.likelihood import jets
from .._numerics.likelihood.families import LINKS
from .._numerics.likelihood.jets import Jet
from .._panel import Panel, Roles
from .._panel.formulas.changes import changes_of
from .._steps import Fit
from .._steps.columns import marked
from .._steps.fit import Report
from .._steps.likelihood.classes import classes_report, present_classes
from .._steps.likelihood.correlated import binary_terms
from .._steps.likelihood.equations import Equations, log_scale, scale_report
from .._steps.likelihood.index_margins import margins_report
from .._steps.likelihood.index_models import solve

_FARTHEST = 100  # the log of the spread at z = 0, against that at the mean of z
_CENTRED = (
    "The scale's columns lie so far from zero that the slopes are given in the unit of "
    "the spread at their means. Centre those columns to silence this."
)


class HeteroskedasticProbit(PanelClassifierMixin, PanelEstimator):
    """A probit with the probability ``Phi(x'b / exp(z'g))`` (Verbeek, 2022, 6.29).

    Robust standard errors do not repair a heteroskedastic probit; the spread must be
    modelled. `~skpanel.inference.likelihood_ratio_test` against the plain probit tests
    g = 0. The marginal effects count a variable's part in both equations.

    Parameters
    ----------
    scale : str or list of str, default=None
        The regressors in z, which stay in x too. With none, this is the plain probit.
        The slopes are for z = 0, so centre a column such as the year.
    max_iter, tol
        As in `FixedEffectsClassifier`.
    formula, entity, time, freq, cov, missing, unseen
        As in `FixedEffects`.

    Attributes
    ----------
    coef_, coef_names_, std_errors_, cov_, intercept_, classes_, log_likelihood_
        As in `FixedEffectsClassifier`, for a row with z = 0.
    scale_coef_ : Series
        g, by regressor. The summary names these ``log_sd:x``.
    pseudo_r2_, hit_rates_
        As in `FixedEffectsClassifier`.
    converged_ : bool
        Whether Newton's method reached a finite maximum.

    See Also
    --------
    skpanel.discrete.ProbitIV
    skpanel.discrete.FixedEffectsClassifier

    References
    ----------
    Verbeek (2022). Panel methods for finance.

    Examples
    --------
    >>> from skpanel import HeteroskedasticProbit
    >>> from skpanel.datasets import load_gapminder
    >>> data = load_gapminder()
    >>> model = HeteroskedasticProbit("log_income").fit(data.X - 8, data.y > 60)
    >>> model.summary().to_frame().index.tolist()
    ['log_income', 'Intercept', 'log_sd:log_income']
    """

    _title = "Heteroskedastic probit"
    _panel_tags = PanelTags(expects_ids=False)
    marginal_effects = marginal_effects
    _log_unit = 0.0
    scale: Any
    max_iter: int
    tol: float
    intercept_: float

    def __init__(
        self,
        scale: Any = None,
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
        return Roles(needs=[])

    def _estimate(self, panel: Panel) -> Fit:
        classes = present_classes(self._low_and_high(), panel)
        equations = Equations(panel)
        main = equations.linear()
        # At b = 0 the spread has no bearing, so begin at the plain probit.
        plain = partial(binary_terms, "probit")
        equations.start = solve(self, equations, plain, panel.y).theta
        columns = marked(panel, self.scale, "scale")
        scale = equations.linear(columns, constant=False)
        found = solve(self, equations, _terms, panel.y)

        # The slopes are in the unit of the spread at z = 0, unless that would overflow.
        at_zero = float(scale.intercept(found.theta))
        centred = abs(at_zero) > _FARTHEST and found.best.converged

        def shown(theta: Floats) -> Any:
            unit = 1.0 if centred else np.exp(-scale.intercept(theta))  # z was centred
            rows = {"Intercept": main.intercept(theta) * unit}
            return main.slopes(theta) * unit, rows | scale.named(theta, "log_sd", False)

        def probability(index: Jet, log_sd: Jet) -> dict[None, Jet]:
            return {None: jets.exp(_terms(index, log_sd, 1.0))}

        probabilities = probability(*found.likelihood.jets(found.theta))[None].value
        fit = found.fit(main.identified, shown)
        if centred:
            fit = replace(fit, warnings=[*fit.warnings, _CENTRED])
        return fit.reporting(
            Report({"_log_unit": at_zero if centred else 0.0})
            | scale_report(scale, columns, found.theta)
            | classes_report(panel, classes, probabilities, found.best.value)
            | margins_report(found, changes_of(panel), probability, self.cov)
        )

    def _index(self, panel: Panel) -> Floats:
        spread = np.exp(log_scale(self, panel) + self._log_unit)
        return (self.coef_ @ panel.x + self.intercept_) / spread

    def _mean(self, index: Floats) -> Floats:
        return LINKS["probit"].mean(index)

    def _cross_fitted(self, panel: Panel) -> Floats:
        return self._expected(panel)


def _terms(index: Jet, log_sd: Jet, y: Any) -> Jet:
    """Return the probit's log-likelihood at the index x'b / exp(z'g)."""
    return binary_terms("probit", index * jets.exp(-log_sd), y)

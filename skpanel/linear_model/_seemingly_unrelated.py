"""One regression for each entity, with errors that are correlated across entities."""

from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._base import PanelEstimator, PanelRegressorMixin, PanelTags, store_parameters
from .._base.parameters import FLAG, Rule, one_of
from .._numerics.arrays import Floats
from .._numerics.variation import constant_within
from .._panel import Panel
from .._panel.messages import NotConvergedWarning, warn
from .._steps import Demeaned, Fit
from .._steps.effects import Effect
from .._steps.fit import ONE_STEP, Parameters, Report, iterations_report
from .._steps.linear.demeaned import ordinary_fit
from .._steps.linear.pairwise import pairwise_products
from .._steps.linear.system import System, on_own_lines
from ..covariance._contract import Covariance
from ..covariance._hac import DriscollKraay, bartlett_meat
from ..covariance._reliance import Reliance, support_of
from ..covariance._support import Support, chi_squared_support

_REMEDY = "Use more periods, or fewer entities, regressors or lags."
_DRISCOLL_KRAAY = Rule(
    lambda v: isinstance(v, DriscollKraay), "DriscollKraay(lags=...)"
)


class SeeminglyUnrelated(PanelRegressorMixin, PanelEstimator):
    """Each entity's own intercept and slopes, estimated as a system (Zellner, 1962).

    It suits a few entities over many periods (Verbeek, 2022, 2.3.1). If all share their
    regressors, the estimates are those of least squares, and the gain is that
    `~skpanel.inference.wald_test` can test across entities.

    Parameters
    ----------
    iterate : bool, default=False
        Whether to repeat the two steps until they settle, which is maximum likelihood
        on a balanced panel.
    cov : {"iid", "robust"} or DriscollKraay, default="iid"
        Errors that are alike in all periods, that may differ by period, or that may
        also be correlated over time. None has a small-sample factor.
    max_iter, tol
        The most rounds, and the change in the residuals at which they stop.
    formula, entity, time, freq, missing, unseen
        As in `FixedEffects`.

    Attributes
    ----------
    coef_, std_errors_ : ndarray of shape (n_entities, n_regressors)
        The slopes, which the summary names ``entity:x``.
    intercept_ : ndarray of shape (n_entities,)
        The intercepts.
    error_cov_ : DataFrame
        The covariance of the entities' errors, with the number of periods as divisor.
    converged_ : bool
        Whether the rounds settled within ``max_iter``; True without ``iterate``.

    See Also
    --------
    skpanel.linear_model.MeanGroup
    skpanel.inference.poolability_test

    References
    ----------
    Verbeek (2022). Panel methods for finance.

    Zellner (1962). An efficient method of estimating seemingly unrelated regressions
    and tests for aggregation bias.

    Examples
    --------
    >>> from skpanel import SeeminglyUnrelated
    >>> from skpanel.datasets import make_grouped_panel
    >>> data = make_grouped_panel(4, 80, 1, random_state=0)
    >>> SeeminglyUnrelated().fit(data.X, data.y).coef_.shape
    (4, 2)
    """

    _title = "Seemingly unrelated regressions"
    _rules = {"iterate": FLAG, "cov": one_of("iid", "robust") | _DRISCOLL_KRAAY}
    _panel_tags = PanelTags(built_in=("entity",), by_entity=True)
    _lines: Effect | None = None
    iterate: bool
    cov: Any
    max_iter: int
    tol: float

    def __init__(
        self,
        iterate: bool = False,
        *,
        formula: str | None = None,
        cov: Any = "iid",
        max_iter: int = 1000,
        tol: float = 1e-9,
        entity: Hashable = None,
        time: Hashable = None,
        freq: Any = None,
        missing: str = "drop",
        unseen: str = "mean",
    ) -> None:
        store_parameters(self, locals())

    def _estimate(self, panel: Panel) -> Fit:
        if not panel.schema.has_ids:
            return ordinary_fit(Demeaned(panel)).reporting(ONE_STEP)
        system = System(panel)
        solved = _feasible_gls(system, self.iterate, self.max_iter, self.tol)
        covariance = _covariance(panel, system, solved, self.cov)

        lines = system.lines(solved.theta)
        entities = panel.entity.levels
        labels = tuple(map(str, entities))
        intercepts = {
            f"{label}:Intercept": float(value)
            for label, value in zip(labels, lines[:, -1], strict=True)
        }
        attributes = {
            "_equations": labels,
            "_lines": Effect.of(panel.entity, lines.T, np.ones(len(lines))),
            "intercept_": lines[:, -1],
            "error_cov_": pd.DataFrame(solved.sigma, entities, entities),
        }
        parameters = Parameters(lines[:, :-1], system.identified.ravel(), intercepts)
        report = Report(attributes) | iterations_report(solved.n_iter, solved.converged)
        support = _support(panel, system, covariance, self.cov)
        return Fit(
            panel, parameters, report=report, covariance=covariance, support=support,
            remedy=_REMEDY,
        )  # fmt: skip

    def _expected(self, panel: Panel) -> Floats:
        if self._lines is None:  # there are no ids
            return super()._expected(panel)
        return on_own_lines(self._lines, panel, self.unseen)

    def _cross_fitted(self, panel: Panel) -> Floats:
        if self._lines is None:
            return super()._expected(panel)
        return on_own_lines(self._lines, panel, None)


class _Solved(NamedTuple):
    """The last round of generalised least squares."""

    theta: Floats  # the coefficients of the entities' bases
    bread: Floats
    residuals: Floats  # entities by periods
    sigma: Floats  # the covariance of the entities' errors that gave the weights
    n_iter: int
    converged: bool


def _feasible_gls(system: System, iterate: bool, max_iter: int, tol: float) -> _Solved:
    """From least squares, estimate the errors' covariance and then GLS, in rounds."""
    residuals = system.residuals(system.solve(np.eye(system.n_entities))[0])
    for n_iter in range(1, max_iter + 1):
        before = residuals
        sigma = pairwise_products(before, system.seen)
        theta, bread = system.solve(sigma)
        residuals = system.residuals(theta)
        changes = np.abs(residuals - before).max(axis=1)
        if not iterate or (changes <= tol * np.sqrt(np.diag(sigma))).all():
            return _Solved(theta, bread, residuals, sigma, n_iter, converged=True)
    warn(
        f"The system did not converge in max_iter={max_iter} rounds. Raise max_iter.",
        NotConvergedWarning,
    )
    return _Solved(theta, bread, residuals, sigma, n_iter, converged=False)


def _covariance(panel: Panel, system: System, solved: _Solved, cov: Any) -> Covariance:
    """Return the inverse information, or a sandwich with one score a period."""
    matrix = solved.bread
    name = "iid"
    if cov != "iid":
        lags = 0 if cov == "robust" else cov._bandwidth(panel.time.n_levels)
        scores = system.scores(solved.residuals, solved.sigma)
        kernel = getattr(cov, "kernel", "bartlett")
        meat = bartlett_meat(scores, panel.period_numbers(), lags, kernel)
        matrix = solved.bread @ meat @ solved.bread
        name = f"by period, {lags} lag(s)"
    reported = system.to_reported()
    return Covariance(reported @ matrix @ reported.T, np.inf, name)


def _support(panel: Panel, system: System, covariance: Covariance, cov: Any) -> Support:
    """Judge the standard errors by the periods that the estimated weights leave.

    With T periods, N equations and k coefficients each, the Wishart law of Sigma
    shrinks the estimated variance by (T - k - N + 1) / T and raises the true one by
    about (T - k - 1) / (T - k - N). If all have the same regressors, GLS is least
    squares.
    """
    n_periods = system.seen.sum(axis=1).mean()
    free = n_periods - len(system.x) / system.n_entities
    shared = constant_within(panel.x, panel.time.codes, panel.time.n_levels).all()
    n_weights = 0 if shared else system.n_entities - 1
    spare = np.full(len(covariance.matrix), max(free - n_weights, 1.0))
    kept = spare / n_periods * spare / max(free, 1.0)
    found = chi_squared_support(spare, "spare periods", kept, spare, covariance.df)
    if cov == "iid":
        return found
    periods = panel.take(np.unique(panel.time.codes, return_index=True)[1])
    loadings = system.to_reported() / np.square(system.x).sum(axis=1)
    kernel = DriscollKraay(0) if cov == "robust" else cov
    (units,) = kernel._units(periods)
    reliance = Reliance(periods, system.x, None, loadings, shares_noise=False)
    return found.weaker(support_of(reliance, units, covariance))

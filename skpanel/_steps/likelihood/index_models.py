"""Fit a likelihood in indexes, pooled or with a random effect, and report it."""

import copy
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from ..._numerics.arrays import Bools, Floats, run_bounds
from ..._numerics.likelihood.gamma_effect import GammaEffect
from ..._numerics.likelihood.indexed import Index, IndexLikelihood, Terms
from ..._numerics.likelihood.newton import Maximum, maximize
from ..._numerics.likelihood.quadrature import NormalEffect, maximize_adaptively
from ..._numerics.likelihood.two_effects import TwoEffects
from ..._panel import Panel
from ..._panel.messages import NotConvergedWarning, listing, warn
from ...covariance._contract import Scores
from ...covariance._reliance import Reliance
from ..fit import Fit, Parameters, Report
from .equations import Equations
from .maximum import WEIGHTING, likelihood_report, warn_of

# The slopes and the further rows of the summary, from theta, which may be complex.
Shown = Callable[[Floats], tuple[Floats, Mapping[str, Any]]]
_AT_ZERO = (
    "The variance of the random effect is estimated at zero, so this is the pooled "
    "model, and the variance has no standard error."
)
_AT_BOUNDARY = (
    "A variance of the random effects is estimated at zero, or their correlation at 1, "
    "so the errors of those rows mean nothing."
)


@dataclass(frozen=True)
class Solution:
    """A maximum, with its scores. A random effect's parameter comes last in theta."""

    panel: Panel
    likelihood: Any
    best: Maximum
    scores: Scores
    random: bool = False
    warnings: tuple[str, ...] = ()
    pooled: Any = None  # the likelihood without the random effect, if there is one

    @classmethod
    def of(
        cls, panel: Panel, likelihood: Any, best: Maximum, pooled: Any = None
    ) -> "Solution":
        """Describe the scores, which are by entity beside a random effect."""
        # Without a maximum, the curvature says nothing of the precision.
        bread = best.bread if best.converged else best.bread * np.nan
        random = pooled is not None
        information = None
        if not random and hasattr(likelihood, "information_by_row"):
            information = partial(likelihood.information_by_row, best.theta)
        units = panel.by_entity() if random else panel
        scores = Scores.by_row(units, best.scores, bread, information)
        return cls(panel, likelihood, best, scores, random, pooled=pooled)

    @property
    def theta(self) -> Floats:
        """The parameters."""
        return self.best.theta

    @property
    def sigma(self) -> float:
        """The standard deviation of a normal effect, or 0."""
        return abs(float(self.theta[-1])) if self.random else 0.0

    def with_indexes(self, indexes: Sequence[Index]) -> "Solution":
        """Return the solution with other indexes, for marginal effects to work on."""
        likelihood = copy.copy(self.likelihood)
        likelihood.indexes = indexes
        return replace(self, likelihood=likelihood)

    def fit(self, identified: Bools, shown: Shown, cause: str = "") -> Fit:
        """Return the fit in the parameters that are ``shown``, by the delta method.

        ``cause`` is why there is no maximum, if the model knows.
        """
        slopes, others = shown(self.theta)
        identified = np.broadcast_to(identified, slopes.shape).ravel()

        def flat(theta: Floats) -> Floats:
            coef, rest = shown(theta)
            return np.append(coef.ravel()[identified], list(rest.values()))

        # A complex step gives each derivative to the last digit.
        steps = 1e-30j * np.eye(len(self.theta))
        jacobian = np.array([flat(self.theta + h).imag * 1e30 for h in steps]).T
        if not self.best.converged:
            names = np.tile(self.panel.schema.names, len(np.atleast_2d(slopes)))
            self._warn(names[identified], jacobian, cause)
        parameters = Parameters(
            slopes, identified, {k: float(v) for k, v in others.items()}
        )
        report = likelihood_report(
            self.best.value, self.best.n_iter, self.best.converged
        )
        report |= Report({"_n_variances": int(self.random or bool(self.warnings))})
        scores = replace(self.scores, to_reported=jacobian)
        return Fit(
            self.panel,
            parameters,
            scores,
            report=report,
            warnings=self.warnings,
            weighting=WEIGHTING,
            reliances=partial(self._reliances, jacobian),
        )

    def _reliances(self, jacobian: Floats) -> list[Reliance]:
        """Describe each equation as least squares, weighted by the information."""
        likelihood = self.pooled or self.likelihood
        found = []
        for j, index in enumerate(likelihood.indexes):
            if index.sources is None or not len(index.design):
                continue
            weights = likelihood.weights * (1.0 if index.rows is None else index.rows)
            curvatures = likelihood.curvatures.get(j, np.array(np.nan))
            if np.isfinite(curvatures).all():  # a pooled start may have run off
                weights = curvatures.clip(0)
            own = jacobian[:, index.positions]
            found.append(Reliance.on_regression(self.panel, index.design, weights, own))
        return found

    def _warn(self, names: Any, jacobian: Floats, cause: str) -> None:
        """Warn that there is no maximum, and name the slopes that run off."""
        running = names[jacobian[: len(names), self.best.loose].any(axis=1)]
        if not cause and not self.best.loose.any():
            warn_of(self.best)
            return
        which = ""
        if len(running):
            which = f", as the slope of {listing(dict.fromkeys(running))} runs off"
        cause = cause or f"The outcomes are separated or fitted exactly{which}."
        warn(
            f"{cause} So the likelihood has no maximum and did not converge, and there "
            "are no standard errors. Drop the regressor that gives the outcome away, "
            "or fit a simpler model.",
            NotConvergedWarning,
        )


def solve(model: Any, equations: Equations, terms: Terms, *data: Floats) -> Solution:
    """Maximise the pooled likelihood, under the model's ``max_iter`` and ``tol``."""
    panel = equations.panel
    likelihood = IndexLikelihood(
        terms, equations.indexes, data, panel.weights, equations.start
    )
    return Solution.of(
        panel, likelihood, maximize(likelihood, model.max_iter, model.tol)
    )


def _entity_bounds(panel: Panel, repeated: bool) -> Any:
    """Return where the entities' rows begin; ``repeated`` refuses one row for each."""
    panel.entity_weights()  # refuses weights that vary within entities
    if repeated and panel.entity.n_levels == panel.n_rows:
        raise ValueError(
            "Each entity has one row, so a random effect cannot be told from the "
            "error. Check entity=, or use the pooled model."
        )
    return run_bounds(panel.entity.codes, panel.entity.n_levels)


def with_normal_effect(model: Any, pooled: Solution, sigma: float = 1.0) -> Solution:
    """Add a normal effect to the first index, starting at ``sigma``."""
    panel = pooled.panel
    if not panel.schema.has_ids or pooled.best.loose.any():
        return pooled
    start = np.append(pooled.theta, sigma)
    likelihood = NormalEffect(pooled.likelihood, _entity_bounds(panel, True), start)
    best, settled = maximize_adaptively(likelihood, model.max_iter, model.tol)
    gain = (best.value - pooled.best.value) / likelihood.weights.mean()
    if abs(best.theta[-1]) < 1e-3 * sigma or (best.converged and gain < 1e-9):
        return replace(pooled, warnings=(_AT_ZERO,))
    _warn_unless(settled, likelihood)
    return Solution.of(panel, likelihood, best, pooled.likelihood)


def with_two_effects(model: Any, pooled: Solution, sigma: float) -> Solution:
    """Add correlated normal effects to a probit's index and to the next one."""
    panel = pooled.panel
    start = np.append(pooled.theta, [0.7, 0.0, 0.7 * sigma])
    likelihood = TwoEffects(pooled.likelihood, _entity_bounds(panel, True), start)
    best, settled = maximize_adaptively(likelihood, model.max_iter, model.tol)
    _warn_unless(settled, likelihood)
    found = Solution.of(panel, likelihood, best, pooled.likelihood)
    a, _, c = np.abs(best.theta[-3:]) / [1, sigma, sigma]  # as in `TwoEffects`
    if min(a, c) < 1e-3:
        return replace(found, warnings=(_AT_BOUNDARY,))
    return found


def _warn_unless(settled: bool, likelihood: NormalEffect) -> None:
    if not settled:
        warn(
            f"The estimates did not settle with {likelihood.n_nodes} quadrature "
            "points: the effects are so large that few entities' outcomes vary. Treat "
            "the last digits with care, or condition the effects out.",
            ConvergenceWarning,
        )


def with_gamma_effect(model: Any, pooled: Solution, terms: Any) -> Solution:
    """Add a gamma effect; ``terms`` are as in `GammaEffect`."""
    panel = pooled.panel
    start = np.append(pooled.theta, 0.0)
    if pooled.best.loose.any():
        return pooled
    likelihood = GammaEffect(
        terms, pooled.likelihood, _entity_bounds(panel, False), start
    )
    excess = likelihood.excess(start)
    if excess < 1e-7:
        return replace(pooled, warnings=(_AT_ZERO,))
    start[-1] = -np.log(min(excess, 2.0))
    # The gamma functions of a large shape lose the digits that a finer step needs.
    best = maximize(likelihood, model.max_iter, max(model.tol, 1e-12 / excess**2))
    return Solution.of(panel, likelihood, best, pooled.likelihood)


def stacked_scores(panel: Panel, influence: Floats, covariance: Floats) -> Scores:
    """Describe an estimator in steps by its rows' influence and iid covariance."""
    scores = Scores.by_row(panel, influence, np.eye(len(influence)))
    return replace(scores, model_based=covariance)


def two_steps(
    first: tuple[Floats, Floats], second: tuple[Floats, Floats], response: Floats
) -> tuple[Floats, Floats]:
    """Stack two steps, each its rows' influences and its covariance if it stood alone.

    The second moves by A times the first's error, so its covariance is V2 + A V1 A'
    (Murphy and Topel, 1985).
    """
    (influence, cov), (own, own_cov) = first, second
    shared = response @ cov
    return np.vstack([influence, own + response @ influence]), np.block(
        [[cov, shared.T], [shared, own_cov + shared @ response.T]]
    )


def joined(
    equations: Equations, before: Floats, last: Solution, scores: Scores
) -> Solution:
    """Return one solution for two steps; ``before`` holds the first's parameters."""
    panel = equations.panel
    theta = np.append(before, last.theta)
    loose = np.append(np.zeros(len(before), dtype=bool), last.best.loose)
    whole = IndexLikelihood(
        last.likelihood.terms, equations.indexes, [panel.y], panel.weights, theta
    )
    return Solution(panel, whole, last.best._replace(theta=theta, loose=loose), scores)


def highest(found: Sequence[Solution]) -> Solution:
    """Return the best of several starts; the earliest, if they differ by rounding."""
    top = max(one.best.value for one in found)
    return next(one for one in found if one.best.value >= top - 1e-10 * abs(top))

"""The two ways to estimate a probit with endogenous regressors."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from .._numerics.arrays import Floats
from .._numerics.likelihood import jets
from .._numerics.likelihood.indexed import Index
from .._numerics.likelihood.jets import Jet
from .._panel.messages import holding_warnings
from .._results import HypothesisTest
from .._results.hypothesis import quadratic_form
from .._steps.likelihood.correlated import binary_terms, observed_with
from .._steps.likelihood.equations import Equations
from .._steps.likelihood.index_margins import Targets
from .._steps.likelihood.index_models import (
    Solution,
    joined,
    solve,
    stacked_scores,
    two_steps,
)
from ..covariance._choose import choose_covariance
from ..covariance._contract import Scores


class InstrumentedProbit(NamedTuple):
    """What either method finds."""

    found: Solution
    further_rows: Callable[[Floats], dict[str, Any]]  # of the summary, from theta
    probability: Targets  # from the indexes, given the first-stage errors
    exogeneity: HypothesisTest


def jointly(
    model: Any, equations: Equations, x: Floats, log_sds: list[float]
) -> InstrumentedProbit:
    """Maximise log phi(e) - log s + log Phi(q (x'b + rho e) / root(1 - rho²)).

    Here e is the first-stage error over its standard deviation s, and q is 2y - 1.
    """
    if len(x) > 1:
        raise ValueError(
            f'method="ml" takes one endogenous regressor, not {len(x)}. Use "two-step".'
        )
    equations.scalar(log_sds[0])
    equations.scalar()  # atanh rho

    def terms(
        first: Jet, index: Jet, log_sd: Jet, atanh_rho: Jet, v: Floats, y: Floats
    ) -> Jet:
        return observed_with(index, atanh_rho, v - first, log_sd, 2 * y - 1)

    def probability(
        first: Jet, index: Jet, log_sd: Jet, atanh_rho: Jet
    ) -> dict[None, Jet]:
        error = (x[0] - first) * jets.exp(-log_sd)
        given = index * jets.cosh(atanh_rho) + error * jets.sinh(atanh_rho)
        return {None: jets.exp(jets.log_normal_cdf(given))}

    def further_rows(theta: Floats) -> dict[str, Any]:
        return {"log_sigma": theta[-2], "atanh_rho": theta[-1]}

    found = solve(model, equations, terms, x[0], equations.panel.y)
    test = _exogeneity(found, 1, model.cov)
    return InstrumentedProbit(found, further_rows, probability, test)


def in_two_steps(
    model: Any, equations: Equations, x: Floats, names: list[str]
) -> InstrumentedProbit:
    """Add the first-stage residuals to the probit, as control functions."""
    panel = equations.panel
    *stages, main = equations.indexes
    count = len(x)
    residuals = x - np.reshape([s.at(equations.start) for s in stages], x.shape)
    design = np.vstack([main.design, residuals])  # type: ignore[list-item]
    step = Equations(panel)
    step.indexes.append(Index(step.reserve(np.zeros(len(design))), design))
    second = solve(model, step, partial(binary_terms, "probit"), panel.y)
    z: Any = stages[0].design if count else x
    scores = _two_step_scores(second, design, z, residuals)

    def probability(*indexes: Jet) -> dict[None, Jet]:
        parts = zip(x, indexes[:count], indexes[count + 1 :], strict=True)
        index = sum(((v - first) * slope for v, first, slope in parts), indexes[count])
        return {None: jets.exp(jets.log_normal_cdf(index))}

    def further_rows(theta: Floats) -> dict[str, Any]:
        labels = ["residual"] if count == 1 else [f"residual:{name}" for name in names]
        return dict(zip(labels, theta[len(theta) - count :], strict=True))

    for _ in names:
        equations.scalar()  # the slope of a residual
    found = joined(equations, equations.start[: count * len(z)], second, scores)
    test = _exogeneity(second, count, model.cov)
    return InstrumentedProbit(found, further_rows, probability, test)


def _two_step_scores(
    second: Solution, design: Floats, z: Floats, residuals: Floats
) -> Scores:
    """Stack the first stages, on z, and the probit, which inherits their noise."""
    panel = second.panel
    weights = np.ones(panel.n_rows) if panel.weights is None else panel.weights
    inverse = np.linalg.inv(z * weights @ z.T)
    influence = np.reshape(
        [inverse @ z * (v * weights) for v in residuals], (-1, panel.n_rows)
    )
    cov = np.kron(residuals * weights @ residuals.T / weights.sum(), inverse)

    # The derivative of the probit's parameters in those of the first stages.
    bread = second.scores.bread
    slopes = second.theta[len(design) - len(residuals) :]
    curvature = -second.likelihood.rows(second.theta).second[0, 0] * weights
    response = np.kron(slopes, bread @ (design * curvature @ z.T))
    own = bread @ second.best.scores, bread
    return stacked_scores(panel, *two_steps((influence, cov), own, response))


def _exogeneity(found: Solution, count: int, cov: Any) -> HypothesisTest:
    """Test that the last parameters are 0; if so, a first step adds no variance."""
    last = slice(len(found.theta) - count, None)
    statistic = np.nan
    if found.best.converged and count:
        with holding_warnings():
            matrix = choose_covariance(cov)._estimate(found.scores).matrix
        statistic = quadratic_form(found.theta[last], matrix[last, last])
    return HypothesisTest.of(
        "Endogeneity", "the regressors are exogenous", statistic, count
    )

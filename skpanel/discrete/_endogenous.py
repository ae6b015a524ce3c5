"""The two ways to estimate a probit with endogenous regressors.

Each returns the solution, the summary's further rows, the chance as a function of the
indexes, and the test of exogeneity.
"""

from functools import partial
from typing import Any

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
from .._steps.likelihood.index_models import (
    Solution,
    joined,
    solve,
    stacked_scores,
    two_steps,
)
from ..covariance._choose import choose_covariance


def jointly(
    model: Any, equations: Equations, x: Floats, sizes: list[float]
) -> tuple[Any, ...]:
    """Maximise log phi(e) - log s + log Phi(q (x'b + rho e) / root(1 - rho²))."""
    if len(x) > 1:
        raise ValueError(
            f'method="ml" takes one endogenous regressor, not {len(x)}. Use "two-step".'
        )
    equations.scalar(sizes[0])
    equations.scalar()

    def terms(
        first: Jet, index: Jet, log_sd: Jet, atanh_rho: Jet, v: Floats, y: Floats
    ) -> Jet:
        return observed_with(index, atanh_rho, (v - first), log_sd, 2 * y - 1)

    def probability(
        first: Jet, index: Jet, log_sd: Jet, atanh_rho: Jet
    ) -> dict[None, Jet]:
        error = (x[0] - first) * jets.exp(-log_sd)
        return {
            None: jets.exp(
                jets.log_normal_cdf(
                    index * jets.cosh(atanh_rho) + error * jets.sinh(atanh_rho)
                )
            )
        }

    found = solve(model, equations, terms, x[0], equations.panel.y)
    test = _exogeneity(found, 1, model.cov)
    return found, lambda t: {"log_sigma": t[-2], "atanh_rho": t[-1]}, probability, test


def in_two_steps(
    model: Any, equations: Equations, x: Floats, names: list[str]
) -> tuple[Any, ...]:
    """Add the first-stage residuals to the probit, and correct its errors for them."""
    panel, (*stages, main), count = equations.panel, equations.indexes, len(x)
    weights = np.ones(panel.n_rows) if panel.weights is None else panel.weights
    residuals = x - np.reshape([s.at(equations.start) for s in stages], x.shape)
    design = np.vstack([main.design, residuals])  # type: ignore[list-item]
    step = Equations(panel)
    step.indexes.append(Index(step.reserve(np.zeros(len(design))), design))
    second = solve(model, step, partial(binary_terms, "probit"), panel.y)
    bread, slopes = second.scores.bread, second.theta[len(design) - count :]

    z: Any = stages[0].design if count else x
    inverse = np.linalg.inv(z * weights @ z.T)
    influence = np.reshape(
        [inverse @ z * (v * weights) for v in residuals], (-1, panel.n_rows)
    )
    cov = np.kron(residuals * weights @ residuals.T / weights.sum(), inverse)
    bend = -second.likelihood.rows(second.theta).second[0, 0] * weights
    response = np.kron(slopes, bread @ (design * bend @ z.T))
    own = bread @ second.best.scores, bread
    scores = stacked_scores(panel, *two_steps((influence, cov), own, response))

    def probability(*indexes: Jet) -> dict[None, Jet]:
        parts = zip(x, indexes[:count], indexes[count + 1 :], strict=True)
        index = sum(((v - first) * slope for v, first, slope in parts), indexes[count])
        return {None: jets.exp(jets.log_normal_cdf(index))}

    def further(theta: Floats) -> dict[str, Any]:
        labels = ["residual"] if count == 1 else [f"residual:{name}" for name in names]
        return dict(zip(labels, theta[len(theta) - count :], strict=True))

    for _ in names:
        equations.scalar()
    found = joined(equations, equations.start[: len(cov)], second, scores)
    return found, further, probability, _exogeneity(second, count, model.cov)


def _exogeneity(found: Solution, count: int, cov: Any) -> HypothesisTest:
    """Test the last parameters. Under the null a first step adds no error."""
    last, statistic = slice(len(found.theta) - count, None), np.nan
    if found.best.converged and count:
        with holding_warnings():
            matrix = choose_covariance(cov)._estimate(found.scores).matrix
        statistic = quadratic_form(found.theta[last], matrix[last, last])
    return HypothesisTest.of(
        "Endogeneity", "the regressors are exogenous", statistic, count
    )

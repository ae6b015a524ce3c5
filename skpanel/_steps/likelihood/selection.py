"""What the models of a selected outcome share: the probit, and Heckman's two steps."""

import copy
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import block_diag

from ..._numerics.arrays import Floats
from ..._numerics.least_squares import least_squares, noise_tolerances
from ..._numerics.likelihood.families import mills
from ..._numerics.likelihood.indexed import Terms
from ..._panel.messages import warn
from ...exceptions import InferenceWarning
from .correlated import binary_terms
from .equations import Equation, Equations
from .index_models import Solution, highest, joined, solve, stacked_scores, two_steps

_ATANH_RHO_STARTS = (0.0, -0.8, 0.8)


def check_exclusion(select: Equation, n_regressors: int) -> None:
    """Warn if no instrument adds to the regressors, which come first."""
    if not select.identified[n_regressors:].any():
        warn(
            "No instrument is excluded from the outcome's equation, so only the normal "
            "distribution identifies the model, and the estimates are fragile. Name a "
            "column that moves selection alone as instruments=.",
            InferenceWarning,
        )


class Corrected(NamedTuple):
    """Least squares with the Mills ratio as the last regressor."""

    coef: Floats
    influence: Floats  # parameters by rows, if the probit were known
    cov: Floats  # likewise
    response: Floats  # the derivatives of coef in the probit's parameters
    sigma: float
    rho: float


def mills_regression(
    probit: Solution, outcome: Equation, y: Floats, sign: Any, used: Any = True
) -> Corrected:
    """Regress y on the outcome's design and l = sign m(sign z'g) (Heckman, 1979).

    With d = l (l + z'g), the error's variance in a row is s² (1 - rho² d), and l falls
    by d z as g rises.
    """
    assert outcome.index.design is not None
    panel = probit.panel
    select = probit.likelihood.indexes[0]
    weights = used * (np.ones(panel.n_rows) if panel.weights is None else panel.weights)
    index = select.at(probit.theta)
    ratio = sign * mills(sign * index)
    d = ratio * (ratio + index)
    x = np.vstack([outcome.index.design, ratio])
    y = np.where(weights > 0, y, 0.0)
    ols = least_squares(np.vstack([x, y]), weights, noise_tolerances(x, weights))
    if not ols.identified.all():
        raise ValueError(
            "The Mills ratio is collinear with the regressors. Name a column that "
            "moves selection alone as instruments=."
        )
    slope = ols.coef[-1]
    variance = (ols.ssr + slope**2 * (weights @ d)) / weights.sum()
    rho = slope / np.sqrt(variance)
    if abs(rho) > 1:
        warn(
            f"The two steps imply a correlation of {rho:.2f}, beyond 1, so the model "
            'is misspecified or its instruments are weak. Compare with method="ml".',
            InferenceWarning,
        )
    meat = x * (weights * variance * (1 - min(rho**2, 1.0) * d)) @ x.T
    return Corrected(
        coef=ols.coef,
        influence=ols.bread @ x * (weights * ols.residuals),
        cov=ols.bread @ meat @ ols.bread,
        response=slope * ols.bread @ (x * (weights * d) @ select.design.T),
        sigma=float(np.sqrt(variance)),
        rho=float(rho),
    )


def after_probit(
    equations: Equations, probit: Solution, steps: Sequence[Corrected]
) -> Solution:
    """Return the solution of a probit and of regressions on separate rows."""
    bread = probit.scores.bread
    influence, cov = two_steps(
        (bread @ probit.best.scores, bread),
        (np.vstack([s.influence for s in steps]), block_diag(*(s.cov for s in steps))),
        np.vstack([s.response for s in steps]),
    )
    theta = np.concatenate([probit.theta, *(s.coef for s in steps)])
    # Only the probit's parameters can run off to infinity.
    loose = np.zeros(len(theta), dtype=bool)
    loose[: len(bread)] = probit.best.loose
    whole = replace(probit, best=probit.best._replace(theta=theta, loose=loose))
    scores = stacked_scores(probit.panel, influence, cov)
    return joined(equations, np.zeros(0), whole, scores)


def solve_probit(model: Any, equations: Equations, selected: Floats) -> Solution:
    """Fit a probit to the only equation so far, and keep the estimate as its start."""
    # The probit's likelihood must not see the equations that are added later.
    alone = copy.copy(equations)
    alone.indexes = list(equations.indexes)
    found = solve(model, alone, partial(binary_terms, "probit"), selected)
    equations.start = found.theta.copy()
    return found


def solve_correlated(
    model: Any, equations: Equations, positions: list[int], terms: Terms, *data: Floats
) -> Solution:
    """Maximise from several starts, since the correlations may have several peaks.

    ``positions`` are those of each atanh rho in theta.
    """
    solutions = []
    for atanh_rho in _ATANH_RHO_STARTS:
        equations.start = equations.start.copy()
        equations.start[positions] = atanh_rho
        solutions.append(solve(model, equations, terms, *data))
    return highest(solutions)

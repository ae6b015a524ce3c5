"""Groups and slopes by two-stage least squares (Sojli, Tham and Wang, 5.1)."""

from collections.abc import Sequence
from functools import partial

import numpy as np
import pandas as pd
from sklearn.exceptions import ConvergenceWarning

from ..._numerics.arrays import Bools, Floats
from ..._numerics.error_model.whitener import ErrorModel
from ..._numerics.iv.instrumental import orthonormal
from ..._numerics.least_squares import cross_products, least_squares
from ..._panel import Factor, Panel
from ..._panel.messages import warn
from ...covariance._contract import CovarianceEstimator, Scores
from ..fit import Parameters, Report
from ..linear.demeaned import Demeaned
from ..linear.two_stage import TwoStage
from .entities import GroupableEntities
from .group_demeaning import GroupDemeaning
from .group_regression import Effects, Grouped, Solved
from .known_demeaning import KnownDemeaning
from .routes import least_squares_problem
from .search import Grouping, Search, find_groups

_MOST_ROUNDS = 20


def instrumented_slopes(
    panel: Panel,
    choices: Search,
    effects: Effects,
    errors: ErrorModel | None,
    *,
    endog: Bools,
    pooled_stage: bool,
    cov: str | CovarianceEstimator,
) -> Grouped:
    """Group on the fitted regressors, and fit them again given the groups."""
    members = choices.entities(panel, effects.entity)
    pooled = Demeaned(panel.copy()) if pooled_stage else None
    known = KnownDemeaning(panel, *effects, errors)
    tolerances = known.rank_tolerances
    # Instruments that cannot identify the slopes fail here, before the search.
    _two_stage(panel, tolerances, endog, [], cov)

    stage = _first_stage(pooled.panel if pooled else panel, tolerances, endog)
    found, within, stage = _alternate(
        known, members, choices, stage, endog, pooled_stage
    )
    solve = partial(_second_stage, within, stage, endog, pooled, cov)
    paths = partial(_debiasing_paths, within, known, members, choices)
    return Grouped(within, found, solve, debiasing_paths=paths)


def _alternate(
    known: KnownDemeaning,
    members: GroupableEntities,
    choices: Search,
    stage: Floats,
    endog: Bools,
    pooled_stage: bool,
) -> tuple[Grouping, GroupDemeaning, Floats]:
    """Alternate between the groups and the first stage, unless that is pooled."""
    found = None
    for _ in range(_MOST_ROUNDS):
        problem = least_squares_problem(
            known, members, choices, stage @ known.panel.values
        )
        new = find_groups(problem, members, choices)
        if found is None:
            found = new
            settled = pooled_stage
        else:  # the first search stays on record, since it had all the starts
            settled = np.array_equal(new.labels, found.labels)
            converged = found.converged and new.converged
            found = found._replace(labels=new.labels, converged=converged)
        within = GroupDemeaning(known.copy(), found.labels, members)
        if settled:
            return found, within, stage
        stage = _first_stage(within.panel, known.rank_tolerances, endog)
        choices = choices.descending_from(found.labels)
    warn(
        f"The first stage and the groups did not settle in {_MOST_ROUNDS} "
        "rounds. The instruments may be weak, or the groups too many.",
        ConvergenceWarning,
    )
    assert found is not None
    return found._replace(converged=False), within, stage


def _second_stage(
    within: GroupDemeaning,
    stage: Floats,
    endog: Bools,
    pooled: Demeaned | None,
    cov: str | CovarianceEstimator,
    rows: Panel,
) -> Solved:
    """Regress y on the fitted regressors. The scores use the structural residuals."""
    tolerances = within.known.rank_tolerances
    stages = _two_stage(rows, tolerances, endog, within.factors, cov)
    fitted = stage @ rows.values
    second = least_squares(fitted, rows.weights, tolerances[: len(endog)])
    fit = second if pooled else stages.fit
    design = fitted[:-1][second.identified] if pooled else stages.design
    scores = stages.scorer(design, rows.y - fit.coef @ rows.x, fit.bread)
    if pooled:
        scores.first_step = _pooled_stage_scores(
            pooled, rows, stage, endog, fit.coef, design
        )
    facts = Report(facts={"First stage": "pooled" if pooled else "with all effects"})
    parameters = Parameters(fit.coef, fit.identified)
    return Solved(
        parameters, scores, second.ssr, lambda: facts | stages.report(rows.extras)
    )


def _debiasing_paths(
    within: GroupDemeaning,
    known: KnownDemeaning,
    members: GroupableEntities,
    choices: Search,
    coef: Floats,
) -> Floats:
    """Group y - x'b, which lacks the first stage's noise, and return its paths."""
    left = np.append(-coef, 1.0) @ known.panel.values[[*range(len(coef)), -1]]
    problem = least_squares_problem(known, members, choices, left[None])
    warm = choices._replace(warm=pd.Series(within.labels, members.levels))
    labels = find_groups(problem, members, warm).labels
    return GroupDemeaning(known.copy(), labels, members).departures(coef)


def _two_stage(
    panel: Panel,
    rank_tolerances: Floats,
    endog: Bools,
    factors: Sequence[Factor],
    cov: str | CovarianceEstimator,
) -> TwoStage:
    def scorer(design: Floats, residuals: Floats, bread: Floats) -> Scores:
        return Scores(panel, design, residuals, panel.weights, bread, factors)

    return TwoStage(panel, rank_tolerances, endog, scorer, cov)


def _first_stage(panel: Panel, rank_tolerances: Floats, endog: Bools) -> Floats:
    """Return the matrix that turns the variables into fitted regressors and y."""
    n_x = len(endog)
    n_variables = len(panel.values)
    stage = np.eye(n_variables)[[*range(n_x), -1]]
    given = np.concatenate([np.flatnonzero(~endog), np.arange(n_x, n_variables - 1)])
    for k in np.flatnonzero(endog):
        stage[k, k] = 0.0
        stage[k, given] = least_squares(
            panel.values[[*given, k]], panel.weights, rank_tolerances[given]
        ).coef
    return stage


def _pooled_stage_scores(
    pooled: Demeaned,
    within: Panel,
    stage: Floats,
    endog: Bools,
    coef: Floats,
    design: Floats,
) -> Floats:
    """Return what a pooled first stage adds to each row's score (Newey, 1984).

    With v = (x - fitted x)'b, that is design * v within the effects, less
    design' Z~ (Z'Z)^-1 z * v in the pooled rows, where Z~ is Z within the effects.
    The two cancel only if both stages remove the same effects.
    """
    values = pooled.panel.values
    weights = within.weights
    n_x = len(endog)
    given = np.concatenate([np.flatnonzero(~endog), np.arange(n_x, len(values) - 1)])
    usable, basis = orthonormal(values[given], weights, pooled.rank_tolerances[given])
    given = given[usable]
    inside = np.linalg.solve(
        cross_products(values[given], basis, weights), within.values[given]
    )
    unexplained = coef @ (np.eye(n_x, len(values)) - stage[:-1])
    scores = design * (unexplained @ within.values)
    scores -= cross_products(design, inside, weights) @ basis * (unexplained @ values)
    return scores if weights is None else scores * weights

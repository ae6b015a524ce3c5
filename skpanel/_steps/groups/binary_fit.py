"""A penalised binary likelihood over the slopes, the effects and the groups."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..._numerics.arrays import Floats, ratio
from ..._numerics.groups.problems.binary_likelihood import binary_problem
from ..._numerics.likelihood.families import Family
from ..._panel import Panel
from ..._panel.terms import Term
from ..fit import Fit, Parameters, Report, effects_report
from ..likelihood.absorbed import Likelihood
from ..weights import relative_weights
from .cells import fitted_cells
from .entities import cell_factor
from .group_reports import KNOWN_GROUPS, groups_report
from .known_demeaning import KnownDemeaning
from .search import Grouping, Search, find_groups, with_groups

_BIASED = (
    "Grouping on the outcome inflates the slopes, and the penalty shrinks them. The "
    "intervals ignore both biases, which can reach a tenth of a slope. On a short "
    "panel, a regressor that moves with the groups' paths can be off by far more."
)
_CELL = "group x period"


def with_pseudo_rows(y: Floats, added: float) -> Floats:
    """Return (y + added / 2) / (1 + added): y with its share of the added rows."""
    return (y + added / 2) / (1 + added)


def grouped_binary_fit(
    panel: Panel,
    choices: Search,
    family: Family,
    penalty: float,
    absorb: Sequence[Term],
) -> tuple[Fit, Likelihood]:
    """Fit P(y = 1) = F(x'b + theta_(g, t)) (Gosselink, 2021), with its maximum."""
    # In one cross-section, two groups would be the two outcomes.
    n_groups = choices.n_groups if panel.schema.has_ids else 1
    added = penalty * n_groups * panel.time.n_levels / panel.n_rows
    found = _search(panel, choices.holding(), n_groups, family, added, absorb)

    # Given the groups, their cells are known effects.
    every_cell = cell_factor(panel, found.labels, n_groups)
    given = with_groups(panel.copy(), found.labels)
    given.y[:] = with_pseudo_rows(panel.y, added)
    given.factors[_CELL] = every_cell.take(slice(None))
    best = Likelihood(given, family, [_CELL, *absorb])
    found = found._replace(converged=found.converged and best.converged)
    scores = best.scores(count_parameters=False)
    cells = fitted_cells(panel, found.labels, best)

    # A path's standard error is one over the root of the information in its cell.
    codes = panel.restore(every_cell.codes, 0)[best.panel.rows]
    sums = np.bincount(codes, scores.weights, every_cell.n_levels)
    information = sums.reshape(n_groups, -1) / _mean_weight(panel)
    errors = ratio(np.ones(1), np.sqrt(information), np.nan)

    notes = [KNOWN_GROUPS, f"The penalty adds {penalty:g} observation(s) a cell."]
    if n_groups > 1:
        notes.append(_BIASED)
    attributes = {"_limits": cells.limits, "_added": added, "_path_errors": errors}
    report = (
        groups_report(panel, found, cells.paths, best.estimate.loss)
        | effects_report(replace(cells.effects, absorbed=cells.absorbed.absorbed))
        | Report(attributes, {"Penalised log-likelihood": -best.estimate.loss}, notes)
    )
    parameters = Parameters(best.coef, best.identified)
    return Fit(best.panel, parameters, scores, cells.effects, report), best


def _mean_weight(panel: Panel) -> float:
    return 1.0 if panel.weights is None else panel.weights.mean()


def _search(
    panel: Panel,
    choices: Search,
    n_groups: int,
    family: Family,
    added: float,
    absorb: Sequence[Term],
) -> Grouping:
    """Find the groups, blind to the unit of the weights and to the level of x."""
    members = choices.entities(panel, False)
    searched = panel.copy()
    if panel.weights is not None:
        searched.weights = relative_weights(panel)
    centred = panel.x - panel.x.mean(axis=1, keepdims=True)
    known = KnownDemeaning(searched, False, absorb)
    outcome = with_pseudo_rows(panel.y, max(added, 1e-6))
    rows = known.rows(members, np.vstack([centred, outcome]))
    linear = known.problem(members, n_groups, choices.min_group_size)
    problem = binary_problem(rows, linear, family, 1e-3 * known.rank_tolerances[:-1])
    found = find_groups(problem, members, choices)
    return found._replace(start_objectives=found.start_objectives * _mean_weight(panel))

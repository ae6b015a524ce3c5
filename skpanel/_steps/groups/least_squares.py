"""Least squares over the slopes, the effects and the groups."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..._numerics.groups.variants import SlopesProblem, by_group
from ..._numerics.least_squares import least_squares
from ..._panel import Panel
from ..._panel.terms import Term
from ...covariance._contract import Scores
from ..fit import Fit, Parameters, Report
from ..tolerances import tolerances_of
from .demeaning import GroupDemeaning
from .entities import GroupableEntities
from .reports import KNOWN_GROUPS, linear_groups_fit
from .search import Grouping, Search, find_groups


def common_slopes_fit(
    panel: Panel, choices: Search, entity_effects: bool, absorb: Sequence[Term]
) -> Fit:
    """Fit y = x'b + a_i + theta_(g, t) + e (Bonhomme and Manresa, 2015)."""
    entity_effects = bool(entity_effects) and panel.schema.has_ids
    members = choices.entities(panel, entity_effects)
    # Remove the known effects, and search on what is left.
    within = GroupDemeaning(panel, entity_effects, absorb)
    problem = within.problem(members, choices.n_groups, choices.min_group_size)
    found = find_groups(problem, members, choices, panel.warm)
    del problem  # it is as large as the data
    return _given_groups(within, members, found, (len(panel.x),))


def group_slopes_fit(
    panel: Panel, choices: Search, entity_effects: bool, absorb: Sequence[Term]
) -> Fit:
    """Fit y = x'b_g + a_i + theta_(g, t) + e."""
    entity_effects = bool(entity_effects) and panel.schema.has_ids
    members, n_groups = choices.entities(panel, entity_effects), choices.n_groups
    # Centred first: times the groups' dummies, a level would pass for spread.
    rank_tolerances = tolerances_of(panel)[:-1]
    centre = np.average(panel.x, axis=1, weights=panel.weights)[:, None]
    panel.x[:] -= centre
    within = GroupDemeaning(panel.copy(), entity_effects, absorb)
    common = within.problem(members, n_groups, choices.min_group_size)
    problem = SlopesProblem(within.rows(members, panel.values), common, rank_tolerances)
    found = find_groups(problem, members, choices, panel.warm)
    del problem, common

    # Given the groups, it is the model with x times each group's dummy.
    values = by_group(panel.values, found.labels[panel.entity.codes], n_groups)
    wide = panel.with_values(values, panel.schema.names * n_groups)
    within = GroupDemeaning(wide, entity_effects, absorb)
    within.rank_tolerances[:-1] = np.tile(rank_tolerances, n_groups)
    fit = _given_groups(within, members, found, (n_groups, len(rank_tolerances)))

    # The tables show the effects that go with x as it was given.
    shifts, tables = (fit.coef @ centre)[:, 0], dict(fit.report.attributes)
    if entity_effects:
        tables["entity_effects_"] = tables["entity_effects_"] - shifts[found.labels]
    else:
        tables["group_effects_"] = tables["group_effects_"].sub(shifts, axis=0)
    return replace(fit, panel=panel).reporting(Report({**tables, "_centre": centre}))


def _given_groups(
    within: GroupDemeaning,
    members: GroupableEntities,
    found: Grouping,
    shape: tuple[int, ...],
) -> Fit:
    """Remove the group-period effects too, and regress; ``shape`` is the slopes'."""
    factors, panel = within.remove_groups(found.labels, members), within.panel
    ols = least_squares(panel.values, panel.weights, within.rank_tolerances[:-1])
    parameters = Parameters(ols.coef.reshape(shape), ols.identified)
    fit = linear_groups_fit(within, found, parameters, ols.ssr)
    scores = Scores.of(ols, fit.panel, factors)
    return replace(fit, scores=scores).reporting(Report(notes=[KNOWN_GROUPS]))

"""The groups that least squares finds, and the slopes given them."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ..._numerics.arrays import Floats
from ..._numerics.error_model.whitener import ErrorModel
from ..._numerics.groups.in_place import can_lend, packed
from ..._numerics.groups.problems.row_losses import by_group
from ..._numerics.least_squares import least_squares
from ..._panel import Panel, Term, as_terms
from ...covariance._contract import Scores
from ..effects import residual_combination
from ..fit import Parameters, Report
from ..tolerances import tolerances_of
from .entities import GroupableEntities
from .group_demeaning import GroupDemeaning
from .known_demeaning import KnownDemeaning
from .routes import least_squares_problem
from .search import Grouping, Search, find_groups


class Solved(NamedTuple):
    """Slopes, given the groups."""

    parameters: Parameters
    scores: Scores
    objective: float
    report: Callable[[], Report] = Report  # of further tests, made only for the last


class Grouped(NamedTuple):
    """A panel that is freed of all its effects, the groups' included."""

    within: GroupDemeaning
    found: Grouping
    solve: Callable[[Panel], Solved]  # on these rows, or on them with more removed
    x: Floats | None = None  # centred, if each group has its own slopes
    centre: Floats | None = None
    # Better departures to debias with, given the slopes, than those of these groups.
    debiasing_paths: Callable[[Floats], Floats] | None = None

    def residuals(self, coef: Floats) -> Floats:
        """Return y - x'b less the effects, in levels."""
        levels = self.within.levels
        return residual_combination(coef.ravel(), len(levels))[0] @ levels


class Effects(NamedTuple):
    """The known effects beside the groups'."""

    entity: bool
    absorb: Sequence[Term]

    @classmethod
    def of(cls, estimator: Any, panel: Panel) -> "Effects":
        """Read an estimator's ``entity_effects`` and ``absorb``."""
        entity = bool(estimator.entity_effects) and panel.schema.has_ids
        return cls(entity, as_terms(estimator.absorb))


# Finds the groups under a model of the errors; it overwrites the panel's values.
Method = Callable[[Panel, Search, Effects, ErrorModel | None], Grouped]


def common_slopes(
    panel: Panel, choices: Search, effects: Effects, errors: ErrorModel | None
) -> Grouped:
    """Group for y = x'b + a_i + theta_(g, t) + e (Bonhomme and Manresa, 2015)."""
    members = choices.entities(panel, effects.entity)
    known = KnownDemeaning(panel, *effects, errors)
    found = _search_common(known, members, choices)
    within = GroupDemeaning(known, found.labels, members)
    return Grouped(within, found, partial(regress, within, (len(panel.x),)))


def _search_common(
    known: KnownDemeaning, members: GroupableEntities, choices: Search
) -> Grouping:
    """Search in the panel's own memory if that can be done, and else in a copy."""
    if known.errors is not None or not can_lend(known.panel.values):
        problem = least_squares_problem(known, members, choices)
        return find_groups(problem, members, choices)
    # An entity that is left out has one row, which its effect has made zero.
    with packed(known.panel.values, members.rows) as values:
        lent = known.problem(
            members, choices.n_groups, choices.min_group_size, values, lent=True
        )
        found = find_groups(lent, members, choices)
        lent.give_back()
    return found


def group_slopes(
    panel: Panel, choices: Search, effects: Effects, errors: ErrorModel | None
) -> Grouped:
    """Group for y = x'b_g + a_i + theta_(g, t) + e."""
    members = choices.entities(panel, effects.entity)
    n_groups = choices.n_groups
    # Centred first: times the groups' dummies, a level would pass for spread.
    tolerances = tolerances_of(panel)[:-1]
    centre = np.average(panel.x, axis=1, weights=panel.weights)[:, None]
    panel.x[:] -= centre
    known = KnownDemeaning(panel.copy(), *effects, errors)
    known.rank_tolerances[:-1] = tolerances
    problem = least_squares_problem(known, members, choices, own=panel.values)
    found = find_groups(problem, members, choices)
    del problem

    # Given the groups, it is the model with x times each group's dummy.
    values = by_group(panel.values, found.labels[panel.entity.codes], n_groups)
    wide = panel.with_values(values, panel.schema.names * n_groups)
    known = KnownDemeaning(wide, *effects, errors)
    known.rank_tolerances[:-1] = np.tile(tolerances, n_groups)
    within = GroupDemeaning(known, found.labels, members)
    solve = partial(regress, within, (n_groups, len(tolerances)))
    return Grouped(within, found, solve, panel.x, centre)


def regress(within: GroupDemeaning, shape: tuple[int, ...], panel: Panel) -> Solved:
    """Fit least squares to values that are free of all effects."""
    tolerances = within.known.rank_tolerances[:-1]
    ols = least_squares(panel.values, panel.weights, tolerances)
    parameters = Parameters(ols.coef.reshape(shape), ols.identified)
    return Solved(parameters, Scores.of(ols, panel, within.factors), ols.ssr)

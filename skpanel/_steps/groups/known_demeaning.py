"""Remove the known effects before the search, so that it sees small numbers."""

from collections.abc import Sequence
from copy import copy

import numpy as np

from ..._numerics.arrays import Floats, parent_levels, sum_of_squares
from ..._numerics.error_model.whitener import ErrorModel, Whitener
from ..._numerics.groups.problems.row_losses import Rows
from ..._numerics.groups.problems.squares import LinearProblem, linear_problem
from ..._panel import Factor, Panel, fitted_term
from ..._panel.terms import Term
from ..effects import Effect, remove_effects, residual_combination, series_of
from ..tolerances import tolerances_of
from .entities import GroupableEntities


class KnownDemeaning:
    """A panel whose values are freed, in place, of all effects but the groups'."""

    def __init__(
        self,
        panel: Panel,
        entity_effects: bool,
        absorb: Sequence[Term],
        errors: ErrorModel | None = None,
    ) -> None:
        self.panel = panel
        self.entity_effects = entity_effects
        self.errors = errors
        self.terms = [fitted_term(term, panel) for term in absorb]
        self.rank_tolerances = tolerances_of(panel)
        centred = panel.y - np.average(panel.y, weights=panel.weights)
        self.total = sum_of_squares(centred, panel.weights)
        del centred
        self.absorbed = [panel.factor(term) for term in absorb]
        self.effects = self.remove(panel.time)

    def copy(self) -> "KnownDemeaning":
        """Return the same, with values of its own."""
        twin = copy(self)
        twin.panel = self.panel.copy()
        return twin

    def less(self, coef: Floats) -> "KnownDemeaning":
        """Return the same for y - x'b alone."""
        combination = residual_combination(coef, len(coef) + 1)
        twin = copy(self)
        twin.panel = self.panel.with_values(combination @ self.panel.values)
        twin.effects = [effect.mixed(combination) for effect in self.effects]
        twin.rank_tolerances = self.rank_tolerances[-1:]
        return twin

    def factors(self, by_period: Factor) -> list[Factor]:
        """Return the effects in order, with the periods or with the groups' cells."""
        entities = [self.panel.entity] if self.entity_effects else []
        return [*entities, by_period, *self.absorbed]

    def remove(self, by_period: Factor) -> list[Effect]:
        """Free the panel's values of those effects, and return them."""
        panel = self.panel
        # An entity stays in one group, so the groups' cells do not interact.
        span = panel.time.n_levels if self.entity_effects else None
        factors = self.factors(by_period)
        return remove_effects(panel.values, factors, panel.weights, 0, span)

    def crossing(self) -> list[Factor]:
        """Return the absorbed effects that the entities and periods do not contain."""
        return [
            factor
            for factor in self.absorbed
            if all(
                parent_levels(inner.codes, inner.n_levels, factor.codes) is None
                for inner in self.factors(self.panel.time)[: 1 + self.entity_effects]
            )
        ]

    def rows(self, members: GroupableEntities, values: Floats) -> Rows:
        """Return the members' rows of some variables, for a problem in numpy."""
        factors = self.crossing()
        return Rows(
            np.ascontiguousarray(members.pick(values)),
            members.pick(self.panel.weights),
            members.bounds,
            members.pick(self.panel.time.codes),
            [members.pick(factor.codes) for factor in factors],
            [factor.n_levels for factor in factors],
        )

    def problem(
        self,
        members: GroupableEntities,
        n_groups: int,
        min_size: int,
        values: Floats | None = None,
        lent: bool = False,
    ) -> LinearProblem:
        """Set up the search on the panel, or on stand-ins for its regressors and y.

        ``lent`` values hold the members' rows alone, and may be overwritten.
        """
        values = self.panel.values if values is None else values
        return linear_problem(
            values,
            self.rank_tolerances[: len(values) - 1],
            members.pick(self.panel.weights),
            members.bounds,
            members.pick(self.panel.time.codes),
            [members.pick(factor.codes) for factor in self.crossing()],
            rows=None if lent else members.rows,
            overwrite=lent,
            n_groups=n_groups,
            entity_effects=self.entity_effects,
            min_size=min_size if n_groups > 1 else 1,
        )

    def whitener(self) -> Whitener:
        """Return what whitens the rows, which for independent errors is demeaning."""
        if self.errors is None:
            numbers = np.arange(self.panel.time.n_levels)
        else:
            numbers = self.panel.period_numbers()
        series = series_of(self.panel, numbers, self.entity_effects)
        return Whitener(self.errors or ErrorModel(), series)

"""The two rounds of demeaning around the search.

The known effects go first, so the search sees small numbers. The group-period
effects are then found as departures from the overall period effect, which is
also what an empty cell falls back on. With a model of persistent errors the second
round is by generalised least squares, and leaves whitened values.
"""

from collections.abc import Sequence
from copy import copy
from dataclasses import replace

import numpy as np

from ..._numerics.absorb.gls import GLSAbsorber
from ..._numerics.arrays import (
    Floats,
    Ints,
    level_sums,
    parent_levels,
    ratio,
    sum_of_squares,
)
from ..._numerics.error_model.whitener import ErrorModel, Whitener
from ..._numerics.groups.problems.row_losses import Rows
from ..._numerics.groups.problems.squares import LinearProblem, linear_problem
from ..._panel import Factor, Panel, fitted_term
from ..._panel.terms import Term
from ..effects import (
    Effect,
    FittedEffects,
    Groups,
    remove_effects,
    residual_combination,
    series_of,
)
from ..tolerances import tolerances_of
from .entities import GroupableEntities, cell_factor


class GroupDemeaning:
    """A panel whose values are freed of their effects, in place."""

    def __init__(
        self,
        panel: Panel,
        entity_effects: bool,
        absorb: Sequence[Term],
        errors: ErrorModel | None = None,
    ) -> None:
        self.panel, self.entity_effects, self.errors = panel, entity_effects, errors
        self.terms = [fitted_term(term, panel) for term in absorb]
        self.rank_tolerances = tolerances_of(panel)
        centred = panel.y - np.average(panel.y, weights=panel.weights)
        self.total = sum_of_squares(centred, panel.weights)
        del centred
        self.absorbed = [panel.factor(term) for term in absorb]
        self.known = self._remove(panel.time)

    def copy(self) -> "GroupDemeaning":
        """Return the same, with values of its own."""
        twin = copy(self)
        twin.panel = self.panel.copy()
        return twin

    def less(self, coef: Floats) -> "GroupDemeaning":
        """Return the same for y - x'b alone."""
        twin, combination = copy(self), residual_combination(coef, len(coef) + 1)
        twin.panel = self.panel.with_values(combination @ self.panel.values)
        twin.known = [effect.mixed(combination) for effect in self.known]
        twin.rank_tolerances = self.rank_tolerances[-1:]
        return twin

    def _factors(self, by_period: Factor) -> list[Factor]:
        return [*[self.panel.entity] * self.entity_effects, by_period, *self.absorbed]

    def _remove(self, by_period: Factor) -> list[Effect]:
        panel = self.panel
        # An entity stays in one group, so the groups' cells do not interact.
        span = panel.time.n_levels if self.entity_effects else None
        factors = self._factors(by_period)
        return remove_effects(panel.values, factors, panel.weights, 0, span)

    def crossing(self) -> list[Factor]:
        """Return the absorbed effects that the entities and periods do not contain."""
        return [
            factor
            for factor in self.absorbed
            if all(
                parent_levels(inner.codes, inner.n_levels, factor.codes) is None
                for inner in self._factors(self.panel.time)[: 1 + self.entity_effects]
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

    def remove_groups(self, labels: Ints, members: GroupableEntities) -> list[Factor]:
        """Remove the group-period effects too; return all that is now absorbed."""
        self.labels, self.n_groups = labels, int(labels.max()) + 1
        cells = cell_factor(self.panel, labels, self.n_groups)
        self.cells = cells
        if self.errors is None:
            self.further, self.levels = self._remove(cells), self.panel.values
        else:
            self._remove_by_gls()
        weights = members.pick(self.panel.weights)
        weight_sums = level_sums(members.pick(cells.codes), weights, cells.n_levels)
        self.weight_sums = weight_sums.reshape(self.n_groups, -1)
        self.factors = self._factors(cells.take(slice(None)))
        return self.factors

    def whitener(self) -> Whitener:
        """Return what whitens the rows, which for independent errors is demeaning."""
        panel, white = self.panel, self.errors is None
        numbers = np.arange(panel.time.n_levels) if white else panel.period_numbers()
        series = series_of(panel, numbers, self.entity_effects)
        return Whitener(self.errors or ErrorModel(), series)

    def whitened(self, values: Floats, whitener: Whitener) -> tuple[Floats, Floats]:
        """Return the residuals from all effects: whitened, and in levels.

        The whitened ones are divided by the root of the weights, which they keep.
        """
        factors = [self.cells, *self.crossing()]
        codes, sizes = [f.codes for f in factors], [f.n_levels for f in factors]
        whitened, effects = GLSAbsorber(whitener, codes, sizes).remove(values)
        if self.panel.weights is not None:
            whitened /= np.sqrt(self.panel.weights)
        levels = values.copy()
        for table, factor in zip(effects, factors, strict=True):
            for variable, row in zip(levels, table, strict=True):
                variable -= row[factor.codes]
        if self.entity_effects:
            remove_effects(levels, [self.panel.entity], self.panel.weights)
        return whitened, levels

    def _remove_by_gls(self) -> None:
        whitened, self.levels = self.whitened(self.panel.values, self.whitener())
        # What was removed lies in the effects, so least squares only sorts it.
        self.panel.values -= self.levels
        self.further = self._remove(self.cells)
        self.panel = replace(self.panel, values=whitened)

    def departures(self, coef: Floats) -> Floats:
        """Return the paths of y - x'b less the overall one, groups by periods."""
        cells = self.further[int(self.entity_effects)].values[:, :-1]
        combination = residual_combination(coef.ravel(), len(cells))
        return (combination @ cells).reshape(self.n_groups, -1)

    def fitted_effects(self, coef: Floats, variance: float) -> FittedEffects:
        """Return the effects in each regressor, for transform, and then in y - x'b."""
        # With slopes by group, a regressor is the sum of its groups' columns.
        n_x = coef.shape[-1]
        combination = np.zeros((n_x + 1, len(self.panel.values)))
        combination[:-1, : coef.size] = np.tile(np.eye(n_x), len(np.atleast_2d(coef)))
        combination[-1] = residual_combination(coef.ravel(), len(self.panel.values))
        known = [effect.mixed(combination) for effect in self.known]
        further = [effect.mixed(combination).values for effect in self.further]
        time = known.pop(int(self.entity_effects))
        cells = further.pop(int(self.entity_effects))[:, :-1]
        summed = [
            replace(effect, values=effect.values + more)
            for effect, more in zip(known, further, strict=True)
        ]
        if not self.entity_effects:
            entities = self.panel.entity.levels
            summed.insert(
                0, Effect(entities, np.zeros((len(combination), len(entities) + 1)))
            )

        n_groups, n_periods = self.weight_sums.shape
        departures = np.zeros((len(combination), n_groups + 1, n_periods + 1))
        departures[:, :-1, :-1] = cells.reshape(len(combination), n_groups, n_periods)
        totals = (departures[:, :-1, :-1] * self.weight_sums).sum(axis=2)
        departures[:, :-1, -1] = ratio(totals, self.weight_sums.sum(axis=1))
        shares = np.bincount(self.labels) / len(self.labels)
        unit = 1.0 if self.panel.weights is None else float(self.panel.weights.mean())
        groups = Groups(
            np.append(self.labels, -1), departures, shares, variance, unit, self.errors
        )
        absorbed = tuple(zip(self.terms, summed[1:], strict=True))
        return FittedEffects(summed[0], time, absorbed, groups, self.entity_effects)

    def paths(self, effects: FittedEffects) -> Floats:
        """Return the effects in y, groups by periods, with NaN in an empty cell."""
        assert effects.time is not None and effects.groups is not None
        paths = effects.time.values[-1, :-1] + effects.groups.departures[-1, :-1, :-1]
        return np.where(self.weight_sums > 0, paths, np.nan)

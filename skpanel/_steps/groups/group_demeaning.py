"""Remove the group-period effects, once the search has found the groups.

They are found as departures from the overall period effect, which is also what an
empty cell falls back on. With a model of serially correlated errors they are fitted
by generalised least squares, which leaves whitened values.
"""

from dataclasses import replace

import numpy as np

from ..._numerics.absorb.gls import GLSAbsorber
from ..._numerics.arrays import Floats, Ints, level_sums, ratio
from ..._numerics.error_model.whitener import Whitener
from ..effects import (
    Effect,
    FittedEffects,
    Groups,
    remove_effects,
    residual_combination,
)
from .entities import GroupableEntities, cell_factor
from .known_demeaning import KnownDemeaning


class GroupDemeaning:
    """A panel that is free of all effects. It overwrites the values of ``known``.

    ``panel`` holds the values to regress, whitened if the errors are serially
    correlated. ``levels`` holds them as they are before whitening.
    """

    def __init__(
        self, known: KnownDemeaning, labels: Ints, members: GroupableEntities
    ) -> None:
        self.known = known
        self.labels = labels
        self.n_groups = int(labels.max()) + 1
        self.panel = known.panel
        self.cells = cell_factor(known.panel, labels, self.n_groups)
        self.levels = known.panel.values
        if known.errors is not None:
            whitened, self.levels = self.whitened(known.panel.values, known.whitener())
            self.panel = replace(known.panel, values=whitened)
            # What was removed lies in the effects, so least squares only sorts it.
            known.panel.values -= self.levels
        self.further = known.remove(self.cells)

        weight_sums = level_sums(
            members.pick(self.cells.codes),
            members.pick(self.panel.weights),
            self.cells.n_levels,
        )
        self.weight_sums = weight_sums.reshape(self.n_groups, -1)
        self.factors = known.factors(self.cells.take(slice(None)))

    def whitened(self, values: Floats, whitener: Whitener) -> tuple[Floats, Floats]:
        """Return the residuals from all effects: whitened, and in levels.

        The whitened ones are divided by the root of the weights, which they keep.
        """
        factors = [self.cells, *self.known.crossing()]
        codes = [factor.codes for factor in factors]
        sizes = [factor.n_levels for factor in factors]
        whitened, effects = GLSAbsorber(whitener, codes, sizes).remove(values)
        if self.panel.weights is not None:
            whitened /= np.sqrt(self.panel.weights)
        levels = values.copy()
        for table, factor in zip(effects, factors, strict=True):
            for variable, row in zip(levels, table, strict=True):
                variable -= row[factor.codes]
        if self.known.entity_effects:
            remove_effects(levels, [self.panel.entity], self.panel.weights)
        return whitened, levels

    def departures(self, coef: Floats) -> Floats:
        """Return the paths of y - x'b less the overall one, groups by periods."""
        cells = self.further[int(self.known.entity_effects)].values[:, :-1]
        combination = residual_combination(coef.ravel(), len(cells))
        return (combination @ cells).reshape(self.n_groups, -1)

    def fitted_effects(self, coef: Floats, variance: float) -> FittedEffects:
        """Return the effects in each regressor, for transform, and then in y - x'b."""
        combination = self._combination(coef)
        first = [effect.mixed(combination) for effect in self.known.effects]
        further = [effect.mixed(combination).values for effect in self.further]
        entity_effects = self.known.entity_effects
        time = first.pop(int(entity_effects))
        cells = further.pop(int(entity_effects))[:, :-1]
        summed = [
            replace(effect, values=effect.values + more)
            for effect, more in zip(first, further, strict=True)
        ]
        if entity_effects:
            entity = summed.pop(0)
        else:
            entities = self.panel.entity.levels
            entity = Effect(entities, np.zeros((len(combination), len(entities) + 1)))
        absorbed = tuple(zip(self.known.terms, summed, strict=True))
        groups = self._groups(cells, variance)
        return FittedEffects(entity, time, absorbed, groups, entity_effects)

    def _combination(self, coef: Floats) -> Floats:
        """Return the matrix that turns the variables into the regressors and y - x'b.

        With slopes by group, a regressor is the sum of its groups' columns.
        """
        n_x = coef.shape[-1]
        n_variables = len(self.panel.values)
        combination = np.zeros((n_x + 1, n_variables))
        combination[:-1, : coef.size] = np.tile(np.eye(n_x), len(np.atleast_2d(coef)))
        combination[-1] = residual_combination(coef.ravel(), n_variables)
        return combination

    def _groups(self, cells: Floats, variance: float) -> Groups:
        """Lay the cells out, with each group's mean departure for a new period."""
        n_groups, n_periods = self.weight_sums.shape
        departures = np.zeros((len(cells), n_groups + 1, n_periods + 1))
        departures[:, :-1, :-1] = cells.reshape(len(cells), n_groups, n_periods)
        totals = (departures[:, :-1, :-1] * self.weight_sums).sum(axis=2)
        departures[:, :-1, -1] = ratio(totals, self.weight_sums.sum(axis=1))
        shares = np.bincount(self.labels) / len(self.labels)
        weights = self.panel.weights
        mean_weight = 1.0 if weights is None else float(weights.mean())
        labels = np.append(self.labels, -1)
        return Groups(
            labels, departures, shares, variance, mean_weight, self.known.errors
        )

    def paths(self, effects: FittedEffects) -> Floats:
        """Return the effects in y, groups by periods, with NaN in an empty cell."""
        assert effects.time is not None and effects.groups is not None
        paths = effects.time.values[-1, :-1] + effects.groups.departures[-1, :-1, :-1]
        return np.where(self.weight_sums > 0, paths, np.nan)

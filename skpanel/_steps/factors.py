"""Effects that are an entity's loadings times a period's factors."""

from dataclasses import dataclass

import numpy as np

from .._numerics.arrays import Bools, Floats, sum_of_squares
from .._numerics.loadings import Side, shrunk
from .._panel import Factor, Panel
from .effects import Effect, FittedEffects
from .weights import relative_weights


def sides_of(panel: Panel, rows: Bools | slice = slice(None)) -> tuple[Side, Side]:
    """Return some rows as the entities see them, and as the periods do."""
    entity, time = panel.entity.codes[rows], panel.time.codes[rows]
    n, t = panel.entity.n_levels, panel.time.n_levels
    weights = None if panel.weights is None else panel.weights[rows]
    return Side(entity, time, (n, t), weights), Side(time, entity, (t, n), weights)


def effect_of(factor: Factor, table: Floats) -> Effect:
    """Keep a table of levels by columns, with its average for a new level."""
    return Effect.of(factor, table.T, np.ones(factor.n_levels))


@dataclass(frozen=True, eq=False)
class FactorEffects:
    """All effects as products, additive ones with ones. Estimators pickle it."""

    loadings: Effect
    factors: Effect
    variance: float  # of the errors, at the mean weight

    @classmethod
    def of(
        cls,
        panel: Panel,
        loadings: Floats,
        factors: Floats,
        residuals: Floats,
        spare: int,
    ) -> "FactorEffects":
        """Keep the tables of a fit that has ``spare`` degrees of freedom."""
        ssr = sum_of_squares(residuals, relative_weights(panel))
        tables = effect_of(panel.entity, loadings), effect_of(panel.time, factors)
        return cls(*tables, ssr / max(spare, 1))

    def in_outcome(self, panel: Panel, unseen: str) -> Floats:
        """Return the effects in y. A new level has the average loadings or factors."""
        nothing = np.zeros((1, len(self.loadings.values)))
        policy = FittedEffects(
            self.loadings.mixed(nothing), self.factors.mixed(nothing)
        )
        loadings, factors = self._tables(panel)
        return policy.in_outcome(panel, unseen) + sides_of(panel)[0].fitted(
            loadings, factors
        )

    def _tables(self, panel: Panel) -> tuple[Floats, Floats]:
        return (
            self.loadings.values.T[self.loadings.find(panel.entity)],
            self.factors.values.T[self.factors.find(panel.time)],
        )

    def cross_fitted(self, panel: Panel, residuals: Floats) -> Floats:
        """Return each row's effect, with no help from its own outcome.

        A new entity's loadings come from its other rows in known periods, and a new
        period's factors from the other known entities. Both are shrunk to those of fit.
        """
        pairs = (self.loadings, panel.entity), (self.factors, panel.time)
        new = [(effect.find(factor) < 0)[factor.codes] for effect, factor in pairs]
        given = self._tables(panel)
        scale = 1.0 if panel.weights is None else panel.weights.mean()
        tables = [table.copy() for table in given]
        effects = np.empty(panel.n_rows)
        for k, (effect, _) in enumerate(pairs):
            rows = new[k] & ~new[1 - k]
            side = sides_of(panel, rows)[k]
            known = effect.values[:, :-1].T
            found, effects[rows] = shrunk(
                side, residuals[rows], given[1 - k], known, self.variance * scale
            )
            tables[k][side.own] = found[side.own]
        alike = new[0] == new[1]
        effects[alike] = sides_of(panel, alike)[0].fitted(*tables)
        return effects

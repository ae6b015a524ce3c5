"""Entity means of the regressors, as further regressors."""

from dataclasses import dataclass, replace

import numpy as np

from .._numerics.arrays import Floats, Ints, level_means
from .._numerics.least_squares import least_squares
from .._panel import Panel
from .column_effects import total_by_column
from .effects import Effect
from .tolerances import tolerances_of


@dataclass(frozen=True, eq=False)
class EntityMeans:
    """Which regressors have a mean, and its values. Fitted estimators pickle it."""

    columns: Ints
    effect: Effect
    subtracted: bool = False  # from the regressors, rather than put beside them

    @classmethod
    def of(
        cls,
        panel: Panel,
        added: bool,
        subtracted: bool = False,
        count: int | None = None,
    ) -> "EntityMeans":
        """Take those means of the first ``count`` regressors that add something."""
        x = panel.x[: count if (added or subtracted) and panel.schema.has_ids else 0]
        means, weight_sums = level_means(
            panel.entity.codes, x, panel.weights, panel.entity.n_levels
        )
        columns = np.arange(len(x))
        if len(x) and not subtracted:
            values = np.vstack([x, means.take(panel.entity.codes, axis=1), 0 * x[0]])
            rank_tolerances = np.tile(
                tolerances_of(replace(panel, weights=None))[: len(x)], 2
            )
            values -= values.mean(axis=1, keepdims=True)
            columns = np.flatnonzero(
                least_squares(values, None, rank_tolerances).identified[len(x) :]
            )
        return cls(
            columns,
            Effect.of(panel.entity, means[columns], weight_sums),
            bool(subtracted),
        )

    def rows(self, panel: Panel) -> Floats:
        """Return the means by row; a new entity's come from its own rows."""
        if not len(self.columns):
            return panel.x[:0]
        return total_by_column(
            panel.x[self.columns], [(self.effect, panel.entity)], "own"
        )

    def added_to(self, panel: Panel) -> Panel:
        """Return the panel with the means after its regressors, or out of them."""
        names = panel.schema.names
        if self.subtracted:
            means = self.rows(panel)
            panel = panel.copy()
            deviations = panel.x[self.columns] - means
            # What is left of a constant is rounding, which must not get a slope.
            panel.x[self.columns] = deviations * (
                np.abs(deviations) > 1e-13 * np.abs(means)
            )
            return panel
        values = np.vstack([panel.x, self.rows(panel), panel.values[len(names) :]])
        return panel.with_values(
            values, [*names, *(f"{names[k]}_mean" for k in self.columns)]
        )

"""The last and the first outcome of each entity, as regressors."""

from dataclasses import dataclass

import numpy as np

from .._numerics.arrays import Floats, take_or_nan
from .._panel import Panel
from .._panel.history import History


@dataclass(frozen=True, eq=False)
class Past:
    """The outcomes in fit. Fitted estimators pickle it."""

    history: History

    @classmethod
    def of(cls, panel: Panel) -> "Past":
        """Remember a panel's outcomes."""
        panel.check_order()
        return cls(History.of(panel.with_values(panel.values[-1:])))

    def added_to(self, panel: Panel) -> Panel:
        """Append y's lag and first value, read from the panel's y and that in fit."""
        known = self.history.around(panel.with_values(panel.values[len(panel.x) :]))
        self.history.check_calendar(known)
        given = known.rows >= 0
        name = panel.schema.outcome
        lag = take_or_nan(known.y, next(known.lag_rows([1])))
        added = lag[given], _first_outcomes(known)[given]
        values = np.vstack([panel.x, *added, panel.values[len(panel.x) :]])
        return panel.with_values(
            values, [*panel.schema.names, f"{name}_lag1", f"{name}_initial"]
        )


def _first_outcomes(panel: Panel) -> Floats:
    """Return in each row its entity's first observed outcome."""
    seen = np.flatnonzero(~np.isnan(panel.y))
    first = np.full(panel.entity.n_levels, np.nan)
    entities, rows = np.unique(panel.entity.codes[seen], return_index=True)
    first[entities] = panel.y[seen[rows]]
    return first[panel.entity.codes]

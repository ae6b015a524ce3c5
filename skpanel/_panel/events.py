"""What the outcome itself shows of how much there is to learn from it."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

_RARE = 0.4  # of the rows
_GLANCE = 1009  # rows
# Less than this share of an outcome's spread, or of its level, is rounding.
_OF_SPREAD, _OF_LEVEL = 1e-8, 1e-13


class Outcome(NamedTuple):
    """Notes on y as it was read, since the estimators overwrite it."""

    events: NDArray[np.bool_] | None = None
    rounding: float = 0.0  # a smaller residual or effect is no more than that
    rows: Any = None  # the positions in the caller's table that ``events`` refers to

    @classmethod
    def of(cls, y: NDArray[np.float64], rows: NDArray[Any]) -> "Outcome":
        """Note whether y is mostly one value; its other rows are then the events."""
        some = y[:: 1 + len(y) // _GLANCE]
        some = some[~np.isnan(some)]
        if not len(some):
            return cls()
        usual = np.sort(some)[len(some) // 2]
        # Medians, so that an outlier does not make the other rows pass for rounding.
        spread = np.median(np.abs(some - usual)) or np.abs(some - usual).mean()
        rounding = float(max(_OF_SPREAD * spread, _OF_LEVEL * abs(usual)))
        if not is_rare(some != usual):
            return cls(None, rounding)
        return cls((y < usual) | (y > usual), rounding, rows)

    def events_among(
        self, rows: NDArray[Any], n_input: int
    ) -> NDArray[np.bool_] | None:
        """Mark the events among some positions in the caller's table."""
        if self.events is None or rows is self.rows:
            return self.events
        marked = np.zeros(n_input, dtype=bool)
        marked[self.rows[self.events]] = True
        return marked[rows]


def is_rare(events: NDArray[np.bool_]) -> bool:
    """Tell whether so few rows are marked that their number limits what is known."""
    return bool(np.count_nonzero(events) < _RARE * len(events))

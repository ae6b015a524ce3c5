"""The checks on a count and on its exposure."""

from collections.abc import Hashable

import numpy as np

from .._numerics.arrays import Floats
from .._panel import Panel
from .._panel.messages import show


def check_counts(panel: Panel) -> None:
    """Refuse a negative outcome."""
    if (panel.y < 0).any():
        raise ValueError(
            f"y is negative at position {panel.rows[panel.y < 0].min()}, which no "
            "count is. If that is a code for a missing value, replace it with NaN."
        )


def log_exposure(panel: Panel, name: Hashable) -> Floats | float:
    """Return the log of the exposure, which is the offset of the index."""
    if name is None:
        return 0.0
    exposure = panel.column(name)
    if (exposure <= 0).any():
        raise ValueError(
            f"The exposure {show(name)} is not positive at position "
            f"{panel.rows[exposure <= 0].min()}. Give it in levels, not logs, and "
            "drop rows that have none."
        )
    return np.log(exposure)

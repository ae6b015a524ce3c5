"""A panel in first differences."""

from dataclasses import replace

import numpy as np

from ..._numerics.arrays import Ints
from ..._numerics.least_squares import noise_tolerances
from ..._panel import Panel


def differenced(panel: Panel, before: Ints | None = None) -> Panel:
    """Subtract from each row the one ``before``, by default the period before.

    Rows that have none are left out. A difference has the weight that its
    variance implies.
    """
    if before is None:
        (before,) = panel.lag_rows([1])
    has = before >= 0
    if not has.any():
        raise ValueError(
            "No entity is seen in two consecutive periods, or length= apart, so there "
            "is nothing to difference. Check entity=, time= and freq=."
        )
    values = panel.values[:, has] - panel.values[:, before[has]]
    # The difference of a constant may be rounding, which must not get a slope.
    rounding = 1e-3 * noise_tolerances(panel.values, None)
    values[np.linalg.norm(values, axis=1) <= rounding] = 0.0
    weights = panel.weights
    if weights is not None:
        weights = 2 / (1 / weights[has] + 1 / weights[before[has]])
    used = panel.keep(has, "without the period before")
    return replace(used, values=np.ascontiguousarray(values), weights=weights)

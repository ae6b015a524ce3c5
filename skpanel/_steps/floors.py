"""How little may be left of a variable before it is only rounding."""

import numpy as np

from .._numerics.arrays import Floats
from .._numerics.least_squares import noise_floors
from .._panel import Panel


def rank_floors(panel: Panel) -> Floats:
    """Return `noise_floors`, raised for the columns that came in single precision."""
    floors = noise_floors(panel.values, panel.weights)
    if panel.rounding:
        mass = panel.n_rows if panel.weights is None else panel.weights.sum()
        names = [*panel.schema.names, *panel.extras][: len(floors) - 1]
        for k, name in enumerate(names):
            floors[k] = max(floors[k], panel.rounding.get(name, 0.0) * np.sqrt(mass))
    return floors

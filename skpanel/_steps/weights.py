"""Weights in a unit that decides nothing."""

import numpy as np

from .._numerics.arrays import Floats
from .._panel import Panel


def relative_weights(panel: Panel) -> Floats:
    """Return the weights with a mean of one, so that their unit decides nothing."""
    if panel.weights is None or not panel.n_rows:
        return np.ones(panel.n_rows)
    weights = panel.weights / panel.weights.max()  # equal ones become exactly 1
    return weights / weights.mean()

"""How little may be left of a variable before it is only rounding."""

import numpy as np

from .._numerics.arrays import Floats
from .._numerics.least_squares import noise_tolerances
from .._panel import Panel


def tolerances_of(panel: Panel) -> Floats:
    """Return `noise_tolerances`, raised for columns of single precision."""
    rank_tolerances = noise_tolerances(panel.values, panel.weights)
    if panel.rounding:
        total_weight = panel.n_rows if panel.weights is None else panel.weights.sum()
        names = [*panel.schema.names, *panel.extras][: len(rank_tolerances) - 1]
        for k, name in enumerate(names):
            rank_tolerances[k] = max(
                rank_tolerances[k],
                panel.rounding.get(name, 0.0) * np.sqrt(total_weight),
            )
    return rank_tolerances


def rounding(values: Floats) -> float:
    """Return the error, in root mean square, that storing a variable may have made."""
    values = values[~np.isnan(values)]
    if not len(values):
        return 0.0
    with np.errstate(over="ignore"):
        single = (values.astype(np.float32) == values).all()
    # Whole numbers and their quarters are exact in single precision too.
    single = single and bool((values[np.abs(values) < 2**24] % 0.25).any())
    return float((1e-7 if single else 1e-15) * np.sqrt(np.mean(values**2)))

"""Forward orthogonal deviations and their transpose, as running sums.

With m later rows, a deviation is sqrt(m / (m + 1)) (value - mean of the later).
``mean`` and ``owed`` are scratch space, with a zero for each column.
"""

import numpy as np

from ..arrays import Floats, Ints
from .jit import kernel


@kernel
def deviations(values: Floats, later: Ints, mean: Floats, out: Floats) -> None:
    """Fill ``out`` with the deviations of the rows that have ``later`` ones."""
    place = len(out)
    for row in range(len(values) - 1, -1, -1):
        count = later[row]
        if count == 0:
            for k in range(len(mean)):
                mean[k] = values[row, k]
            continue
        place -= 1
        scale = np.sqrt(count / (count + 1))
        share = 1 / (count + 1)
        for k in range(len(mean)):
            gap = values[row, k] - mean[k]
            out[place, k] = scale * gap
            mean[k] += share * gap


@kernel
def transposed(values: Floats, later: Ints, owed: Floats, out: Floats) -> None:
    """Fill ``out`` with the transpose of `deviations` times ``values``."""
    place = 0
    for row in range(len(out)):
        count = later[row]
        if count == 0:
            for k in range(len(owed)):
                out[row, k] = owed[k]
                owed[k] = 0.0
            continue
        scale = np.sqrt(count / (count + 1))
        share = scale / count
        for k in range(len(owed)):
            out[row, k] = scale * values[place, k] + owed[k]
            owed[k] -= share * values[place, k]
        place += 1

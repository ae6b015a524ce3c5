"""Deviations from an entity's running mean."""

import numpy as np

from ..arrays import Floats, Ints
from .jit import kernel


@kernel
def deviate(
    values: Floats,
    entity: Ints,
    weight: Floats,
    forward: bool,
    orthogonal: bool,
    fill: float,
) -> None:
    """Subtract in place the mean of each row and the later, or the earlier, ones."""
    current = -1
    total_weight = 0.0
    mean = 0.0
    for step in range(values.size):
        j = np.uint64(values.size - 1 - step if forward else step)
        if entity[j] != current:
            current = entity[j]
            total_weight = 0.0
            mean = 0.0
        gap = values[j] - mean
        if np.isnan(gap):
            continue
        own = weight[j] if weight.size else 1.0
        others = total_weight / (total_weight + own)
        scale = np.sqrt(others) if orthogonal else others
        values[j] = gap * scale if total_weight > 0 else fill
        total_weight = total_weight + own
        mean = mean + gap * (1.0 - others)

"""Each row of a new entity, predicted from the entity's other rows."""

import numpy as np

from ..arrays import Floats, Ints
from .jit import kernel


@kernel
def add_group(
    errors: Floats,
    outcome: Floats,
    weight: Floats,
    bounds: Ints,
    average: Floats,
    log_prior: Floats,
    variance: float,
    entity_effects: bool,
    softmax: Floats,
) -> None:
    """Add one group's predictions to a running average, weighted by its posterior.

    With m the mean and S the sum of squares of the *other* rows' errors, the group
    predicts outcome - error + m, with the log weight log_prior - S / (2 variance).
    ``softmax`` holds each row's highest log weight, weighted sum and sum of weights.
    """
    for i in range(bounds.size - 1):
        lo, hi = np.uint64(bounds[i]), np.uint64(bounds[i + 1])
        total_weight, centre = 0.0, 0.0
        for j in range(lo, hi):
            total_weight += weight[j]
            centre += weight[j] * errors[j]
        # Centring changes no result, and saves digits.
        centre = centre / total_weight if entity_effects and total_weight > 0 else 0.0
        total, all_squares = 0.0, 0.0
        for j in range(lo, hi):
            total += weight[j] * (errors[j] - centre)
            all_squares += weight[j] * (errors[j] - centre) ** 2
        for j in range(lo, hi):
            error = errors[j] - centre
            others = total_weight - weight[j]
            level = average[i]
            squares = all_squares - weight[j] * error**2
            if entity_effects and bounds[i + 1] - bounds[i] > 1:
                shift = (total - weight[j] * error) / others if others > 0 else 0.0
                level = centre + shift
                squares = squares - others * shift**2
            log_weight = log_prior[i] - squares / (2 * variance)
            gap = log_weight - softmax[j, 0]
            value = outcome[j] - errors[j] + level
            fade, share = np.exp(-abs(gap)), 1.0
            if gap > 0:
                softmax[j, 0] = log_weight
            else:
                fade, share = share, fade
            softmax[j, 1] = softmax[j, 1] * fade + share * value
            softmax[j, 2] = softmax[j, 2] * fade + share

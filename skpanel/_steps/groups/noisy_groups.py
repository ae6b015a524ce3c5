"""Notice least-squares groups that follow the entities' noise, or a few wild rows."""

import numpy as np

from ..._numerics.arrays import Floats, Ints

_LEAST_ENTITIES, _LEAST_ROWS = 30, 4  # on less, a variance says too little
_NOISIER, _FEW = 3.0, 0.02


def noisy_group_warnings(costs: Floats, labels: Ints, free: Ints) -> list[str]:
    """Say so if the groups' gain in fit comes from noisy entities, or from a handful.

    ``costs`` are sums of squares, entities by groups, over ``free`` rows. An entity's
    gain is its cost in the largest group less that in its own. True groups gain on calm
    entities too, so the geometric mean of the variances, weighted by the gains, is then
    near their median.
    """
    sizes = np.bincount(labels, minlength=costs.shape[1])
    own = costs[np.arange(len(labels)), labels]
    usable = (free >= _LEAST_ROWS) & (own > 0)
    gains = (costs[:, sizes.argmax()] - own).clip(0)[usable]
    if len(gains) < _LEAST_ENTITIES or not gains.sum() > 0:
        return []
    logs = np.log(own[usable] / free[usable])
    ratio = np.exp(np.average(logs, weights=gains) - np.median(logs))
    tiny = (sizes <= max(_FEW * len(labels), 2))[labels[usable]]
    if ratio > _NOISIER:
        cause = f"entities whose errors have {ratio:.0f} times the typical variance"
    elif gains[tiny].sum() > gains.sum() / 2:
        cause = f"{tiny.sum()} entities in tiny groups"
    else:
        return []
    return [
        f"What the groups gain in fit comes mostly from {cause}. So they probably "
        "follow noise and wild rows, not shared shocks, and the slopes' intervals may "
        "be too short. LatentGroupRegressor allows for heavy tails and unequal "
        "variances."
    ]


def is_two_valued(y: Floats) -> bool:
    """Tell a binary outcome, whose variance differs by group because its mean does."""
    return bool(np.all((y == y.min()) | (y == y.max())))

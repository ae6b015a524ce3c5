"""The conditional logit's denominator and its derivatives, by recursion."""

import numpy as np

from ..arrays import Floats, Ints
from .jit import kernel


@kernel
def conditional_moments(
    bounds: Ints,
    successes: Ints,
    index: Floats,
    x: Floats,
    weight: Floats,
    logs: Floats,
    means: Floats,
    spreads: Floats,
    out: Floats,
    information: Floats,
) -> None:
    """Sum over the ways to place each entity's successes, one row at a time.

    For each count so far, ``logs`` holds the log of the total odds, and ``means``
    and ``spreads`` the moments of the sum of x. A new row mixes two such counts,
    so nothing overflows. ``out`` gets each entity's mean, then its log.
    ``information`` has one matrix for each entity, or one for their sum.
    """
    size = x.shape[1]
    for i in range(successes.size):
        total = successes[i]
        for count in range(total + 1):
            logs[count] = -np.inf if count else 0.0
            for a in range(size):
                means[count, a] = 0.0
                for b in range(a + 1):
                    spreads[count, a, b] = 0.0
        for j in range(bounds[i], bounds[i + 1]):
            least = max(total - (bounds[i + 1] - 1 - j), 1)
            for count in range(min(total, j - bounds[i] + 1), least - 1, -1):
                taken = logs[count - 1] + index[j]
                passed = logs[count]
                logs[count] = max(taken, passed) + np.log1p(
                    np.exp(-abs(taken - passed))
                )
                share = np.exp(taken - logs[count])
                for a in range(size):
                    gap = means[count - 1, a] + x[j, a] - means[count, a]
                    out[i, a] = gap
                    means[count, a] += share * gap
                    for b in range(a + 1):
                        change = spreads[count - 1, a, b] - spreads[count, a, b]
                        spreads[count, a, b] += share * (
                            change + (1 - share) * gap * out[i, b]
                        )
        out[i, size] = logs[total]
        slot = i % information.shape[0]
        for a in range(size):
            out[i, a] = means[total, a]
            for b in range(a + 1):
                information[slot, a, b] += weight[i] * spreads[total, a, b]

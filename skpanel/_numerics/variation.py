"""Which variables vary only from one level of an id to another."""

import numpy as np

from .arrays import Bools, Floats, Ints


def constant_within(values: Floats, codes: Ints, n_levels: int) -> Bools:
    """Mark the variables that have one value in each level, NaN aside."""
    found = np.ones(len(values), dtype=bool)
    for k, variable in enumerate(values):
        for rows in (slice(10_000), slice(None)):  # most that vary do so early
            known = ~np.isnan(variable[rows])
            own = variable[rows][known]
            where = codes[rows][known]
            table = np.zeros(n_levels)
            table[where] = own
            if len(own) and np.abs(own - table[where]).max() > 1e-12 * np.ptp(own):
                found[k] = False
                break
    return found


def tame(values: Floats) -> Floats:
    """Pull in the values that lie over a thousand interquartile ranges out."""
    low, high = np.quantile(values, [0.25, 0.75])
    reach = 1000 * (high - low)
    return values.clip(low - reach, high + reach) if reach > 0 else values

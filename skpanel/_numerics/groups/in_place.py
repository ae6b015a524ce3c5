"""Let the search work in the panel's own memory, and then put the values back."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from ..arrays import WIDTH, Floats, Ints, blocks

# Under this many rows a copy is cheap, and is exact.
_WORTH_IT = 2_000_000


def can_lend(values: Floats) -> bool:
    """Tell whether the array is large, and has room for a load past its end."""
    base = values.base
    return (
        values.shape[1] >= _WORTH_IT
        and isinstance(base, np.ndarray)
        and values.flags.c_contiguous
        and base.ctypes.data + base.nbytes
        >= values.ctypes.data + values.nbytes + 8 * WIDTH
    )


@contextmanager
def packed(values: Floats, rows: Ints | None) -> Iterator[Floats]:
    """Move some columns to the front of the memory. The others come back as zeros."""
    if rows is None:
        yield values
        return
    front = values.reshape(-1)[: len(values) * len(rows)].reshape(len(values), -1)
    steps = [(k, block) for k in range(len(values)) for block in blocks(len(rows))]
    for k, block in steps:
        front[k, block] = values[k, rows[block]]
    yield front
    for k, block in reversed(steps):
        values[k, rows[block]] = front[k, block].copy()
    others = np.ones(values.shape[1], dtype=bool)
    others[rows] = False
    values[:, np.flatnonzero(others)] = 0.0


def combine(combination: Floats, values: Floats, out: Floats) -> None:
    """Write ``combination @ values`` into ``out``, which may be ``values``."""
    for block in blocks(values.shape[1]):
        out[:, block] = combination @ values[:, block]

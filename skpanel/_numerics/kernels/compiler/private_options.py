"""Options that numba does not document. The import fails unless they work.

They save time, and change no result.
"""

import numpy as np

from ...arrays import Floats
from .cache import cached_njit

# Kernels allocate nothing, so reference counting is off: it would double the
# compile time and cost two atomic operations an array at every inner call.
FOR_ALL = {"_nrt": False, "no_cfunc_wrapper": True}
FOR_STEPS = {"no_cpython_wrapper": True}


def _first(row: Floats) -> float:
    return row[0]


_first_as_step = cached_njit(_first, **FOR_ALL, **FOR_STEPS)


def _trial(table: Floats) -> float:
    """Hand a view of an array to a step, as the kernels do."""
    return _first_as_step(table[1])


if cached_njit(_trial, **FOR_ALL)(np.array([[1.0], [2.0]])) != 2.0:
    raise ImportError("numba's private options give a wrong result.")

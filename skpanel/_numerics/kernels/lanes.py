"""Lanes: ``WIDTH`` floats that a kernel adds, multiplies and divides as one.

They are an LLVM vector where numba allows it, and else a tuple. Under
NUMBA_DISABLE_JIT they are an array. `vector_type` says what each function does.
"""

from typing import TYPE_CHECKING, Any

import numpy as np

from ..arrays import WIDTH, Floats
from .jit import DISABLED, HAS_VECTOR_TYPE

__all__ = ["gather", "load", "scatter", "spread", "store"]

if TYPE_CHECKING or DISABLED:

    def load(array: Floats, offset: Any) -> Any:
        return array.flat[offset : offset + WIDTH]

    def store(array: Floats, offset: Any, lanes: Any) -> None:
        array.put(range(offset, offset + WIDTH), lanes)

    def gather(table: Floats, column: Any) -> Any:
        return np.resize(table[:, column], WIDTH)

    def scatter(table: Floats, column: Any, lanes: Any) -> None:
        np.copyto(table[:, column], lanes[: len(table)])

    def spread(value: Any) -> Any:
        return np.full(WIDTH, value)

elif HAS_VECTOR_TYPE:
    from .compiler.vector_type import gather, load, scatter, spread, store
else:
    from .compiler.plain_lanes import gather, load, scatter, spread, store

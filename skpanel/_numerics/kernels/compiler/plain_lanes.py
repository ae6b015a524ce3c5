"""Lanes as a tuple of floats, on numba's documented features alone.

They stand in where `vector_type` fails, and do what its functions of the same names do.
"""

import operator
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numba import typeof
from numba.extending import overload

from ...arrays import WIDTH, Floats
from ..jit import step


class Lanes(NamedTuple):
    """``WIDTH`` floats. Each is written out, as numba builds no tuple in a loop."""

    a: float
    b: float
    c: float
    d: float
    e: float
    f: float
    g: float
    h: float


_LANES = typeof(Lanes(*[0.0] * WIDTH))


@step
def load(array: Floats, offset: int) -> Lanes:
    """Read lanes at a flat offset of a C-ordered array."""
    flat = array.flat
    at = np.intp(offset)
    return Lanes(
        flat[at], flat[at + 1], flat[at + 2], flat[at + 3],
        flat[at + 4], flat[at + 5], flat[at + 6], flat[at + 7],
    )  # fmt: skip


@step
def store(array: Floats, offset: int, lanes: Lanes) -> None:
    """Write lanes at a flat offset of a C-ordered array."""
    flat = array.flat
    for lane in range(WIDTH):
        flat[np.intp(offset) + lane] = lanes[lane]


@step
def _entry(table: Floats, row: int, column: int) -> float:
    return table[row if row < len(table) else 0, column]


@step
def gather(table: Floats, column: int) -> Lanes:
    """Read a column of a table. Spare lanes repeat its first row."""
    return Lanes(
        _entry(table, 0, column), _entry(table, 1, column),
        _entry(table, 2, column), _entry(table, 3, column),
        _entry(table, 4, column), _entry(table, 5, column),
        _entry(table, 6, column), _entry(table, 7, column),
    )  # fmt: skip


@step
def scatter(table: Floats, column: int, lanes: Lanes) -> None:
    """Write a column of a table. Spare lanes are dropped."""
    for lane in range(min(len(table), WIDTH)):
        table[lane, column] = lanes[lane]


@step
def spread(value: float) -> Lanes:
    """Put one number in every lane."""
    x = float(value)
    return Lanes(x, x, x, x, x, x, x, x)


def _define(operation: Callable[[Any, Any], Any]) -> None:
    """Make an operator act lane by lane."""

    def by_lane(x: Any, y: Any) -> Any:
        return Lanes(
            operation(x.a, y.a), operation(x.b, y.b),
            operation(x.c, y.c), operation(x.d, y.d),
            operation(x.e, y.e), operation(x.f, y.f),
            operation(x.g, y.g), operation(x.h, y.h),
        )  # fmt: skip

    @overload(operation, jit_options={"error_model": "numpy"})
    def choose(x: Any, y: Any) -> Any:
        return by_lane if x == y == _LANES else None


_define(operator.add)
_define(operator.sub)
_define(operator.mul)
_define(operator.truediv)

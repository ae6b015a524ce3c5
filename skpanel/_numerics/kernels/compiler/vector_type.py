"""Lanes as an LLVM vector. The import fails unless they work.

The loops over groups are too short for LLVM to vectorise unaided. LLVM lowers
this type to whatever vector registers the processor has.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import (
    intrinsic,
    lower_builtin,
    models,
    register_model,
    type_callable,
)

from ...arrays import WIDTH, Floats
from .cache import cached_njit

_VECTOR = ir.VectorType(ir.DoubleType(), WIDTH)


class _LanesType(types.Type):
    def __init__(self) -> None:
        super().__init__(name="skpanel.Lanes")


_LANES = _LanesType()


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _VECTOR)


def _address(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    array = context.make_array(signature.args[0])(context, builder, args[0])
    return builder.bitcast(builder.gep(array.data, [args[1]]), _VECTOR.as_pointer())


@intrinsic
def load(_: Any, array: Any, offset: Any) -> Any:
    """Read lanes at a flat offset of a C-ordered array, with no bounds check."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load(_address(context, builder, signature, args), align=8)

    return _LANES(array, types.intp), emit


@intrinsic
def store(_: Any, array: Any, offset: Any, lanes: Any) -> Any:
    """Write lanes at a flat offset of a C-ordered array, with no bounds check."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        builder.store(args[2], _address(context, builder, signature, args), align=8)

    return types.none(array, types.intp, _LANES), emit


def _scattered(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    """Yield each lane's number and its address in a column of a table."""
    table = context.make_array(signature.args[0])(context, builder, args[0])
    n_rows, n_columns = cgutils.unpack_tuple(builder, table.shape)
    for lane in range(WIDTH):
        own = n_rows.type(lane)
        row = builder.select(builder.icmp_signed("<", own, n_rows), own, own.type(0))
        offset = builder.add(builder.mul(row, n_columns), args[1])
        yield ir.IntType(32)(lane), builder.gep(table.data, [offset])


@intrinsic
def gather(_: Any, table: Any, column: Any) -> Any:
    """Read a column of a C-ordered table. Spare lanes repeat its first row."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        lanes = _VECTOR(ir.Undefined)
        for lane, address in _scattered(context, builder, signature, args):
            lanes = builder.insert_element(lanes, builder.load(address), lane)
        return lanes

    return _LANES(table, types.intp), emit


@intrinsic
def scatter(_: Any, table: Any, column: Any, lanes: Any) -> Any:
    """Write a column of a C-ordered table. Spare lanes are overwritten."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        for lane, address in list(_scattered(context, builder, signature, args))[::-1]:
            builder.store(builder.extract_element(args[2], lane), address)

    return types.none(table, types.intp, _LANES), emit


@intrinsic
def spread(_: Any, value: Any) -> Any:
    """Put one number in every lane."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        index = ir.IntType(32)
        first = builder.insert_element(_VECTOR(ir.Undefined), args[0], index(0))
        return builder.shuffle_vector(first, first, ir.VectorType(index, WIDTH)(None))

    return _LANES(types.float64), emit


def _define(operation: Callable[[Any, Any], Any], instruction: str) -> None:
    """Make an operator on two lanes one LLVM instruction."""

    @type_callable(operation)
    def infer(context: Any) -> Any:
        return lambda left, right: _LANES if left == right == _LANES else None

    @lower_builtin(operation, _LanesType, _LanesType)
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return getattr(builder, instruction)(*args, flags=["contract"])


_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")
_define(operator.truediv, "fdiv")


def _trial(table: Floats) -> None:
    """Use every operation once."""
    column = gather(table, 0)
    flat = load(table, WIDTH)
    result = (column + flat) * column - flat / spread(2.0)
    scatter(table, 1, result)
    store(table, WIDTH, flat)


def _check() -> None:
    """Compare `_trial` with the same steps in numpy, on numbers that round nowhere."""
    table = np.arange(2.0 * WIDTH).reshape(WIDTH, 2)
    expected = table.copy()
    column = table[:, 0]
    flat = table.flat[WIDTH:]
    expected[:, 1] = (column + flat) * column - flat / 2.0
    expected.flat[WIDTH:] = flat
    cached_njit(_trial)(table)
    if not np.array_equal(table, expected):
        raise ImportError("The vector type gives a wrong result.")


_check()

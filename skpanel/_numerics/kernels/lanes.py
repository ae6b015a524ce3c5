"""Eight floats that a kernel adds, multiplies and divides as one.

The loops over groups are too short for LLVM to vectorise unaided. LLVM lowers
this type to whatever vector registers the processor has.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import config, types
from numba.core import cgutils
from numba.extending import (
    intrinsic,
    lower_builtin,
    models,
    register_model,
    type_callable,
)

from ..arrays import WIDTH

_VECTOR = ir.VectorType(ir.DoubleType(), WIDTH)


class _LanesType(types.Type):
    def __init__(self) -> None:
        super().__init__(name="skpanel.Lanes")


_LANES = _LanesType()


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _VECTOR)


def _or_in_python(plain: Callable[..., Any]) -> Callable[[Any], Any]:
    """Make an intrinsic; under NUMBA_DISABLE_JIT, use ``plain`` on arrays instead."""
    disabled = config.DISABLE_JIT  # type: ignore[attr-defined]
    return lambda typed: plain if disabled else intrinsic(typed)


def _address(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    array = context.make_array(signature.args[0])(context, builder, args[0])
    return builder.bitcast(builder.gep(array.data, [args[1]]), _VECTOR.as_pointer())


@_or_in_python(lambda array, offset: array.flat[offset : offset + WIDTH])
def load(_: Any, array: Any, offset: Any) -> Any:
    """Read lanes at a flat offset of a C-ordered array, with no bounds check."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load(_address(context, builder, signature, args), align=8)

    return _LANES(array, types.intp), emit


@_or_in_python(lambda array, at, lanes: array.put(range(at, at + WIDTH), lanes))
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


@_or_in_python(lambda table, column: np.resize(table[:, column], WIDTH))
def gather(_: Any, table: Any, column: Any) -> Any:
    """Read a column of a C-ordered table. Spare lanes repeat its first row."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        lanes = _VECTOR(ir.Undefined)
        for lane, address in _scattered(context, builder, signature, args):
            lanes = builder.insert_element(lanes, builder.load(address), lane)
        return lanes

    return _LANES(table, types.intp), emit


@_or_in_python(lambda table, at, lanes: np.copyto(table[:, at], lanes[: len(table)]))
def scatter(_: Any, table: Any, column: Any, lanes: Any) -> Any:
    """Write a column of a C-ordered table. Spare lanes are overwritten."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        for lane, address in list(_scattered(context, builder, signature, args))[::-1]:
            builder.store(builder.extract_element(args[2], lane), address)

    return types.none(table, types.intp, _LANES), emit


@_or_in_python(lambda value: np.full(WIDTH, value))
def spread(_: Any, value: Any) -> Any:
    """Put one number in every lane."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        index = ir.IntType(32)
        first = builder.insert_element(_VECTOR(ir.Undefined), args[0], index(0))
        return builder.shuffle_vector(first, first, ir.VectorType(index, WIDTH)(None))

    return _LANES(types.float64), emit


def _define(operation: Callable[[Any, Any], Any], instruction: str) -> None:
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

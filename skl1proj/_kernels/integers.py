"""Operations on vectors of integers, and on the bits of a comparison.

They extend the vector type of `simd`, and are written in the same way.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from skl1proj._kernels.jit import inline
from skl1proj._kernels.simd import Vector, _operation, full, where

_INDEX = ir.IntType(32)


def _pick(builder: Any, x: Any, y: Any, lanes: range) -> Any:
    """Emit the given lanes of x followed by y."""
    return builder.shuffle_vector(x, y, ir.VectorType(_INDEX, len(lanes))(list(lanes)))


@intrinsic
def narrowed(_: Any, u: Any, v: Any) -> Any:
    """Join two vectors of int64 into one of int32, keeping the low bits."""
    to = Vector(types.int32)

    def emit(context: Any, builder: Any, x: Any, y: Any) -> Any:
        x, y = (builder.bitcast(z, context.get_value_type(to)) for z in (x, y))
        return _pick(builder, x, y, range(0, 2 * to.lanes, 2))

    return _operation(to, (u, v), emit)


@intrinsic
def as_bits(_: Any, mask: Any) -> Any:
    """Give a comparison as an integer, whose bit i is set if it holds in lane i."""

    def emit(context: Any, builder: Any, x: Any) -> Any:
        return builder.zext(builder.bitcast(x, ir.IntType(mask.lanes)), ir.IntType(64))

    return _operation(types.int64, (mask,), emit)


@intrinsic
def lowest_bit(_: Any, bits: Any) -> Any:
    """Give the position of the lowest bit that is set. There must be one."""
    never_zero = ir.IntType(1)(1)
    return _operation(
        types.int64, (types.int64,), lambda c, b, x: b.cttz(x, never_zero)
    )


@inline
def minimum(u: Any, v: Any) -> Any:
    """Give the smaller of two vectors, by lane."""
    return where(u < v, u, v)


@inline
def maximum(u: Any, v: Any) -> Any:
    """Give the larger of two vectors, by lane."""
    return where(u > v, u, v)


@inline
def magnitude(v: Any) -> Any:
    """Give the absolute values of integers."""
    return where(v < 0, full(v, 0) - v, v)

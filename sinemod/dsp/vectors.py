"""Vectors of float32 that stay in registers, for a `loop` that evaluates a trained model.

numba has no such type, so the operations are given as LLVM instructions, which hold for any
processor. With NUMBA_DISABLE_JIT, a vector is an array.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, register_model

from sinemod.dsp.jit import Array

Lanes = tuple[bool, ...]
"""As long as a vector is wide, which is a multiple of 16. numba knows a tuple's length when it compiles."""

# LLVM makes slow code for a vector whose width is no power of two.
_PART = ir.VectorType(ir.FloatType(), 16)
_INDEX = ir.IntType(32)
_FLOAT_BYTES = 4
_CACHE_LINE_BYTES = 64  # weights that straddle two lines make a convolution a fifth slower


def aligned(weights: Array) -> Array:
    """Return a float32 copy that begins on a cache line."""
    room = np.empty(weights.size + _CACHE_LINE_BYTES // _FLOAT_BYTES, np.float32)
    copy = room[-room.ctypes.data % _CACHE_LINE_BYTES // _FLOAT_BYTES :][: weights.size].reshape(
        weights.shape
    )
    copy[...] = weights
    return copy


class _Vector(types.Type):  # type: ignore[misc]
    """The type of a vector of float32 values in registers."""

    def __init__(self, width: int) -> None:
        super().__init__(f"sinemod_vector_{width}")
        self.parts = width // _PART.count


register_model(_Vector)(
    lambda manager, kind: models.PrimitiveModel(manager, kind, ir.ArrayType(_PART, kind.parts))
)


def _operation(plain: Callable[..., Any]) -> Callable[[Callable[..., Any]], Any]:
    """Make an intrinsic of a function. `plain` does the same in NumPy."""
    return (lambda _: plain) if numba.config.DISABLE_JIT else intrinsic


def _in_parts(builder: Any, operation: Callable[..., Any], *vectors: Any) -> Any:
    parts = zip(*(cgutils.unpack_tuple(builder, vector) for vector in vectors), strict=True)
    return cgutils.pack_array(builder, [operation(*operands) for operands in parts])


def _address(context: Any, builder: Any, kind: Any, array: Any, vector: Any) -> Any:
    pointer = context.get_value_type(vector).as_pointer()
    return builder.bitcast(context.make_array(kind)(context, builder, array).data, pointer)


@_operation(lambda array, lanes: array[: len(lanes)].copy())
def load(_: Any, array: Any, lanes: Any) -> Any:
    """Load the first values of a contiguous array."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(
            _address(context, builder, array, arguments[0], signature.return_type),
            align=_FLOAT_BYTES,
        )

    return _Vector(len(lanes))(array, lanes), emit


@_operation(lambda vector, array: np.copyto(array[: len(vector)], vector))
def store(_: Any, vector: Any, array: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        builder.store(
            arguments[0],
            _address(context, builder, array, arguments[1], vector),
            align=_FLOAT_BYTES,
        )

    return types.void(vector, array), emit


@_operation(lambda factor, vector, total: factor * vector + total)
def multiply_add(_: Any, factor: Any, vector: Any, total: Any) -> Any:
    """Return `factor * vector + total`."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        first = builder.insert_element(_PART(None), arguments[0], _INDEX(0))
        repeated = builder.shuffle_vector(first, first, ir.VectorType(_INDEX, _PART.count)(None))
        add, multiply = (
            partial(operation, flags=["contract"]) for operation in (builder.fadd, builder.fmul)
        )
        return _in_parts(
            builder, lambda part, total: add(multiply(repeated, part), total), *arguments[1:]
        )

    return vector(types.float32, vector, total), emit


@_operation(np.add)
def add(_: Any, first: Any, second: Any) -> Any:
    return first(first, second), lambda context, builder, signature, both: _in_parts(
        builder, builder.fadd, *both
    )


@_operation(lambda vector: np.maximum(vector, 0))
def relu(_: Any, vector: Any) -> Any:
    """Return the positive part."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        zero = _PART(None)
        return _in_parts(
            builder,
            lambda x: builder.select(builder.fcmp_ordered(">", x, zero), x, zero),
            *arguments,
        )

    return vector(vector), emit


@_operation(np.dot)
def dot(_: Any, first: Any, second: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        kind = ir.FunctionType(_PART.element, [_PART.element, _PART])
        add_up = cgutils.get_or_insert_function(
            builder.module, kind, f"llvm.vector.reduce.fadd.v{_PART.count}f32"
        )
        total = _PART.element(0)
        for part in cgutils.unpack_tuple(builder, _in_parts(builder, builder.fmul, *arguments)):
            total = builder.call(add_up, [total, part], fastmath=["reassoc"])
        return total

    return types.float32(first, second), emit


@_operation(lambda lanes: np.zeros(len(lanes), np.float32))
def zeros(_: Any, lanes: Any) -> Any:
    vector = _Vector(len(lanes))
    return vector(lanes), lambda context, builder, signature, arguments: context.get_constant_null(
        vector
    )


@_operation(lambda vector: np.uint64(sum(1 << k for k in np.flatnonzero(vector > 0).tolist())))
def positive_bits(_: Any, vector: Any) -> Any:
    """Return a number whose bit `k` is set if value `k` is positive."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        word = context.get_constant(types.uint64, 0)
        for index, part in enumerate(cgutils.unpack_tuple(builder, arguments[0])):
            bits = builder.bitcast(
                builder.fcmp_ordered(">", part, _PART(None)), ir.IntType(_PART.count)
            )
            word = builder.or_(
                word, builder.shl(builder.zext(bits, word.type), word.type(index * _PART.count))
            )
        return word

    return types.uint64(vector), emit


@_operation(lambda bits: (int(bits) & -int(bits)).bit_length() - 1)
def lowest_bit(_: Any, bits: Any) -> Any:
    """Return the place of the lowest bit that is set."""
    return bits(bits), lambda context, builder, signature, arguments: builder.cttz(
        arguments[0], ir.IntType(1)(0)
    )

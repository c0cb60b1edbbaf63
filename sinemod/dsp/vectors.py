"""Vectors of float32 that stay in registers, for a `dsp.loop` that evaluates a trained model.

numba has no such type, so the operations are given as LLVM instructions, which hold for any
processor. With NUMBA_DISABLE_JIT, a vector is an array.

Each operation is a numba intrinsic. Its function is called while compiling, with a typing context
and the types of the operands. It returns the signature, and a function `emit` that writes the
instructions for the operands' values. A loop calls it with the operands alone: `add(x, y)`.

Calling a numba type makes a signature: `first(first, second)` takes those two types, and returns
the first. Nothing is checked, so arrays must be float32, contiguous and long enough.
"""

from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, register_model

from sinemod.dsp.jit import Array

Lanes = tuple[bool, ...]
"""A tuple as long as a vector is wide, which must be a multiple of 16: `(False,) * 32`.

It stands for the width, because numba knows a tuple's length when it compiles.
"""

# LLVM makes slow code for a width that is no power of two, so a vector is made of these parts.
_PART = ir.VectorType(ir.FloatType(), 16)
_ZERO_PART = _PART(None)
_INDEX = ir.IntType(32)
_FLOAT_BYTES = 4
_CACHE_LINE_BYTES = 64  # weights that straddle two lines make a convolution a fifth slower


def aligned(weights: Array) -> Array:
    """Return a float32 copy that begins on a cache line."""
    buffer = np.empty(weights.size + _CACHE_LINE_BYTES // _FLOAT_BYTES, np.float32)
    bytes_to_line = -buffer.ctypes.data % _CACHE_LINE_BYTES
    first = bytes_to_line // _FLOAT_BYTES
    copy = buffer[first : first + weights.size].reshape(weights.shape)
    copy[...] = weights
    return copy


class _Vector(types.Type):  # type: ignore[misc]
    """The type of a vector of float32 values in registers."""

    def __init__(self, width: int) -> None:
        super().__init__(f"sinemod_vector_{width}")
        self.parts = width // _PART.count


def _vector_model(manager: Any, vector_type: _Vector) -> Any:
    """Tell numba that a vector is an LLVM array of parts."""
    return models.PrimitiveModel(manager, vector_type, ir.ArrayType(_PART, vector_type.parts))


register_model(_Vector)(_vector_model)


def _operation(in_numpy: Callable[..., Any]) -> Callable[[Callable[..., Any]], Any]:
    """Return a decorator that makes an intrinsic, or gives `in_numpy` if compiling is off."""
    if numba.config.DISABLE_JIT:
        return lambda _: in_numpy
    return intrinsic


def _map_parts(builder: Any, operation: Callable[..., Any], *vectors: Any) -> Any:
    """Emit an operation on the vectors' matching parts, and make a vector of the results."""
    parts = [cgutils.unpack_tuple(builder, vector) for vector in vectors]
    results = [operation(*operands) for operands in zip(*parts, strict=True)]
    return cgutils.pack_array(builder, results)


def _address(context: Any, builder: Any, array_type: Any, array: Any, vector_type: Any) -> Any:
    """Emit the address of an array's first value, as a pointer to a vector."""
    pointer_type = context.get_value_type(vector_type).as_pointer()
    data = context.make_array(array_type)(context, builder, array).data
    return builder.bitcast(data, pointer_type)


@_operation(lambda array, lanes: array[: len(lanes)].copy())
def load(_: Any, array: Any, lanes: Any) -> Any:
    """Load the first values of a contiguous array."""
    vector = _Vector(len(lanes))

    def emit(context: Any, builder: Any, signature: Any, operands: Any) -> Any:
        address = _address(context, builder, array, operands[0], vector)
        return builder.load(address, align=_FLOAT_BYTES)

    return vector(array, lanes), emit


@_operation(lambda vector, array: np.copyto(array[: len(vector)], vector))
def store(_: Any, vector: Any, array: Any) -> Any:
    """Store a vector in the first values of a contiguous array."""

    def emit(context: Any, builder: Any, signature: Any, operands: Any) -> None:
        values, target = operands
        address = _address(context, builder, array, target, vector)
        builder.store(values, address, align=_FLOAT_BYTES)

    return types.void(vector, array), emit


@_operation(lambda factor, vector, total: factor * vector + total)
def multiply_add(_: Any, factor: Any, vector: Any, total: Any) -> Any:
    """Return `factor * vector + total`, where the factor is one number."""

    def emit(context: Any, builder: Any, signature: Any, operands: Any) -> Any:
        scalar, values, sums = operands
        in_first_lane = builder.insert_element(_ZERO_PART, scalar, _INDEX(0))
        all_from_first_lane = ir.VectorType(_INDEX, _PART.count)(None)  # all indices are 0
        in_every_lane = builder.shuffle_vector(in_first_lane, in_first_lane, all_from_first_lane)

        def fused(part: Any, part_sum: Any) -> Any:
            product = builder.fmul(in_every_lane, part, flags=["contract"])
            return builder.fadd(product, part_sum, flags=["contract"])

        return _map_parts(builder, fused, values, sums)

    return vector(types.float32, vector, total), emit


@_operation(np.add)
def add(_: Any, first: Any, second: Any) -> Any:
    """Return the sum of two vectors."""

    def emit(context: Any, builder: Any, signature: Any, operands: Any) -> Any:
        return _map_parts(builder, builder.fadd, *operands)

    return first(first, second), emit


@_operation(lambda vector: np.maximum(vector, 0))
def relu(_: Any, vector: Any) -> Any:
    """Return the positive part of a vector."""

    def emit(context: Any, builder: Any, signature: Any, operands: Any) -> Any:
        def positive_or_zero(part: Any) -> Any:
            return builder.select(builder.fcmp_ordered(">", part, _ZERO_PART), part, _ZERO_PART)

        return _map_parts(builder, positive_or_zero, *operands)

    return vector(vector), emit


@_operation(np.dot)
def dot(_: Any, first: Any, second: Any) -> Any:
    """Return the inner product of two vectors."""

    def emit(context: Any, builder: Any, signature: Any, operands: Any) -> Any:
        sum_type = ir.FunctionType(_PART.element, [_PART.element, _PART])
        sum_name = f"llvm.vector.reduce.fadd.v{_PART.count}f32"
        add_up = cgutils.get_or_insert_function(builder.module, sum_type, sum_name)
        products = _map_parts(builder, builder.fmul, *operands)
        total = _PART.element(0)
        for part in cgutils.unpack_tuple(builder, products):
            total = builder.call(add_up, [total, part], fastmath=["reassoc"])
        return total

    return types.float32(first, second), emit


@_operation(lambda lanes: np.zeros(len(lanes), np.float32))
def zeros(_: Any, lanes: Any) -> Any:
    """Return a vector of zeros."""
    vector = _Vector(len(lanes))

    def emit(context: Any, builder: Any, signature: Any, operands: Any) -> Any:
        return context.get_constant_null(vector)

    return vector(lanes), emit


def _positive_bits_in_numpy(vector: Array) -> np.uint64:
    return np.uint64(sum(1 << k for k in np.flatnonzero(vector > 0).tolist()))


@_operation(_positive_bits_in_numpy)
def positive_bits(_: Any, vector: Any) -> Any:
    """Return a number whose bit `k` is set if the vector's value `k` is positive.

    The vector may be up to 64 wide. With `lowest_bit`, a loop can skip what a ReLU has made zero.
    """

    def emit(context: Any, builder: Any, signature: Any, operands: Any) -> Any:
        word = context.get_constant(types.uint64, 0)
        for index, part in enumerate(cgutils.unpack_tuple(builder, operands[0])):
            is_positive = builder.fcmp_ordered(">", part, _ZERO_PART)
            bits = builder.zext(builder.bitcast(is_positive, ir.IntType(_PART.count)), word.type)
            word = builder.or_(word, builder.shl(bits, word.type(index * _PART.count)))
        return word

    return types.uint64(vector), emit


def _lowest_bit_in_numpy(bits: np.uint64) -> int:
    lowest = int(bits) & -int(bits)  # a number and its negative share only that bit
    return lowest.bit_length() - 1


@_operation(_lowest_bit_in_numpy)
def lowest_bit(_: Any, bits: Any) -> Any:
    """Return the place of the lowest bit that is set. At least one must be."""

    def emit(context: Any, builder: Any, signature: Any, operands: Any) -> Any:
        zero_is_undefined = ir.IntType(1)(0)  # false: with no bit set, the result is the width
        return builder.cttz(operands[0], zero_is_undefined)

    return bits(bits), emit

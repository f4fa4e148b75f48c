"""Sixteen numbers as one numba value, with the usual operators.

Kernels written on lanes are vectorised by construction, however short the loop. The operations are portable
LLVM ones, which it splits to fit whatever registers the CPU has. A scalar operand is repeated across lanes.
"""

import math
import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import extending, types
from numba.core import cgutils
from numba.extending import lower_builtin, models, register_model, type_callable

LANES = 16
LANE_INDEX = np.arange(LANES, dtype=np.float32)
Lanes = Any
intrinsic: Callable[[Callable[..., Any]], Any] = extending.intrinsic  # numba's own hints count `typing` as an argument


def padded(count: int) -> int:
    """The count, rounded up to a whole number of lanes."""
    return (count + LANES - 1) // LANES * LANES


def aligned_zeros(*shape: int, dtype: type = np.float32) -> np.ndarray:
    """Zeros that start on a cache line, so that no load of a padded row straddles two."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    raw = np.zeros(size + 64, np.uint8)
    offset = -raw.ctypes.data % 64
    return raw[offset : offset + size].view(dtype).reshape(shape)


def lanes_of(values: np.ndarray, fill: float = 0.0) -> np.ndarray:
    """In single precision, with the last axis padded for the kernels."""
    result = aligned_zeros(*values.shape[:-1], padded(values.shape[-1]))
    result[..., : values.shape[-1]], result[..., values.shape[-1] :] = values, fill
    return result


class LanesType(types.Type):
    def __init__(self, scalar: types.Type) -> None:
        self.scalar = scalar
        super().__init__(f"lanes({scalar})")


FLOATS, WORDS, MASK = LanesType(types.float32), LanesType(types.uint32), LanesType(types.boolean)
_I32 = ir.IntType(32)
_IR = {
    FLOATS: ir.VectorType(ir.FloatType(), LANES),
    WORDS: ir.VectorType(_I32, LANES),
    MASK: ir.VectorType(ir.IntType(1), LANES),
}


@register_model(LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, lanes_type: LanesType) -> None:
        super().__init__(manager, lanes_type, _IR[lanes_type])


def _repeat(builder: Any, scalar: Any) -> Any:
    empty = ir.VectorType(scalar.type, LANES)(ir.Undefined)
    return builder.shuffle_vector(builder.insert_element(empty, scalar, _I32(0)), empty, _IR[WORDS](None))


def _as_lanes(context: Any, builder: Any, value: Any, given: Any, wanted: LanesType) -> Any:
    if isinstance(given, LanesType):
        return value
    return _repeat(builder, context.cast(builder, value, given, wanted.scalar))


def _call(builder: Any, name: str, result: Any, *arguments: Any) -> Any:
    signature = ir.FunctionType(result, [argument.type for argument in arguments])
    return builder.call(cgutils.get_or_insert_function(builder.module, signature, name), arguments)


def _lanes_among(*given: Any) -> Any:
    return next((each for each in given if isinstance(each, LanesType)), None)


def _binary(functions: list[Any], on_floats: Any, on_words: Any, result: LanesType | None = None) -> None:
    def typer(left: Any, right: Any) -> Any:
        operands = _lanes_among(left, right)
        if operands is None:
            return None
        return result or operands

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        operands = _lanes_among(*signature.args)
        pairs = zip(values, signature.args, strict=True)
        left, right = (_as_lanes(context, builder, value, given, operands) for value, given in pairs)
        return (on_floats if operands == FLOATS else on_words)(builder, left, right)

    for function in functions:
        type_callable(function)(lambda context: typer)
        for pair in [(LanesType, LanesType), (LanesType, types.Number), (types.Number, LanesType)]:
            lower_builtin(function, *pair)(lower)


def _fusable(name: str) -> Callable[..., Any]:
    # "contract" allows fused multiply-adds and nothing else: NaN, inf and the order of sums are kept.
    return lambda builder, left, right: getattr(builder, name)(left, right, flags=["contract"])


def _above(builder: Any, left: Any, right: Any) -> Any:
    return builder.fcmp_ordered(">", left, right)


def maximum(left: Lanes, right: Lanes) -> Lanes:
    """The larger in each lane."""
    raise NotImplementedError("lanes exist only in compiled code")


def minimum(left: Lanes, right: Lanes) -> Lanes:
    """The smaller in each lane."""
    raise NotImplementedError("lanes exist only in compiled code")


_binary([operator.add, operator.iadd], _fusable("fadd"), ir.IRBuilder.add)
_binary([operator.sub, operator.isub], _fusable("fsub"), ir.IRBuilder.sub)
_binary([operator.mul, operator.imul], _fusable("fmul"), ir.IRBuilder.mul)
_binary([operator.truediv], ir.IRBuilder.fdiv, None)
_binary([operator.and_], None, ir.IRBuilder.and_)
_binary([operator.or_], None, ir.IRBuilder.or_)
_binary([operator.xor, operator.ixor], None, ir.IRBuilder.xor)
_binary([operator.lshift], None, ir.IRBuilder.shl)
_binary([operator.rshift], None, ir.IRBuilder.lshr)
_binary([operator.gt], _above, None, MASK)
_binary([maximum], lambda builder, left, right: builder.select(_above(builder, left, right), left, right), None)
_binary([minimum], lambda builder, left, right: builder.select(_above(builder, right, left), left, right), None)


def _signed(name: str) -> Callable[..., Any]:
    def emit(builder: Any, left: Any, right: Any) -> Any:
        words = (builder.bitcast(each, _IR[WORDS]) for each in (left, right))
        return builder.bitcast(_call(builder, f"llvm.{name}.v16i32", _IR[WORDS], *words), _IR[FLOATS])

    return emit


def at_least(value: Lanes, bound: Lanes) -> Lanes:
    """`maximum` for a bound that is not negative. It compares bits, which leaves the float units free."""
    raise NotImplementedError("lanes exist only in compiled code")


def at_most(value: Lanes, bound: Lanes) -> Lanes:
    """`minimum`, likewise."""
    raise NotImplementedError("lanes exist only in compiled code")


_binary([at_least], _signed("smax"), None)
_binary([at_most], _signed("smin"), None)


def _unary(result: Any, emit: Callable[[Any, Any], Any]) -> Any:
    @intrinsic
    def operation(typing: Any, value: Any) -> Any:
        return result(value), lambda context, builder, signature, values: emit(builder, values[0])

    return operation


def _fold(builder: Any, value: Any, combine: Callable[[Any, Any], Any]) -> Any:
    """Halve the lanes until one is left: the same order of operations on every CPU."""
    for half in (8, 4, 2, 1):
        halves = (ir.VectorType(_I32, half)(list(range(start, start + half))) for start in (0, half))
        value = combine(*(builder.shuffle_vector(value, value, indices) for indices in halves))
    return builder.extract_element(value, _I32(0))


def _count(builder: Any, mask: Any) -> Any:
    packed = builder.zext(builder.bitcast(mask, ir.IntType(LANES)), ir.IntType(64))
    return builder.ctpop(packed)


sqrt = _unary(FLOATS, lambda builder, value: _call(builder, "llvm.sqrt.v16f32", value.type, value))
absolute = _unary(FLOATS, lambda builder, value: _call(builder, "llvm.fabs.v16f32", value.type, value))
bits_of = _unary(WORDS, lambda builder, value: builder.bitcast(value, _IR[WORDS]))
from_bits = _unary(FLOATS, lambda builder, value: builder.bitcast(value, _IR[FLOATS]))
signed_value = _unary(FLOATS, lambda builder, value: builder.sitofp(value, _IR[FLOATS]))
first_word = _unary(types.uint32, lambda builder, value: builder.extract_element(value, _I32(0)))
count = _unary(types.int64, _count)
total = _unary(types.float32, lambda builder, value: _fold(builder, value, builder.fadd))
total_of_words = _unary(types.uint32, lambda builder, value: _fold(builder, value, builder.add))
largest = _unary(
    types.float32,
    lambda builder, value: _fold(builder, value, lambda a, b: builder.select(_above(builder, a, b), a, b)),
)


@intrinsic
def tally_bytes(typing: Any, tallies: Any, words: Any, bounds: Any) -> Any:
    """Take each argument as 64 signed bytes, and add 1 to the tallies where the words' byte exceeds the bounds'."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        so_far, given, bound = (builder.bitcast(each, ir.VectorType(ir.IntType(8), 4 * LANES)) for each in values)
        minus_ones = builder.sext(builder.icmp_signed(">", given, bound), so_far.type)
        return builder.bitcast(builder.sub(so_far, minus_ones), _IR[WORDS])

    return WORDS(WORDS, WORDS, WORDS), emit


@intrinsic
def repeat(typing: Any, scalar: Any) -> Any:
    """The scalar in every lane: as floats for a float, as words for an integer."""
    result = FLOATS if isinstance(scalar, types.Float) else WORDS

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return _as_lanes(context, builder, values[0], scalar, result)

    return result(scalar), emit


@intrinsic
def where(typing: Any, mask: Any, chosen: Any, otherwise: Any) -> Any:
    """As numpy.where, lane by lane."""
    result = _lanes_among(chosen, otherwise)

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        first = _as_lanes(context, builder, values[1], chosen, result)
        return builder.select(values[0], first, _as_lanes(context, builder, values[2], otherwise, result))

    return result(mask, chosen, otherwise), emit


def _address(context: Any, builder: Any, array_type: Any, array: Any, index: Any) -> Any:
    return builder.gep(context.make_array(array_type)(context, builder, array).data, [index])


def _lanes_of(array: Any) -> LanesType:
    # Iterating over a matrix loses its rows' layout, so kernels index their rows.
    if array.ndim != 1 or array.layout != "C":
        raise TypeError(f"lanes need a contiguous row, not {array}")
    return {types.float32: FLOATS, types.uint32: WORDS}[array.dtype]


@intrinsic
def load(typing: Any, array: Any, index: Any) -> Any:
    """array[index : index + LANES], unchecked."""
    result = _lanes_of(array)

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        address = builder.bitcast(_address(context, builder, array, *values), _IR[result].as_pointer())
        return builder.load(address, align=4)

    return result(array, types.int64), emit


@intrinsic
def store(typing: Any, array: Any, index: Any, value: Any) -> Any:
    """array[index : index + LANES] = value, unchecked."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        address = _address(context, builder, array, values[0], values[1])
        builder.store(values[2], builder.bitcast(address, values[2].type.as_pointer()), align=4)

    return types.none(array, types.int64, _lanes_of(array)), emit


# For each 8-bit mask, the positions of its set bits, then filler.
_SET_BITS_FIRST = np.argsort(~np.arange(256)[:, None] >> np.arange(8) & 1, kind="stable").astype(np.uint8)


def _compressed_halves(context: Any, builder: Any, value: Any, mask: Any) -> list[tuple[Any, Any]]:
    """Each half of the lanes with its chosen ones in front, and its mask as bits: a table look-up and a shuffle."""
    table = context.insert_const_bytes(builder.module, _SET_BITS_FIRST.tobytes())
    table = builder.bitcast(table, ir.VectorType(ir.IntType(8), 8).as_pointer())
    halves = []
    for first in (0, 8):
        part = ir.VectorType(_I32, 8)(list(range(first, first + 8)))
        half, chosen = (builder.shuffle_vector(each, each, part) for each in (value, mask))
        bits = builder.zext(builder.bitcast(chosen, ir.IntType(8)), ir.IntType(64))
        order = builder.zext(builder.load(builder.gep(table, [bits]), align=1), part.type)
        moved = half.type(ir.Undefined)
        for lane in map(_I32, range(8)):
            picked = builder.extract_element(half, builder.extract_element(order, lane))
            moved = builder.insert_element(moved, picked, lane)
        halves.append((moved, bits))
    return halves


@intrinsic
def append_where(typing: Any, array: Any, end: Any, value: Any, mask: Any) -> Any:
    """Store the lanes where the mask holds from array[end] on, and return the new end.

    Up to LANES places after `end` are overwritten, unchecked.
    """

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        data, position, lanes, chosen = values
        # LLVM's own compress is one instruction with AVX-512, and a lane at a time without.
        if "+avx512f" in context.codegen().magic_tuple()[2]:
            name = "llvm.experimental.vector.compress.v16f32"
            moved = _call(builder, name, lanes.type, lanes, chosen, lanes.type(ir.Undefined))
            pieces = [(moved, builder.zext(builder.bitcast(chosen, ir.IntType(LANES)), position.type))]
        else:
            pieces = _compressed_halves(context, builder, lanes, chosen)
        for moved, bits in pieces:
            address = _address(context, builder, array, data, position)
            builder.store(moved, builder.bitcast(address, moved.type.as_pointer()), align=4)
            position = builder.add(position, builder.ctpop(bits))
        return position

    return types.int64(array, types.int64, _lanes_of(array), mask), emit


@intrinsic
def gather_pairs(typing: Any, array: Any, indices: Any) -> Any:
    """(array[indices], array[indices + 1]), unchecked. One 64-bit load fetches both."""
    result = types.UniTuple(_lanes_of(array), 2)

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pairs = ir.VectorType(ir.IntType(64), LANES)(ir.Undefined)
        for lane in map(_I32, range(LANES)):
            index = builder.zext(builder.extract_element(values[1], lane), ir.IntType(64))
            address = _address(context, builder, array, values[0], index)
            pair = builder.load(builder.bitcast(address, ir.IntType(64).as_pointer()), align=4)
            pairs = builder.insert_element(pairs, pair, lane)
        mixed = builder.bitcast(pairs, ir.VectorType(ir.FloatType(), 2 * LANES))
        picks = (_IR[WORDS](list(range(first, 2 * LANES, 2))) for first in (0, 1))
        return context.make_tuple(builder, result, [builder.shuffle_vector(mixed, mixed, p) for p in picks])

    return result(array, indices), emit

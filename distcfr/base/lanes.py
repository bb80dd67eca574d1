"""Rows of 16 numbers that a kernel holds in vector registers, with +, −, × and ÷.

LLVM unrolls so short a loop instead of vectorizing it, and a longer one cannot stay in registers.
A table's rows are transposed into these lanes and back, in 8 × 8 blocks held in registers.

In memory a row is 16 floats, or 17 int16: 16 whole numbers, and a power of two that scales them.
"""

import operator
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from distcfr.base.arrays import Array, inlined_kernel, kernel

LANES = 16

Lanes = Any
"""A row in vector registers. Such a value exists only within a kernel."""

IN_ORDER = np.arange(LANES)

_SIDE = 8
_LINE_BYTES = 64
_EXPONENT, _UNIT_OF_EXPONENT = 0xFF << 23, 1 << 23
_WHOLE_NUMBER_BITS = 14
"""The largest number of a row of int16 is scaled to between 2^14 and 2^15."""
_ROUNDER = 1.5 * 2**23
"""Adding this to a small float32 leaves the nearest whole number in the low bits of the sum."""


class _LanesType(types.Type):
    def __init__(self, dtype: types.Float) -> None:
        self.dtype = dtype
        super().__init__(name=f"Lanes({dtype})")


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, lanes: _LanesType) -> None:
        number = manager.lookup(lanes.dtype).get_value_type()
        super().__init__(manager, lanes, ir.VectorType(number, LANES))


_FLOAT_LANES, _INT_LANES, _SHORT_LANES = (
    ir.VectorType(number, LANES) for number in (ir.FloatType(), ir.IntType(32), ir.IntType(16))
)


def _floats() -> _LanesType:
    # This is not a constant, because a type holds a serial number that would enter a kernel's hash.
    return _LanesType(types.float32)


def _lanes_of(array: Any) -> _LanesType:
    return _floats() if array.dtype == types.int16 else _LanesType(array.dtype)


def _addresses(context: Any, builder: Any, signature: Any, arguments: Any) -> tuple[Any, Any]:
    """Returns the addresses of a row and of its scale, which is None for a row of floats.

    The row is given by the first two arguments, an array and an index.
    """
    array_type, row_type = signature.args[:2]
    array, is_scaled = (
        context.make_array(array_type)(context, builder, arguments[0]),
        array_type.dtype == types.int16,
    )
    row = context.cast(builder, arguments[1], row_type, types.intp)
    first = builder.gep(array.data, [builder.mul(row, cgutils.intp_t(LANES + is_scaled))])
    lanes = builder.bitcast(first, ir.VectorType(first.type.pointee, LANES).as_pointer())
    return lanes, builder.gep(first, [cgutils.intp_t(LANES)]) if is_scaled else None


def _splat(builder: Any, number: Any) -> Any:
    empty = ir.VectorType(number.type, LANES)(ir.Undefined)
    first = builder.insert_element(empty, number, cgutils.int32_t(0))
    return builder.shuffle_vector(first, empty, _INT_LANES([0] * LANES))


@intrinsic
def load(typing_context: Any, array: Any, row: Any) -> Any:
    """Returns `array[row]`, for a contiguous array of rows."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        lanes, scale = _addresses(context, builder, signature, arguments)
        if scale is None:
            return builder.load(lanes, align=4)
        # The scale is stored as the upper half of a float32.
        bits = builder.shl(builder.zext(builder.load(scale), cgutils.int32_t), cgutils.int32_t(16))
        factor = _splat(builder, builder.bitcast(bits, ir.FloatType()))
        return builder.fmul(builder.sitofp(builder.load(lanes, align=2), _FLOAT_LANES), factor)

    return _lanes_of(array)(array, row), generate


@intrinsic
def store(typing_context: Any, array: Any, row: Any, lanes: Any) -> Any:
    """Sets `array[row] = lanes`."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        lanes, scale = _addresses(context, builder, signature, arguments)
        if scale is None:
            builder.store(arguments[2], lanes, align=4)
            return
        bits, int32 = _scale_for(builder, arguments[2]), cgutils.int32_t
        inverse = builder.bitcast(builder.sub(int32(254 * _UNIT_OF_EXPONENT), bits), ir.FloatType())
        scaled = builder.fmul(arguments[2], _splat(builder, inverse))
        rounded = builder.bitcast(
            builder.fadd(scaled, _FLOAT_LANES([_ROUNDER] * LANES)), _INT_LANES
        )
        builder.store(builder.trunc(rounded, _SHORT_LANES), lanes, align=2)
        builder.store(builder.trunc(builder.lshr(bits, int32(16)), ir.IntType(16)), scale)

    return types.none(array, row, _lanes_of(array)), generate


def _scale_for(builder: Any, lanes: Any) -> Any:
    """Returns the bits of the least power of two that lets float32 `lanes` round to int16."""
    int32, name = cgutils.int32_t, f"llvm.vector.reduce.umax.v{LANES}i32"
    most_of = cgutils.get_or_insert_function(
        builder.module, ir.FunctionType(int32, [_INT_LANES]), name
    )
    magnitudes = builder.and_(builder.bitcast(lanes, _INT_LANES), _INT_LANES([2**31 - 1] * LANES))
    # A number that would round up to 2^15 carries into the next exponent.
    exponent = builder.and_(
        builder.add(builder.call(most_of, [magnitudes]), int32(2**9)), int32(_EXPONENT)
    )
    bits, least = (
        builder.sub(exponent, int32(_WHOLE_NUMBER_BITS * _UNIT_OF_EXPONENT)),
        int32(_UNIT_OF_EXPONENT),
    )
    return builder.select(builder.icmp_signed(">", bits, least), bits, least)


@intrinsic
def splat(typing_context: Any, number: Any) -> Any:
    """Returns float32 lanes that all hold `number`."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return _splat(builder, context.cast(builder, arguments[0], number, types.float32))

    return _floats()(number), generate


@intrinsic
def maximum(typing_context: Any, one: Any, other: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.select(builder.fcmp_ordered(">", *arguments), *arguments)

    return _floats()(*[_floats()] * 2), generate


@intrinsic
def if_positive(typing_context: Any, test: Any, then: Any, otherwise: Any) -> Any:
    """Returns `then` in the lanes in which `test` is above 0, and `otherwise` in the rest."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        is_positive = builder.fcmp_ordered(">", arguments[0], _FLOAT_LANES([0.0] * LANES))
        return builder.select(is_positive, *arguments[1:])

    return _floats()(*[_floats()] * 3), generate


def _define(function: Any, instruction: str) -> None:
    @type_callable(function)
    def result_type(typing_context: Any) -> Any:
        return lambda one, other: one if isinstance(one, _LanesType) and one == other else None

    @lower_builtin(function, _LanesType, _LanesType)
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return getattr(builder, instruction)(*arguments)


_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")
_define(operator.truediv, "fdiv")


def zero_rows(count: int, bits: int) -> Array:
    """Returns rows of zeros in 32 or 16 bits. They take no memory until they are written."""
    if bits == 16:
        return np.zeros((count, LANES + 1), np.int16)
    return aligned(np.zeros((count + 1) * LANES, np.float32)).reshape(count, LANES)


@kernel
def aligned(numbers: Array) -> Array:
    """Returns all but 16 of some float32 `numbers`, from the start of a cache line on."""
    start = -np.int64(numbers.ctypes.data) % _LINE_BYTES // 4
    return numbers[start : start + len(numbers) - LANES]


@inlined_kernel
def transpose(source: Array, source_rows: Array, target: Array, target_rows: Array) -> None:
    """Sets target[target_rows[m], n] = source[source_rows[n], m], for 16 rows of each."""
    for read in (0, _SIDE):
        for written in (0, _SIDE):
            _transpose(
                source,
                source_rows[read:],
                LANES,
                written,
                target,
                target_rows[written:],
                LANES,
                read,
            )


@kernel
def rows_to_lanes(table: Array, rows: Array, lanes: Array) -> None:
    """Sets lanes[h, n] = table[rows[n], h], for `LANES` rows. Both arrays must be contiguous."""
    width = table.shape[1]
    whole = width - width % _SIDE
    for lane in range(0, LANES, _SIDE):
        for column in range(0, whole, _SIDE):
            _transpose(
                table, rows[lane:], width, column, lanes, IN_ORDER, LANES, column * LANES + lane
            )
    for column in range(whole, width):
        for lane in range(LANES):
            lanes[column, lane] = table[rows[lane], column]


@kernel
def lanes_to_rows(lanes: Array, rows: Array, table: Array) -> None:
    """Sets table[rows[n], h] = lanes[h, n], which is the inverse of `rows_to_lanes`."""
    width = table.shape[1]
    whole = width - width % _SIDE
    for lane in range(0, LANES, _SIDE):
        for column in range(0, whole, _SIDE):
            _transpose(
                lanes, IN_ORDER, LANES, column * LANES + lane, table, rows[lane:], width, column
            )
    for column in range(whole, width):
        for lane in range(LANES):
            table[rows[lane], column] = lanes[column, lane]


@intrinsic
def _transpose(
    typing_context: Any,
    source: Any,
    source_rows: Any,
    source_width: Any,
    source_offset: Any,
    target: Any,
    target_rows: Any,
    target_width: Any,
    target_offset: Any,
) -> Any:
    """Copies one square block, transposed.

    In each flat array, the block's row n begins at `rows[n] * width + offset`.
    """
    if {source.layout, target.layout} != {"C"} or source.dtype != target.dtype:
        return None

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        read, written = (
            _rows_of_square(context, builder, signature.args[part], arguments[part])
            for part in (slice(0, 4), slice(4, 8))
        )
        square = _transposed(builder, [builder.load(address, align=4) for address in read])
        for row, address in zip(square, written, strict=True):
            builder.store(row, address, align=4)

    from_source = source, source_rows, types.intp, types.intp
    return types.none(*from_source, target, target_rows, types.intp, types.intp), generate


def _rows_of_square(context: Any, builder: Any, kinds: Any, arguments: Any) -> list[Any]:
    """Returns the addresses of a block's rows, given an array, rows, a width and an offset."""
    array, rows = (context.make_array(kinds[n])(context, builder, arguments[n]) for n in (0, 1))
    row_type = ir.VectorType(context.get_value_type(kinds[0].dtype), _SIDE)
    addresses = []
    for row in range(_SIDE):
        number = builder.load(builder.gep(rows.data, [cgutils.intp_t(row)]))
        start = builder.mul(context.cast(builder, number, kinds[1].dtype, types.intp), arguments[2])
        first = builder.gep(array.data, [builder.add(start, arguments[3])])
        addresses.append(builder.bitcast(first, row_type.as_pointer()))
    return addresses


def _transposed(builder: Any, rows: list[Any]) -> list[Any]:
    """Transposes by swapping the off-diagonal quarters of all squares of side 2, then 4, then 8."""
    mask_type = ir.VectorType(ir.IntType(32), _SIDE)
    for half in (1, 2, 4):
        # In a shuffle mask, the numbers from _SIDE on refer to the second vector.
        for_upper = [_SIDE + n - half if n & half else n for n in range(_SIDE)]
        for_lower = [_SIDE + n if n & half else n + half for n in range(_SIDE)]
        for upper in (n for n in range(_SIDE) if not n & half):
            pair = rows[upper], rows[upper + half]
            rows[upper] = builder.shuffle_vector(*pair, mask_type(for_upper))
            rows[upper + half] = builder.shuffle_vector(*pair, mask_type(for_lower))
    return rows

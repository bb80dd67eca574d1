"""Rows of 16 numbers that a kernel holds in vector registers, with +, − and ×.

LLVM unrolls so short a loop instead of vectorizing it, and a longer one cannot stay in registers.
A table's rows are transposed into these lanes and back, in 8 × 8 blocks held in registers.
"""

import operator
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from distcfr.base.arrays import Array, kernel

LANES = 16

Lanes = Any
"""A row in vector registers. Such a value exists only within a kernel."""

_SIDE = 8


class _LanesType(types.Type):
    def __init__(self, dtype: types.Float) -> None:
        self.dtype = dtype
        super().__init__(name=f"Lanes({dtype})")


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, lanes: _LanesType) -> None:
        number = manager.lookup(lanes.dtype).get_value_type()
        super().__init__(manager, lanes, ir.VectorType(number, LANES))


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    """Returns the address of the row given by the first two arguments, an array and an index."""
    array_type, row_type = signature.args[:2]
    array = context.make_array(array_type)(context, builder, arguments[0])
    row = context.cast(builder, arguments[1], row_type, types.intp)
    first = builder.gep(array.data, [builder.mul(row, cgutils.intp_t(LANES))])
    return builder.bitcast(first, context.get_value_type(_LanesType(array_type.dtype)).as_pointer())


@intrinsic
def load(typing_context: Any, array: Any, row: Any) -> Any:
    """Returns `array[row]`, for a contiguous array [rows, LANES]."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, signature, arguments), align=4)

    return _LanesType(array.dtype)(array, row), generate


@intrinsic
def store(typing_context: Any, array: Any, row: Any, lanes: Any) -> Any:
    """Sets `array[row] = lanes`."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        builder.store(arguments[2], _address(context, builder, signature, arguments), align=4)

    return types.none(array, row, _LanesType(array.dtype)), generate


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


@kernel
def rows_to_lanes(table: Array, rows: Array, lanes: Array) -> None:
    """Sets lanes[h, n] = table[rows[n], h], for `LANES` rows. Both arrays must be contiguous."""
    width = table.shape[1]
    starts, lane_starts, whole = rows * width, np.arange(_SIDE) * LANES, width - width % _SIDE
    for lane in range(0, LANES, _SIDE):
        for column in range(0, whole, _SIDE):
            _transpose(table, starts[lane:], column, lanes, lane_starts, column * LANES + lane)
    for column in range(whole, width):
        for lane in range(LANES):
            lanes[column, lane] = table[rows[lane], column]


@kernel
def lanes_to_rows(lanes: Array, rows: Array, table: Array) -> None:
    """Sets table[rows[n], h] = lanes[h, n], which is the inverse of `rows_to_lanes`."""
    width = table.shape[1]
    starts, lane_starts, whole = rows * width, np.arange(_SIDE) * LANES, width - width % _SIDE
    for lane in range(0, LANES, _SIDE):
        for column in range(0, whole, _SIDE):
            _transpose(lanes, lane_starts, column * LANES + lane, table, starts[lane:], column)
    for column in range(whole, width):
        for lane in range(LANES):
            table[rows[lane], column] = lanes[column, lane]


@intrinsic
def _transpose(
    typing_context: Any,
    source: Any,
    source_starts: Any,
    source_offset: Any,
    target: Any,
    target_starts: Any,
    target_offset: Any,
) -> Any:
    """Copies one square block, transposed.

    In each flat array, the block's row n begins at `starts[n] + offset`.
    """
    if {source.layout, target.layout} != {"C"} or source.dtype != target.dtype:
        return None

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        read, written = (
            _rows_of_square(context, builder, signature.args[part], arguments[part])
            for part in (slice(0, 3), slice(3, 6))
        )
        square = _transposed(builder, [builder.load(address, align=4) for address in read])
        for row, address in zip(square, written, strict=True):
            builder.store(row, address, align=4)

    from_source = source, source_starts, source_offset
    return types.none(*from_source, target, target_starts, target_offset), generate


def _rows_of_square(context: Any, builder: Any, kinds: Any, arguments: Any) -> list[Any]:
    """Returns the addresses of a block's rows. `arguments` are an array, starts and an offset."""
    array, starts = (context.make_array(kinds[n])(context, builder, arguments[n]) for n in (0, 1))
    row_type = ir.VectorType(context.get_value_type(kinds[0].dtype), _SIDE)
    addresses = []
    for row in range(_SIDE):
        start = builder.load(builder.gep(starts.data, [cgutils.intp_t(row)]))
        first = builder.gep(array.data, [builder.add(start, arguments[2])])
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

"""Rows of 16 numbers that a kernel holds in vector registers, with +, − and ×.

LLVM unrolls so short a loop instead of vectorizing it, and a longer one cannot stay in registers.
"""

import operator
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

LANES = 16

Lanes = Any
"""A row in vector registers. Such a value exists only within a kernel."""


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

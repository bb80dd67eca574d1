"""The array type and the Numba decorator used throughout.

Shapes in comments: B rows of a batch, A actions, F features, I information sets, S sequences,
N nodes of a tree.
"""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
import numpy.typing as npt

Array = npt.NDArray[Any]
Numbers = Any
"""A number, or an array of them."""
Function = TypeVar("Function", bound=Callable[..., Any])
_OPTIONS = {"cache": True, "nogil": True, "error_model": "numpy"}


def kernel(function: Function) -> Function:
    """Compiles a loop once per machine. It runs without the GIL, so threads can share the work."""
    return cast(Function, numba.njit(**_OPTIONS)(function))


def lean_kernel(function: Function) -> Function:
    """A `kernel` that makes no array, and so need not count references to every slice it takes."""
    return cast(Function, numba.njit(**_OPTIONS, _nrt=False)(function))


def inlined_kernel(function: Function) -> Function:
    """A `lean_kernel` so short that passing it its arrays would cost as much as its work."""
    return cast(Function, numba.njit(**_OPTIONS, _nrt=False, forceinline=True)(function))


@numba.njit(**_OPTIONS, _nrt=False, fastmath={"reassoc", "contract"})  # type: ignore[untyped-decorator]
def dot(one: Array, other: Array) -> np.float32:
    """For kernels. It may add in any order, and so can be vectorized."""
    total = np.float32(0)
    for position in range(len(one)):
        total += one[position] * other[position]
    return total

"""The array type and the Numba decorator used throughout.

Shapes in comments: B rows of a batch, A actions, F features, I information sets, S sequences,
N nodes of a tree.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar, cast

import numba
import numpy as np
import numpy.typing as npt

from distcfr.base.kernel_cache import KernelCache

Array = npt.NDArray[Any]
Numbers = Any
"""A number, or an array of them."""
Function = TypeVar("Function", bound=Callable[..., Any])
# No kernel is passed around as a C function, so Numba need not compile a wrapper for that.
_OPTIONS = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}


def kernel(function: Function, **options: Any) -> Function:
    """Compiles a loop once per machine. It runs without the GIL, so threads can share the work."""
    compiled = numba.njit(**_OPTIONS, **options)(function)
    compiled._cache = KernelCache(compiled)
    return cast(Function, compiled)


def lean_kernel(function: Function) -> Function:
    """Compiles a `kernel` that allocates no array, so it need not count references to slices."""
    return kernel(function, _nrt=False)


def inlined_kernel(function: Function) -> Function:
    """Compiles a `lean_kernel` that is inlined, because a call would cost as much as its work."""
    return kernel(function, _nrt=False, forceinline=True)


@partial(kernel, _nrt=False, fastmath={"reassoc", "contract"})
def dot(one: Array, other: Array) -> np.float32:
    """Returns the dot product. It may add in any order, so that it can be vectorized."""
    total = np.float32(0)
    for position in range(len(one)):
        total += one[position] * other[position]
    return total

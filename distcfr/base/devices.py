"""Where arrays live: on the host as NumPy arrays, or on a GPU as PyTorch tensors.

Arithmetic and indexing read the same for both, so most code is written once against a `Device`.
The few steps that need a loop have two twins, a Numba kernel and a PyTorch function.
"""

import contextlib
import os
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np

from distcfr.base import machine
from distcfr.base.arrays import Array

DeviceArray = Any
"""A NumPy array on the host, and a tensor on any other device."""
ArrayOrTensor = TypeVar("ArrayOrTensor", bound=Any)
"""For a function that answers on the device of its argument."""


@dataclass(frozen=True)
class Device:
    """The host. `TorchDevice` gives the same methods for a GPU."""

    name: str = "cpu"
    """As PyTorch writes it, such as cuda:0."""

    def __str__(self) -> str:
        return "the CPU"

    @property
    def is_host(self) -> bool:
        return True

    @property
    def xp(self) -> Any:
        """The module whose functions, such as `where` and `stack`, take this device's arrays."""
        return np

    @property
    def memory_bytes(self) -> int:
        return machine.memory_bytes()

    @property
    def cells(self) -> int:
        """How many nodes times hands a walk should take at once. On the host they fit the cache."""
        return 2**17

    def failures(self) -> contextlib.AbstractContextManager[None]:
        """Within it, a fault of the device is a `TrainingError` that says what to do."""
        return contextlib.nullcontext()

    def wait(self) -> None:
        """Returns once the work that was asked of the device is done, so that it can be timed."""

    def put(self, array: DeviceArray) -> DeviceArray:
        """Returns the array on this device. One that is there already is not copied."""
        return array

    def get(self, array: DeviceArray) -> Array:
        """Returns one of this device's arrays as a NumPy array."""
        return np.asarray(array)

    def empty(self, shape: tuple[int, ...], dtype: type) -> DeviceArray:
        return np.empty(shape, dtype)

    def zeros(self, shape: tuple[int, ...], dtype: type) -> DeviceArray:
        return np.zeros(shape, dtype)

    def cast(self, array: DeviceArray, dtype: type) -> DeviceArray:
        """Returns the array with this NumPy type, and contiguous."""
        return np.ascontiguousarray(array, dtype)

    def sort(self, array: DeviceArray) -> DeviceArray:
        """Sorts along the last axis."""
        return np.sort(array)

    def take(self, array: DeviceArray, indices: DeviceArray, axis: int) -> DeviceArray:
        """Selects the same `indices` [n] along one axis."""
        return array.take(indices, axis=axis)

    def gather(self, array: DeviceArray, columns: DeviceArray) -> DeviceArray:
        """Selects from each board of `array` [B, ..., H] its own `columns` [B, n]."""
        return np.stack([one.take(own, axis=-1) for one, own in zip(array, columns, strict=True)])

    def search(self, ordered: DeviceArray, values: DeviceArray, side: Any) -> DeviceArray:
        """Applies `searchsorted` to each row of `ordered` [B, H] and `values` [B, n]."""
        rows = zip(ordered, values, strict=True)
        return np.stack([row.searchsorted(own, side) for row, own in rows])


HOST = Device()


def device_of(array: DeviceArray) -> Device:
    if isinstance(array, np.ndarray):
        return HOST
    from distcfr.base.torch_device import TorchDevice  # Imports PyTorch.

    return TorchDevice(str(array.device))


def simulated_gpus() -> int:
    """How many GPUs are stood in for by CPU tensors, so that their code can be tested anywhere."""
    return int(os.environ.get("DISTCFR_SIMULATED_GPUS", 0))

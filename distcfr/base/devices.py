"""Where arrays live: on the host as NumPy arrays, or on a GPU as PyTorch tensors.

Arithmetic and indexing read the same for both, so most code is written once against a `Device`.
The few steps that need a loop have two implementations, a Numba kernel and a PyTorch function.
"""

import contextlib
import os
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np

from distcfr.base import machine
from distcfr.base.arrays import Array
from distcfr.base.errors import TrainingError, first_line

DeviceArray = Any
"""A NumPy array on the host, and a tensor on any other device."""
ArrayOrTensor = TypeVar("ArrayOrTensor", bound=Any)
"""The argument and result of a function that answers on the same device as its argument."""

_BYTES_FOR_A_CELL = 640
"""A walk holds about twenty arrays of its cells in float64, and may take a quarter of a GPU."""
_CELLS_ON_CPU_TENSORS = 2**21
_MOST_PINNED_BYTES = 2**26


@dataclass(frozen=True)
class Device:
    """The host. `TorchDevice` gives the same methods for a GPU."""

    name: str = "cpu"
    """The device's name as PyTorch writes it, such as cuda:0."""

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
        """Turns a fault of the device within the block into a `TrainingError` with advice."""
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


@dataclass(frozen=True)
class TorchDevice(Device):
    """A GPU, whose arrays are PyTorch tensors. With the name cpu, they are CPU tensors."""

    def __str__(self) -> str:
        model = self.xp.cuda.get_device_name(self.name) if self.is_cuda else "a simulated GPU"
        return f"{self.name} ({model})"

    @property
    def is_host(self) -> bool:
        return False

    @property
    def is_cuda(self) -> bool:
        return self.name.startswith("cuda")

    @property
    def xp(self) -> Any:
        import torch  # Only now, because a tabular run on the host does without it.

        return torch

    @property
    def memory_bytes(self) -> int:
        if not self.is_cuda:
            return super().memory_bytes
        return int(self.xp.cuda.get_device_properties(self.name).total_memory)

    @property
    def cells(self) -> int:
        """The number of nodes times hands that a walk should take at once.

        On a GPU the number depends on the total memory and not on the free memory, so that a seed
        always gives the same result.
        """
        return self.memory_bytes // _BYTES_FOR_A_CELL if self.is_cuda else _CELLS_ON_CPU_TENSORS

    @contextlib.contextmanager
    def failures(self) -> Iterator[None]:
        try:
            yield
        except self.xp.OutOfMemoryError as error:
            advice = "End other programs that use it, or lower effort or memory.capacity"
            raise TrainingError(f"The GPU {self.name} is out of memory. {advice}.") from error
        except self.xp.AcceleratorError as error:
            raise TrainingError(
                f"The GPU {self.name} failed: {first_line(error)} A run keeps its checkpoints, and "
                "`distcfr resume --device cpu` continues it without a GPU."
            ) from error

    def wait(self) -> None:
        if self.is_cuda:
            self.xp.cuda.synchronize(self.name)

    def put(self, array: DeviceArray) -> DeviceArray:
        if self.xp.is_tensor(array):
            return array
        source = self.xp.from_numpy(np.require(array, requirements=["C", "W"]))
        if self.is_cuda and source.nbytes <= _MOST_PINNED_BYTES:
            # From pinned memory the copy joins the GPU's queue, and the host does not wait for it.
            return source.pin_memory().to(self.name, non_blocking=True)
        return source.to(self.name, copy=True)

    def get(self, array: DeviceArray) -> Array:
        return np.asarray(array.to("cpu", copy=True).numpy())

    def empty(self, shape: tuple[int, ...], dtype: type) -> DeviceArray:
        return self.xp.empty(shape, dtype=self._type(dtype), device=self.name)

    def zeros(self, shape: tuple[int, ...], dtype: type) -> DeviceArray:
        return self.xp.zeros(shape, dtype=self._type(dtype), device=self.name)

    def cast(self, array: DeviceArray, dtype: type) -> DeviceArray:
        return array.to(self._type(dtype)).contiguous()

    def sort(self, array: DeviceArray) -> DeviceArray:
        return array.sort().values

    def take(self, array: DeviceArray, indices: DeviceArray, axis: int) -> DeviceArray:
        return array.index_select(axis, indices)

    def gather(self, array: DeviceArray, columns: DeviceArray) -> DeviceArray:
        index = columns.view(len(columns), *[1] * (array.ndim - 2), -1)
        return array.gather(-1, index.expand(*array.shape[:-1], -1))

    def search(self, ordered: DeviceArray, values: DeviceArray, side: Any) -> DeviceArray:
        return self.xp.searchsorted(ordered.contiguous(), values.contiguous(), side=side)

    def _type(self, dtype: type) -> Any:
        return getattr(self.xp, np.dtype(dtype).name)


HOST = Device()


def device_of(array: DeviceArray) -> Device:
    return HOST if isinstance(array, np.ndarray) else TorchDevice(str(array.device))


def simulated_gpus() -> int:
    """Returns how many GPUs to simulate with CPU tensors, so that their code runs anywhere."""
    return int(os.environ.get("DISTCFR_SIMULATED_GPUS", 0))

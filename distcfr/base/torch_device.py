"""The `Device` whose arrays are PyTorch tensors."""

import contextlib
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from torch import Tensor

from distcfr.base.arrays import Array
from distcfr.base.devices import Device, DeviceArray
from distcfr.base.errors import TrainingError, first_line

_BYTES_FOR_A_CELL = 640
"""A walk holds about twenty arrays of its cells in float64, and may take a quarter of a GPU."""
_CELLS_ON_CPU_TENSORS = 2**21
_MOST_PINNED_BYTES = 2**26


@dataclass(frozen=True)
class TorchDevice(Device):
    """With the name cpu, the code for a GPU runs on CPU tensors."""

    def __str__(self) -> str:
        model = torch.cuda.get_device_name(self.name) if self.is_cuda else "a simulated GPU"
        return f"{self.name} ({model})"

    @property
    def is_host(self) -> bool:
        return False

    @property
    def is_cuda(self) -> bool:
        return self.name.startswith("cuda")

    @property
    def xp(self) -> Any:
        return torch

    @property
    def memory_bytes(self) -> int:
        if not self.is_cuda:
            return super().memory_bytes
        return int(torch.cuda.get_device_properties(self.name).total_memory)

    @property
    def cells(self) -> int:
        """They follow the total memory and not what is free, so that a seed gives one result."""
        return self.memory_bytes // _BYTES_FOR_A_CELL if self.is_cuda else _CELLS_ON_CPU_TENSORS

    @contextlib.contextmanager
    def failures(self) -> Iterator[None]:
        try:
            yield
        except torch.OutOfMemoryError as error:
            advice = "End other programs that use it, or lower effort or memory.capacity"
            raise TrainingError(f"The GPU {self.name} is out of memory. {advice}.") from error
        except torch.AcceleratorError as error:
            raise TrainingError(
                f"The GPU {self.name} failed: {first_line(error)} A run keeps its checkpoints, and "
                "`distcfr resume --device cpu` continues it without a GPU."
            ) from error

    def wait(self) -> None:
        if self.is_cuda:
            torch.cuda.synchronize(self.name)

    def put(self, array: DeviceArray) -> Tensor:
        if isinstance(array, Tensor):
            return array
        source = torch.from_numpy(np.require(array, requirements=["C", "W"]))
        if self.is_cuda and source.nbytes <= _MOST_PINNED_BYTES:
            # From pinned memory the copy joins the GPU's queue, and the host does not wait for it.
            return source.pin_memory().to(self.name, non_blocking=True)
        return source.to(self.name, copy=True)

    def get(self, array: Tensor) -> Array:
        return array.to("cpu", copy=True).numpy()

    def empty(self, shape: tuple[int, ...], dtype: type) -> Tensor:
        return torch.empty(shape, dtype=_torch_type(dtype), device=self.name)

    def zeros(self, shape: tuple[int, ...], dtype: type) -> Tensor:
        return torch.zeros(shape, dtype=_torch_type(dtype), device=self.name)

    def cast(self, array: Tensor, dtype: type) -> Tensor:
        return array.to(_torch_type(dtype)).contiguous()

    def sort(self, array: Tensor) -> Tensor:
        return array.sort().values

    def take(self, array: Tensor, indices: Tensor, axis: int) -> Tensor:
        return array.index_select(axis, indices)

    def gather(self, array: Tensor, columns: Tensor) -> Tensor:
        return by_board(array, columns)

    def search(self, ordered: Tensor, values: Tensor, side: Any) -> Tensor:
        return torch.searchsorted(ordered.contiguous(), values.contiguous(), side=side)


def by_board(array: Tensor, columns: Tensor) -> Tensor:
    """Selects from each board of `array` [B, ..., H] its own `columns` [B, n]."""
    index = columns.view(len(columns), *[1] * (array.ndim - 2), -1)
    return array.gather(-1, index.expand(*array.shape[:-1], -1))


def prefix_sums(array: Tensor) -> Tensor:
    """[..., H + 1] the sums of the first 0, 1, ..., H columns."""
    return torch.nn.functional.pad(array.cumsum(dim=-1), (1, 0))


def _torch_type(dtype: type) -> torch.dtype:
    found: torch.dtype = getattr(torch, np.dtype(dtype).name)
    return found

"""Runs a network that is not being fitted, and chooses the precision."""

import contextlib
import functools
from collections.abc import Iterator
from typing import Any, cast

import torch
from llvmlite.binding import get_host_cpu_features
from torch import Tensor

from distcfr.base.arrays import Array
from distcfr.base.devices import ArrayOrTensor, Device
from distcfr.networks.architecture import Architecture

_ROWS_AT_ONCE = 2048
"""A CPU takes this many rows at once, so that the activations stay in its cache."""
MOST_ROWS_AT_ONCE = 2**17
"""No device takes more rows than this at once, which bounds the memory of the activations."""
_SMALLEST_BFLOAT16_PRODUCT = 4e6
"""If rows times width squared is below this, converting costs a CPU more than bfloat16 saves."""


def as_tensor(array: Array) -> Tensor:
    """Returns a tensor that shares the array's memory, or a copy if the array is read-only.

    Arrays from Ray's object store are read-only.
    """
    return torch.from_numpy(array if array.flags.writeable else array.copy())


def product(rows: Array, matrix: Array) -> Array:
    """Computes `rows @ matrix` on PyTorch's threads, because NumPy would take every core."""
    return (as_tensor(rows) @ as_tensor(matrix.astype(rows.dtype, copy=False))).numpy()


def forward(architecture: Architecture, weights: Tensor, features: Tensor) -> Tensor:
    """Returns the outputs [B, A] for weights [P], or [T, B, A] for T networks' weights [T, P]."""
    layers = architecture.layers(weights)
    blocks = features.split(_ROWS_AT_ONCE if features.is_cpu else MOST_ROWS_AT_ONCE)
    if len(blocks) == 1:
        return architecture.forward(layers, features)
    return torch.cat([architecture.forward(layers, block) for block in blocks], dim=-2)


def predict(
    architecture: Architecture,
    weights: Array | Tensor,
    features: ArrayOrTensor,
    allow_bfloat16: bool = False,
) -> ArrayOrTensor:
    """Runs `forward` in the precision of `weights`, or in bfloat16 if that is allowed and faster.

    The outputs are on the same device as the features, and are an array if the features are.
    """
    values, rows = (x if isinstance(x, Tensor) else as_tensor(x) for x in (weights, features))
    device, dtype = rows.device if values.is_cpu else values.device, values.dtype
    if allow_bfloat16 and gains_from_bfloat16(device, len(rows), architecture.width):
        dtype = torch.bfloat16
    outputs = forward(architecture, values.to(device, dtype), rows.to(device, dtype))
    outputs = outputs.to(rows.device, values.dtype)
    return cast(ArrayOrTensor, outputs if rows is features else outputs.numpy())


@contextlib.contextmanager
def exact_products(device: Device) -> Iterator[None]:
    """Keeps a GPU from rounding float32 to TF32 inside the block.

    cuDNN rounds that way by default, and a user's code may have turned it on for matrix products.
    """
    backends: Any = torch.backends
    switches = (
        [] if device.is_host else [backends.cuda.matmul, backends.cudnn.conv, backends.cudnn.rnn]
    )
    before = [switch.fp32_precision for switch in switches]
    for switch in switches:
        switch.fp32_precision = "ieee"
    try:
        yield
    finally:
        for switch, precision in zip(switches, before, strict=True):
            switch.fp32_precision = precision


def gains_from_bfloat16(device: torch.device, rows: int, width: int) -> bool:
    if device.type == "cuda":  # GPUs have bfloat16 from Ampere (compute capability 8) onwards.
        return bool(torch.cuda.get_device_capability(device)[0] >= 8)
    return _has_native_bfloat16() and rows * width**2 >= _SMALLEST_BFLOAT16_PRODUCT


@functools.cache
def _has_native_bfloat16() -> bool:
    return bool(get_host_cpu_features().get("avx512bf16"))

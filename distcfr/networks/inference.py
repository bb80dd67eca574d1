"""Runs a network that is not being fitted, and chooses the precision."""

import functools

import torch
from torch import Tensor

from distcfr.base.arrays import Array
from distcfr.networks.architecture import Architecture

_ROWS_AT_ONCE = 2048
"""Keeps the activations in the processor's cache."""
_SMALLEST_BFLOAT16_PRODUCT = 4e6
"""Rows times width squared, below which converting costs a CPU more than bfloat16 saves."""


def as_tensor(array: Array) -> Tensor:
    """Shares memory unless the array is read-only, as those from Ray's object store are."""
    return torch.from_numpy(array if array.flags.writeable else array.copy())


def product(rows: Array, matrix: Array) -> Array:
    """`rows @ matrix` on the threads that PyTorch has been given. NumPy would take every core."""
    return (as_tensor(rows) @ as_tensor(matrix.astype(rows.dtype, copy=False))).numpy()


def forward(architecture: Architecture, weights: Tensor, features: Tensor) -> Tensor:
    """The outputs [B, A] for weights [P], or [T, B, A] for those of T networks, [T, P]."""
    layers = architecture.layers(weights)
    if len(features) <= _ROWS_AT_ONCE or not features.is_cpu:
        return architecture.forward(layers, features)
    blocks = features.split(_ROWS_AT_ONCE)
    return torch.cat([architecture.forward(layers, block) for block in blocks], dim=-2)


def predict(
    architecture: Architecture,
    weights: Array,
    features: Array,
    device: torch.device | None = None,
    allow_bfloat16: bool = False,
) -> Array:
    """`forward` from and to NumPy, in the precision of `weights`."""
    values = as_tensor(weights).to(device)
    dtype = values.dtype
    if allow_bfloat16 and gains_from_bfloat16(values.device, len(features), architecture.width):
        dtype = torch.bfloat16
    outputs = forward(architecture, values.to(dtype), as_tensor(features).to(device, dtype))
    return outputs.to("cpu", values.dtype).numpy()


def gains_from_bfloat16(device: torch.device, rows: int, width: int) -> bool:
    if device.type == "cuda":
        return bool(torch.cuda.is_bf16_supported(including_emulation=False))
    return _has_native_bfloat16() and rows * width**2 >= _SMALLEST_BFLOAT16_PRODUCT


@functools.cache
def _has_native_bfloat16() -> bool:
    return bool(torch.cpu.get_capabilities().get("avx512_bf16", False))

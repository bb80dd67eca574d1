"""Runs or trains the model that an architecture describes."""

import functools

import torch
from torch import Tensor

from distcfr.base.arrays import Array
from distcfr.networks import card_network, heads, mlp
from distcfr.networks.architecture import Architecture, CardArchitecture, HeadArchitecture

Model = mlp.TrainableMlp | card_network.TrainableCardNetwork

_ROWS_AT_ONCE = 2048
"""Keeps the activations in the processor's cache."""
_SMALLEST_BFLOAT16_PRODUCT = 4e6
"""Rows times width squared, below which converting costs a CPU more than bfloat16 saves."""


def as_tensor(array: Array) -> Tensor:
    """Shares memory unless the array is read-only, as those from Ray's object store are."""
    return torch.from_numpy(array if array.flags.writeable else array.copy())


def forward(architecture: Architecture, weights: Tensor, features: Tensor) -> Tensor:
    layers = architecture.layers(weights)

    def run(block: Tensor) -> Tensor:
        if isinstance(architecture, CardArchitecture):
            return card_network.forward(architecture, layers, block)
        if isinstance(architecture, HeadArchitecture):
            return heads.forward(architecture, layers, block)
        return mlp.forward(layers, block)

    if len(features) <= _ROWS_AT_ONCE or not features.is_cpu:
        return run(features)
    return torch.cat([run(block) for block in features.split(_ROWS_AT_ONCE)], dim=-2)


def predict(
    architecture: Architecture,
    weights: Array,
    features: Array,
    device: torch.device | None = None,
    roughly: bool = False,
) -> Array:
    """`forward` from and to NumPy, in the precision of `weights`. `roughly` allows bfloat16."""
    values = as_tensor(weights).to(device)
    dtype = values.dtype
    if roughly and gains_from_bfloat16(values.device, len(features), architecture.width):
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


def trainable(architecture: Architecture, weights: Tensor, dtype: torch.dtype) -> Model:
    if isinstance(architecture, CardArchitecture):
        return card_network.TrainableCardNetwork(architecture, weights, dtype)
    if isinstance(architecture, HeadArchitecture):
        return heads.TrainableHeads(architecture, weights, dtype)
    return mlp.TrainableMlp(architecture, weights, dtype)

"""The interface that every kind of network implements.

A network's weights are one flat vector, which is cheap to send and save. An architecture holds no
weights. It says how that vector is cut into matrices, and what they compute. Optimizers see only
the matrices, so they work for every kind of network.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
import torch
from torch import Tensor, nn

from distcfr.base.arrays import Array


class Model(Protocol):
    """A network that is being fitted. Its weights and their gradient are flat, and float32."""

    weights: Tensor
    gradient: Tensor
    dtype: torch.dtype
    """The type in which the hidden layers compute."""

    def forward(self, features: Tensor) -> Tensor: ...

    def backward(self, output_gradient: Tensor) -> None:
        """Sets `gradient`, given the loss's gradient [B, A] at the last `forward`'s outputs."""


@dataclass(frozen=True)
class Architecture(ABC):
    inputs: int
    outputs: int
    width: int
    depth: int

    @property
    @abstractmethod
    def shapes(self) -> list[tuple[int, int]]:
        """The shape of each weight matrix.

        The last matrix is a linear output layer, whose last row is its bias.
        """

    @abstractmethod
    def forward(self, layers: list[Tensor], features: Tensor) -> Tensor:
        """Returns the outputs [B, A] of the network whose weight matrices are `layers`."""

    def trainable(self, weights: Tensor, dtype: torch.dtype) -> Model:
        return AutogradModel(self, weights, dtype)

    def module(self, weights: Array) -> nn.Module:
        """Returns a copy of the network as a PyTorch module, for a user to examine."""
        return _MatrixModule(self, weights)

    @property
    def num_weights(self) -> int:
        return sum(rows * columns for rows, columns in self.shapes)

    def layers(self, weights: Any) -> list[Any]:
        """Returns views of the matrices in an array or a tensor of flat weights [..., P]."""
        layers, start = [], 0
        for rows, columns in self.shapes:
            flat = weights[..., start : start + rows * columns]
            layers.append(flat.reshape(*weights.shape[:-1], rows, columns))
            start += rows * columns
        return layers

    def initial_weights(self, rng: np.random.Generator) -> Array:
        """Returns He-initialised weights. The output layer is zero, so play starts uniform."""
        weights = np.zeros(self.num_weights, np.float32)
        for layer in self.layers(weights)[:-1]:
            layer[:-1] = rng.normal(scale=(2 / len(layer)) ** 0.5, size=layer[:-1].shape)
        return weights


NetworkKind = Callable[[int, int, int, int], Architecture]
"""A function that makes an architecture from its inputs, outputs, width and depth."""


class AutogradModel:
    """A `Model` that works for any architecture, because autograd computes its gradient."""

    def __init__(self, architecture: Architecture, weights: Tensor, dtype: torch.dtype) -> None:
        self.weights, self.gradient = weights, torch.zeros_like(weights)
        self.dtype = dtype
        self._architecture = architecture
        self._layers = [layer.detach().requires_grad_() for layer in architecture.layers(weights)]

    def forward(self, features: Tensor) -> Tensor:
        # The last layer stays in float32: bfloat16 would round a large regret's update away.
        *hidden, output_layer = self._layers
        layers = [*(layer.to(self.dtype) for layer in hidden), output_layer]
        self._outputs = self._architecture.forward(layers, features)
        return self._outputs.detach()

    def backward(self, output_gradient: Tensor) -> None:
        gradients = torch.autograd.grad(
            self._outputs, self._layers, output_gradient, materialize_grads=True
        )
        torch.cat([gradient.ravel() for gradient in gradients], out=self.gradient)


class _MatrixModule(nn.Module):
    """A module whose parameters are an architecture's weight matrices."""

    def __init__(self, architecture: Architecture, weights: Array) -> None:
        super().__init__()
        self.architecture = architecture
        self.layers = nn.ParameterList(architecture.layers(torch.tensor(weights)))

    def forward(self, features: Tensor) -> Tensor:
        return self.architecture.forward(list(self.layers), features)


def linear_module(layer: Tensor) -> nn.Linear:
    """Returns the module that computes `affine` with this matrix."""
    module = nn.Linear(len(layer) - 1, layer.shape[1], device="meta")
    module.weight, module.bias = nn.Parameter(layer[:-1].T.contiguous()), nn.Parameter(layer[-1])
    return module


def affine(layer: Tensor, inputs: Tensor) -> Tensor:
    """Applies a matrix that has a row for each input, and a last row for the bias.

    Except in bfloat16, `layer` may be a stack of several networks' matrices.
    """
    if inputs.dtype == torch.bfloat16:  # The fused product is faster only in bfloat16.
        return torch.nn.functional.linear(inputs, layer[:-1].T, layer[-1])
    return (inputs @ layer[..., :-1, :]).add_(layer[..., -1:, :])

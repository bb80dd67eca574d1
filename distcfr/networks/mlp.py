"""Multilayer perceptrons. The gradient of the one with ReLU units is written out explicitly.

For networks this small, autograd's bookkeeping is a sizeable part of a run's time.
`benchmarks/gradients.py` measures it.
"""

import itertools
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional

from distcfr.base.arrays import Array
from distcfr.networks.architecture import Architecture, AutogradModel, Model, affine, linear_module


@dataclass(frozen=True)
class Perceptron(Architecture):
    """A multilayer perceptron with `depth` hidden layers of `width` ReLU units."""

    unit: ClassVar[type[nn.Module]] = nn.ReLU

    @property
    def shapes(self) -> list[tuple[int, int]]:
        """Each layer's matrix has a row for each input, and a last row for the bias."""
        sizes = [self.inputs, *[self.width] * self.depth, self.outputs]
        return [(fan_in + 1, fan_out) for fan_in, fan_out in itertools.pairwise(sizes)]

    def forward(self, layers: list[Tensor], features: Tensor) -> Tensor:
        return forward(layers, features)

    def trainable(self, weights: Tensor, dtype: torch.dtype) -> Model:
        return TrainableMlp(self, weights, dtype)

    def module(self, weights: Array) -> nn.Module:
        *hidden, last = map(linear_module, self.layers(torch.tensor(weights)))
        return nn.Sequential(*(part for layer in hidden for part in (layer, self.unit())), last)


@dataclass(frozen=True)
class TanhPerceptron(Perceptron):
    """A perceptron with tanh units and orthogonal initial matrices, as is usual for PPO."""

    unit = nn.Tanh

    def forward(self, layers: list[Tensor], features: Tensor) -> Tensor:
        hidden = features
        for layer in layers[:-1]:
            hidden = affine(layer, hidden).tanh()
        return affine(layers[-1], hidden.to(layers[-1].dtype))

    def trainable(self, weights: Tensor, dtype: torch.dtype) -> Model:
        return AutogradModel(self, weights, dtype)

    def initial_weights(self, rng: np.random.Generator) -> Array:
        weights = super().initial_weights(rng)
        for layer in self.layers(weights)[:-1]:
            left, _, right = np.linalg.svd(layer[:-1], full_matrices=False)
            layer[:-1] = 2**0.5 * left @ right
        return weights


@dataclass(frozen=True)
class NormalisedPerceptron(Perceptron):
    """A perceptron with LayerNorm and GeLU units, as in ReBeL.

    Each LayerNorm's gains and shifts are stored as the two rows of one matrix.
    """

    @property
    def shapes(self) -> list[tuple[int, int]]:
        return [(2, self.width)] * self.depth + super().shapes

    def forward(self, layers: list[Tensor], features: Tensor) -> Tensor:
        hidden = features
        for (gains, shifts), layer in zip(layers[: self.depth], layers[self.depth :], strict=False):
            sums = affine(layer, hidden)
            hidden = functional.gelu(functional.layer_norm(sums, (self.width,), gains, shifts))
        return affine(layers[-1], hidden.to(layers[-1].dtype))

    def trainable(self, weights: Tensor, dtype: torch.dtype) -> Model:
        return AutogradModel(self, weights, dtype)

    def initial_weights(self, rng: np.random.Generator) -> Array:
        weights = super().initial_weights(rng)
        for gains, _ in self.layers(weights)[: self.depth]:
            gains[:] = 1
        return weights

    def module(self, weights: Array) -> nn.Module:
        return Architecture.module(self, weights)


def forward(layers: list[Tensor], features: Tensor) -> Tensor:
    """Returns the outputs [B, A], or [T, B, A] if the layers of T networks are stacked."""
    hidden = features
    for layer in layers[:-1]:
        hidden = affine(layer, hidden).relu_()
    return affine(layers[-1], hidden.to(layers[-1].dtype))


class TrainableMlp:
    """The `Model` of a perceptron with ReLU units. It computes the gradient without autograd."""

    def __init__(self, architecture: Architecture, weights: Tensor, dtype: torch.dtype) -> None:
        self.weights, self.gradient = weights, torch.zeros_like(weights)
        self.dtype = dtype
        # In float32, `to` makes no copy, so these are the weights and the gradient themselves.
        self._weights, self._gradient = weights.to(dtype), self.gradient.to(dtype)
        self._layers = [(m[:-1], m[-1]) for m in architecture.layers(self._weights)]
        self._gradients = [(m[:-1], m[-1]) for m in architecture.layers(self._gradient)]
        # The last layer stays in float32: bfloat16 would round a large regret's update away.
        self._output_layer = architecture.layers(weights)[-1]
        self._inputs: list[Tensor] = []

    def forward(self, features: Tensor) -> Tensor:
        self._weights.copy_(self.weights)
        self._inputs = [features]
        for matrix, bias in self._layers[:-1]:
            self._inputs.append(torch.addmm(bias, self._inputs[-1], matrix).relu_())
        return torch.addmm(
            self._output_layer[-1], self._inputs[-1].float(), self._output_layer[:-1]
        )

    def backward(self, output_gradient: Tensor) -> None:
        upstream = output_gradient.to(self.dtype)
        for depth in reversed(range(len(self._layers))):
            inputs, (of_matrix, of_bias) = self._inputs[depth], self._gradients[depth]
            torch.mm(inputs.T, upstream, out=of_matrix)
            torch.sum(upstream, dim=0, out=of_bias)
            if depth:
                upstream = upstream @ self._layers[depth][0].T
                upstream = torch.ops.aten.threshold_backward(upstream, inputs, 0)
        self.gradient.copy_(self._gradient)

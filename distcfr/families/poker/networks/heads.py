"""A network with outputs for a whole block of decisions, used for one decision at a time."""

import functools
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from distcfr.base.arrays import Array
from distcfr.families.poker.engine.inputs import HEAD_BASE
from distcfr.networks.architecture import Architecture, Model, NetworkKind


@dataclass(frozen=True)
class HeadArchitecture(Architecture):
    """Selects one head's outputs. The last two inputs name the head, and the network skips them."""

    heads: int
    kind: NetworkKind

    @functools.cached_property
    def of_block(self) -> Architecture:
        """The underlying network, whose outputs are laid out as [A, heads]."""
        return self.kind(self.inputs - 2, self.outputs, self.width, self.depth)

    @property
    def shapes(self) -> list[tuple[int, int]]:
        return self.of_block.shapes

    def initial_weights(self, rng: np.random.Generator) -> Array:
        return self.of_block.initial_weights(rng)

    def forward(self, layers: list[Tensor], features: Tensor) -> Tensor:
        block_features, columns = self.split(features)
        return self.of_block.forward(layers, block_features).gather(1, columns)

    def trainable(self, weights: Tensor, dtype: torch.dtype) -> Model:
        return _HeadModel(self, self.of_block.trainable(weights, dtype))

    def split(self, features: Tensor) -> tuple[Tensor, Tensor]:
        """Returns the network's inputs, and the columns [B, A] of each row's outputs."""
        block_features, high, low = features.split([self.inputs - 2, 1, 1], dim=1)
        first_of_action = torch.arange(0, self.outputs, self.heads, device=features.device)
        return block_features, first_of_action + HEAD_BASE * high.long() + low.long()


class _HeadModel:
    def __init__(self, architecture: HeadArchitecture, of_block: Model) -> None:
        self.weights, self.gradient, self.dtype = (
            of_block.weights,
            of_block.gradient,
            of_block.dtype,
        )
        self._architecture, self._of_block = architecture, of_block

    def forward(self, features: Tensor) -> Tensor:
        block_features, self._columns = self._architecture.split(features)
        return self._of_block.forward(block_features).gather(1, self._columns)

    def backward(self, output_gradient: Tensor) -> None:
        of_all_heads = output_gradient.new_zeros(len(output_gradient), self._architecture.outputs)
        self._of_block.backward(of_all_heads.scatter_(1, self._columns, output_gradient))

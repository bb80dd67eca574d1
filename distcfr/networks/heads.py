"""A perceptron with outputs for many decisions, of which each row's last feature picks one."""

import torch
from torch import Tensor

from distcfr.networks import mlp
from distcfr.networks.architecture import HeadArchitecture


def forward(shape: HeadArchitecture, layers: list[Tensor], features: Tensor) -> Tensor:
    return mlp.forward(layers, features[:, :-1]).gather(1, _columns(shape, features))


def _columns(shape: HeadArchitecture, features: Tensor) -> Tensor:
    """[B, A] where each row's outputs are. They are laid out as [A, heads]."""
    actions = torch.arange(0, shape.outputs, shape.heads, device=features.device)
    return features[:, -1:].long() + actions


class TrainableHeads(mlp.TrainableMlp):
    def __init__(self, architecture: HeadArchitecture, weights: Tensor, dtype: torch.dtype) -> None:
        super().__init__(architecture, weights, dtype)
        self._shape = architecture

    def forward(self, features: Tensor) -> Tensor:
        self._columns = _columns(self._shape, features)
        return super().forward(features[:, :-1]).gather(1, self._columns)

    def backward(self, output_gradient: Tensor) -> None:
        wide = output_gradient.new_zeros(len(output_gradient), self._shape.outputs)
        super().backward(wide.scatter_(1, self._columns, output_gradient))

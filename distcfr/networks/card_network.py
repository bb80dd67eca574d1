"""The network of the Deep CFR paper (Section 5.1): a branch for the cards, and one for the bets."""

import torch
from torch import Tensor

from distcfr.networks.architecture import CardArchitecture


def forward(shape: CardArchitecture, layers: list[Tensor], features: Tensor) -> Tensor:
    cards, bets = features[..., : -shape.bets], features[..., -shape.bets :]
    return trunk(layers, card_branch(shape, layers, cards) + bet_branch(layers, bets))


def card_branch(shape: CardArchitecture, layers: list[Tensor], cards: Tensor) -> Tensor:
    """The cards' part of the trunk's first sum."""
    *streets, rest = cards.split([shape.street] * shape.streets + [shape.others], dim=-1)
    embedded = [_affine(layer, street) for layer, street in zip(layers, streets, strict=False)]
    hidden = torch.cat([*embedded, rest], dim=-1)
    for layer in layers[-9:-6]:
        hidden = _affine(layer, hidden).relu()
    return hidden @ layers[-4][: shape.width]


def bet_branch(layers: list[Tensor], bets: Tensor) -> Tensor:
    """The bets' part of it."""
    hidden = _residual(layers[-5], _affine(layers[-6], bets).relu())
    return _affine(layers[-4][hidden.shape[-1] :], hidden)


def trunk(layers: list[Tensor], joined: Tensor) -> Tensor:
    hidden = _residual(layers[-2], _residual(layers[-3], joined.relu()))
    normalised = torch.nn.functional.layer_norm(hidden, hidden.shape[-1:])
    return _affine(layers[-1], normalised.to(layers[-1].dtype))


def _affine(layer: Tensor, inputs: Tensor) -> Tensor:
    return torch.nn.functional.linear(inputs, layer[:-1].T, layer[-1])


def _residual(layer: Tensor, inputs: Tensor) -> Tensor:
    return (_affine(layer, inputs) + inputs).relu_()


class TrainableCardNetwork:
    """As `TrainableMlp`, by autograd."""

    def __init__(self, architecture: CardArchitecture, weights: Tensor, dtype: torch.dtype) -> None:
        self.weights, self.gradient = weights, torch.zeros_like(weights)
        self.dtype = dtype
        self._shape = architecture
        self._layers = [layer.detach().requires_grad_() for layer in architecture.layers(weights)]

    def forward(self, features: Tensor) -> Tensor:
        hidden = [layer.to(self.dtype) for layer in self._layers[:-1]]
        self._outputs = forward(self._shape, [*hidden, self._layers[-1]], features)
        return self._outputs.detach()

    def backward(self, output_gradient: Tensor) -> None:
        gradients = torch.autograd.grad(self._outputs, self._layers, output_gradient)
        torch.cat([gradient.ravel() for gradient in gradients], out=self.gradient)

"""The two networks that are made for hold'em: one with heads, and the Deep CFR paper's."""

import functools
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from distcfr.base.arrays import Array
from distcfr.families.poker.engine.inputs import HEAD_BASE, STREET_FEATURES, Inputs
from distcfr.networks.architecture import Architecture, Model, NetworkKind, affine
from distcfr.networks.registry import network_kind

_ROWS_AT_ONCE = 2048


def holdem_architecture(inputs: Inputs, kind: str, width: int, depth: int) -> Architecture:
    """Returns the architecture for `inputs`. The forms "block" and "head" have the same weights."""
    betting = inputs.holdem.betting
    if inputs.form == "embedding":
        bets = inputs.betting_features.shape[1]
        return CardArchitecture(
            inputs.size, betting.num_actions, width, depth, STREET_FEATURES, bets
        )
    make, outputs = network_kind(kind), betting.num_actions * betting.heads
    if inputs.form == "head":
        return HeadArchitecture(inputs.size, outputs, width, depth, betting.heads, make)
    return make(inputs.size, outputs, width, depth)


@dataclass(frozen=True)
class HeadArchitecture(Architecture):
    """A network with outputs for a whole block of decisions, used for one decision at a time.

    The last two inputs name the head whose outputs are selected, and the network skips them.
    """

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
    """Fits the selected heads through the underlying network's own `Model`."""

    def __init__(self, architecture: HeadArchitecture, of_block: Model) -> None:
        self.weights, self.gradient = of_block.weights, of_block.gradient
        self.dtype = of_block.dtype
        self._architecture, self._of_block = architecture, of_block

    def forward(self, features: Tensor) -> Tensor:
        block_features, self._columns = self._architecture.split(features)
        return self._of_block.forward(block_features).gather(1, self._columns)

    def backward(self, output_gradient: Tensor) -> None:
        of_all_heads = output_gradient.new_zeros(len(output_gradient), self._architecture.outputs)
        self._of_block.backward(of_all_heads.scatter_(1, self._columns, output_gradient))


class _Layers(NamedTuple):
    """The Deep CFR network's layers, in the order of its flat weights."""

    embeddings: list[Tensor]
    """One embedding layer for each street."""
    cards_1: Tensor
    cards_2: Tensor
    cards_3: Tensor
    bets_1: Tensor
    bets_2: Tensor
    join: Tensor
    """The layer that joins the branches. Its rows are the cards', the bets', and then the bias."""
    trunk_1: Tensor
    trunk_2: Tensor
    output: Tensor


@dataclass(frozen=True)
class CardArchitecture(Architecture):
    """The Deep CFR paper's network (Section 5.1), with a branch for the cards and one for the bets.

    Its depth is fixed. Its inputs are each street's cards, a few other features of the cards, and
    then the bets.
    """

    street_size: int
    bets_size: int

    @property
    def streets(self) -> int:
        return (self.inputs - self.bets_size) // self.street_size

    @property
    def others_size(self) -> int:
        return (self.inputs - self.bets_size) % self.street_size

    @property
    def shapes(self) -> list[tuple[int, int]]:
        width, embeddings = self.width, [self.street_size] * self.streets
        cards = [self.streets * width + self.others_size, width, width]
        bets, join, trunk = [self.bets_size, width], [2 * width], [width, width]
        hidden = [(fan_in + 1, width) for fan_in in embeddings + cards + bets + join + trunk]
        return [*hidden, (width + 1, self.outputs)]

    def forward(self, layers: list[Tensor], features: Tensor) -> Tensor:
        named = self._named(layers)
        cards, bets = features.split([self.inputs - self.bets_size, self.bets_size], dim=-1)
        return _trunk(named, self._card_branch(named, cards) + self._bet_branch(named, bets))

    def forward_all_pairs(self, layers: list[Tensor], cards: Tensor, bets: Tensor) -> Tensor:
        """Returns the outputs [bets, cards, A] for every pair of a row of bets and a row of cards.

        Each branch runs once for each of its rows, and only the trunk runs for each pair.
        """
        named = self._named(layers)
        of_cards, of_bets = self._card_branch(named, cards), self._bet_branch(named, bets)
        parts = of_bets.unsqueeze(1).split(max(1, _ROWS_AT_ONCE // len(cards)))
        return torch.cat([_trunk(named, part + of_cards) for part in parts])

    def _named(self, layers: list[Tensor]) -> _Layers:
        return _Layers(layers[: self.streets], *layers[self.streets :])

    def _card_branch(self, layers: _Layers, cards: Tensor) -> Tensor:
        """Returns the card branch's term in the joining layer's sum."""
        *streets, others = cards.split([self.street_size] * self.streets + [self.others_size], -1)
        hidden = torch.cat([*map(affine, layers.embeddings, streets), others], dim=-1)
        for layer in (layers.cards_1, layers.cards_2, layers.cards_3):
            hidden = affine(layer, hidden).relu()
        return hidden @ layers.join[: self.width]

    def _bet_branch(self, layers: _Layers, bets: Tensor) -> Tensor:
        """Returns the bet branch's term in the joining layer's sum, with the bias."""
        hidden = _residual(layers.bets_2, affine(layers.bets_1, bets).relu())
        return affine(layers.join[self.width :], hidden)


def _trunk(layers: _Layers, joined: Tensor) -> Tensor:
    hidden = _residual(layers.trunk_2, _residual(layers.trunk_1, joined.relu()))
    normalised = torch.nn.functional.layer_norm(hidden, hidden.shape[-1:])
    return affine(layers.output, normalised.to(layers.output.dtype))


def _residual(layer: Tensor, inputs: Tensor) -> Tensor:
    return (affine(layer, inputs) + inputs).relu_()

"""The network of the Deep CFR paper (Section 5.1): a branch for the cards, and one for the bets."""

from dataclasses import dataclass
from typing import NamedTuple

import torch
from torch import Tensor

from distcfr.networks.architecture import Architecture, affine

_ROWS_AT_ONCE = 2048


class _Layers(NamedTuple):
    """The network's layers, in the order of its flat weights."""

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
    """The Deep CFR network, whose depth is fixed.

    Its inputs are each street's cards, a few other features of the cards, and then the bets.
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

"""Computes the features of `inputs.py` on a GPU, from keys that are a tensor."""

import itertools

import numpy as np
import torch
from torch import Tensor

from distcfr.base.arrays import Array
from distcfr.base.devices import Device
from distcfr.families.poker.rules.cards import NO_CARD, straight_outs
from distcfr.families.poker.rules.holdem import Holdem
from distcfr.families.poker.rules.keys import FIRST_CARD, STRENGTH_LOW
from distcfr.families.poker.rules.strength import STRENGTH_UNIT


class TorchInputs:
    def __init__(
        self,
        holdem: Holdem,
        counts_cards: bool,
        strength_steps: int,
        betting_features: Array,
        legal: tuple[Array, Array],
        device: Device,
    ) -> None:
        """`counts_cards` is for the form "embedding". 0 `strength_steps` leave out the strength."""
        self._counts_cards, self._has_strength = counts_cards, strength_steps > 0
        self._ends, self._is_symmetric = holdem.deck.ends.tolist(), holdem.deck.is_symmetric
        self._betting_features = device.put(betting_features)
        self._legal, self._legal_row = map(device.put, legal)
        self._steps = device.put(np.arange(strength_steps))
        self._suit_counts = device.put(np.arange(3, 6))
        self._outs = device.put(np.array([straight_outs(ranks) for ranks in range(2**13)]))
        self._order = device.put(_order_of_comparisons(self._ends, holdem.definition.ranks))
        # The tables below have a row for each card, and a last row of zeros for an undealt card.
        cards = np.arange(NO_CARD + 1)[:, None]
        is_dealt, ranks, suits = cards != NO_CARD, cards >> 2, cards & 3
        thermometer = np.arange(holdem.definition.ranks) <= ranks
        one_hot = np.hstack([ranks == np.arange(13), suits == np.arange(4), cards == cards[:-1].T])
        self._thermometer = device.put(thermometer & is_dealt)
        self._suit = device.put((suits == np.arange(4)) & is_dealt)
        self._one_hot = device.put((one_hot & is_dealt).astype(np.float32))
        self._rank_bit = device.put(((1 << ranks) * is_dealt).ravel())

    def decode(self, keys: Tensor) -> tuple[Tensor, Tensor]:
        nodes = _two_bytes(keys, 0)
        features = torch.cat([self.card_features(keys), self._betting_features[nodes]], dim=1)
        return features, self._legal[self._legal_row[nodes]]

    def card_features(self, keys: Tensor) -> Tensor:
        cards = keys[:, FIRST_CARD : FIRST_CARD + self._ends[-1]].long()
        if self._counts_cards:
            streets = (street for street in cards.tensor_split(self._ends, 1) if street.shape[1])
            parts = [self._one_hot[street].sum(dim=1) for street in streets]
        else:
            parts = [self._comparisons(cards)]
            if not self._is_symmetric:
                parts.append(self._suit[cards].flatten(1))
        if self._has_strength:
            parts += self._strength(_two_bytes(keys, STRENGTH_LOW), cards)
        return torch.cat([part.float() for part in parts], dim=1)

    def _comparisons(self, cards: Tensor) -> Tensor:
        one, other = cards.unsqueeze(2), cards.unsqueeze(1)
        are_dealt = (one != NO_CARD) & (other != NO_CARD)
        same_suit = are_dealt & (one & 3 == other & 3)
        parts = [
            self._thermometer[cards],
            are_dealt & (one >> 2 == other >> 2),
            same_suit,
            are_dealt & (one >> 2 > other >> 2),
            same_suit.sum(dim=2, keepdim=True) >= self._suit_counts,
        ]
        return torch.cat([part.flatten(1) for part in parts], dim=1)[:, self._order]

    def _strength(self, strength: Tensor, cards: Tensor) -> list[Tensor]:
        height = (len(self._steps) * (1 - (1 - strength.double() / STRENGTH_UNIT).sqrt())).float()
        ranks, *others = self._rank_bit[cards].unbind(dim=1)
        for bit in others:
            ranks = ranks | bit
        outs = self._outs[ranks] * (cards[:, -1] == NO_CARD)
        return [(height[:, None] - self._steps).clamp_(0, 1), outs[:, None] > self._steps[:2]]


def _two_bytes(keys: Tensor, position: int) -> Tensor:
    return keys[:, position] + 256 * keys[:, position + 1].long()


def _order_of_comparisons(ends: list[int], ranks: int) -> Array:
    """Returns where `_comparisons` computes each feature of `inputs._compare_cards`."""
    hole, total = ends[0], ends[-1]
    widths = [ranks, total, total, total, 3]
    starts = total * np.cumsum([0, *widths[:-1]])
    thermometer, same_rank, same_suit, is_higher, suited = (
        start + np.arange(total * width).reshape(total, width)
        for start, width in zip(starts, widths, strict=True)
    )
    order: list[int] = []
    for one, other in itertools.product(range(total), repeat=2):
        order += list(thermometer[one]) * (other == 0)
        order += [same_rank[one, other], same_suit[one, other]] * (other > one)
        order += [is_higher[one, other]] * (one < hole <= other)
        order += list(suited[one]) * (one < hole and other == total - 1)
    return np.array(order)

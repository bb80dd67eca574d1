"""Turns the key of a hold'em information set into a network's features."""

from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import TYPE_CHECKING, Literal

import numpy as np

from distcfr.base.arrays import Array, lean_kernel
from distcfr.base.devices import Device, DeviceArray, device_of
from distcfr.families.poker.rules.betting import Betting
from distcfr.families.poker.rules.cards import NO_CARD, mask_of, straight_outs
from distcfr.families.poker.rules.holdem import Holdem
from distcfr.families.poker.rules.keys import FIRST_CARD, STRENGTH_HIGH, STRENGTH_LOW, nodes_of
from distcfr.families.poker.rules.strength import STRENGTH_UNIT

if TYPE_CHECKING:
    from distcfr.families.poker.engine.inputs_torch import TorchInputs

Form = Literal["block", "head", "embedding"]
"""What a row of features stands for.

block       all of a player's decisions in a block, as range sampling needs them
head        one decision for the same network, with its head as two last features
embedding   one decision for the Deep CFR paper's network
"""

_RANKS, _SUITS = 13, 4
STREET_FEATURES = _RANKS + _SUITS + _RANKS * _SUITS
_STRENGTH_STEPS = 16
HEAD_BASE = 256
"""A head's number is two digits in this base, because bfloat16 rounds larger whole numbers."""
_LARGEST_AMOUNT = 2


@dataclass(frozen=True)
class Inputs:
    holdem: Holdem
    form: Form
    hand_strength: bool

    @cached_property
    def size(self) -> int:
        blank = np.zeros((0, self.holdem.deck.key_bytes), np.uint8)
        return int(self.decode(blank)[0].shape[1])

    @property
    def strength_size(self) -> int:
        return (_STRENGTH_STEPS + 2) * self.hand_strength

    @cached_property
    def betting_features(self) -> Array:
        """[N, ...] the features of the betting at each decision."""
        if self.form == "embedding":
            return features_of_moves(self.holdem)
        features, betting = features_of_blocks(self.holdem), self.holdem.betting
        heads = np.column_stack(np.divmod(betting.head_of(np.arange(len(features))), HEAD_BASE))
        return np.hstack([features, heads], dtype=np.float32) if self.form == "head" else features

    @cached_property
    def legal(self) -> tuple[Array, Array]:
        """A table of legal actions, and each node's row in it.

        The table is [rows, A], or [rows, A, heads] in the form "block".
        """
        betting = self.holdem.betting
        nodes = np.arange(len(betting.parent))
        if self.form != "block":
            return betting.legal, nodes
        legal = betting.legal_at_heads(betting.decisions.reshape(-1, betting.heads))
        rows = 2 * betting.block_of(nodes) + betting.tree.player.clip(min=0)
        return np.ascontiguousarray(legal.swapaxes(1, 2)), rows

    def decode(self, keys: DeviceArray) -> tuple[DeviceArray, DeviceArray]:
        """Returns the features and the legal actions, on the device that has the keys."""
        if not (device := device_of(keys)).is_host:
            return _on_device(self, device).decode(keys)
        nodes, (legal, rows) = nodes_of(keys), self.legal
        betting = self.betting_features.take(nodes, axis=0)
        features = self.card_features(keys, spare=betting.shape[1])
        features[:, -betting.shape[1] :] = betting
        return features, legal.take(rows.take(nodes), axis=0)

    def card_features(self, keys: DeviceArray, spare: int = 0) -> DeviceArray:
        """Returns the features [B, ...] of the cards and of the hand's strength.

        On the host, `spare` columns of zeros follow them.
        """
        if not (device := device_of(keys)).is_host:
            return _on_device(self, device).card_features(keys)
        ends, ranks = self.holdem.deck.ends, self.holdem.definition.ranks
        hole, total = int(ends[0]), int(ends[-1])
        if self.form == "embedding":
            streets = np.unique(ends).searchsorted(np.arange(total), "right")
            size = STREET_FEATURES * (int(streets[-1]) + 1)
        else:
            size = total * (ranks + total - 1) + hole * (total - hole + 3)
            size += _SUITS * total * (not self.holdem.deck.is_symmetric)
        width = size + self.strength_size + spare
        features = np.zeros((len(keys), width), np.float32)
        if self.form == "embedding":
            _count_cards(keys, streets, features)
        else:
            _compare_cards(keys, hole, total, ranks, features)
            if not self.holdem.deck.is_symmetric:
                _name_suits(keys, total, size - _SUITS * total, features)
        if self.hand_strength:
            _describe_strength(keys, total, size, features)
        return features


def name_blocks(keys: DeviceArray, betting: Betting, blocks: Array, player: int) -> None:
    """Writes each block's betting node into `keys` [B, blocks, H, key bytes].

    The node of head 0 stands for its whole block.
    """
    nodes = betting.decisions[blocks, player, 0].astype(np.uint16)
    keys[..., :STRENGTH_LOW] = device_of(keys).put(nodes.view(np.uint8).reshape(-1, 1, 2))


@lru_cache(maxsize=8)
def _on_device(inputs: Inputs, device: Device) -> "TorchInputs":
    from distcfr.families.poker.engine.inputs_torch import TorchInputs  # Imports PyTorch.

    counts_cards, steps = inputs.form == "embedding", _STRENGTH_STEPS * inputs.hand_strength
    return TorchInputs(
        inputs.holdem, counts_cards, steps, inputs.betting_features, inputs.legal, device
    )


@lean_kernel
def _count_cards(keys: Array, streets: Array, features: Array) -> None:
    """Counts each street's cards by rank, by suit and by card."""
    for row in range(len(keys)):
        for position, street in enumerate(streets):
            card, start = keys[row, FIRST_CARD + position], STREET_FEATURES * street
            if card != NO_CARD:
                features[row, start + (card >> 2)] += 1
                features[row, start + _RANKS + (card & 3)] += 1
                features[row, start + _RANKS + _SUITS + card] += 1


@lean_kernel
def _compare_cards(keys: Array, hole: int, total: int, ranks: int, features: Array) -> None:
    """Writes ranks as thermometer codes, and how the cards' ranks and suits compare.

    No feature says which suit a card has.
    """
    for row in range(len(keys)):
        out, at = features[row], 0
        for one in range(total):
            card, suited = np.int64(keys[row, FIRST_CARD + one]), 0
            for rank in range(ranks):
                out[at + rank] = (card != NO_CARD) & (rank <= card >> 2)
            at += ranks
            for other in range(total):
                second = np.int64(keys[row, FIRST_CARD + other])
                dealt = (card != NO_CARD) & (second != NO_CARD)
                same_suit = dealt & (card & 3 == second & 3)
                suited += same_suit
                if other > one:
                    out[at], out[at + 1] = dealt & (card >> 2 == second >> 2), same_suit
                    at += 2
                if one < hole <= other:
                    out[at] = dealt & (card >> 2 > second >> 2)
                    at += 1
            if one < hole:
                out[at], out[at + 1], out[at + 2] = suited >= 3, suited >= 4, suited >= 5
                at += 3


@lean_kernel
def _name_suits(keys: Array, total: int, start: int, features: Array) -> None:
    """Writes each card's suit, for a spot whose ranges tell apart suits that its board does not."""
    for row in range(len(keys)):
        for position in range(total):
            card = keys[row, FIRST_CARD + position]
            features[row, start + _SUITS * position + (card & 3)] = card != NO_CARD


@lean_kernel
def _describe_strength(keys: Array, total: int, start: int, features: Array) -> None:
    """Writes the strength as a soft thermometer code, and then whether there are straight draws.

    The code's steps are finer among strong hands.
    """
    for row in range(len(keys)):
        share = (keys[row, STRENGTH_LOW] + 256 * keys[row, STRENGTH_HIGH]) / STRENGTH_UNIT
        height = np.float32(_STRENGTH_STEPS * (1 - np.sqrt(1 - share)))
        for step in range(_STRENGTH_STEPS):
            features[row, start + step] = min(max(height - step, 0), 1)
        if keys[row, FIRST_CARD + total - 1] == NO_CARD:
            outs = straight_outs(mask_of(keys[row, FIRST_CARD:]))
            features[row, start + _STRENGTH_STEPS] = outs > 0
            features[row, start + _STRENGTH_STEPS + 1] = outs > 1


def features_of_moves(holdem: Holdem) -> Array:
    """Returns [N, F] all the moves that lead to each node, for a network of single decisions."""
    moves, _ = _moves(holdem)
    return np.hstack([moves.reshape(len(moves), -1), _stakes(holdem)], dtype=np.float32)


def features_of_blocks(holdem: Holdem) -> Array:
    """Returns [N, F] the features of each node's block, for a network with heads.

    They give the round, and the betting that a head does not identify: all that came before the
    previous round.
    """
    betting, rounds, (moves, starts) = holdem.betting, holdem.definition.rounds, _moves(holdem)
    contexts = betting.context[betting.block_of(np.arange(len(moves)))]
    earlier = moves[contexts, : starts[max(rounds - 2, 0)]].reshape(len(moves), -1)
    this_round = np.eye(rounds)[betting.round]
    columns = [earlier.clip(max=_LARGEST_AMOUNT), this_round, _stakes(holdem)[contexts]]
    return np.hstack(columns, dtype=np.float32)


def _moves(holdem: Holdem) -> tuple[Array, Array]:
    """Encodes the moves that lead to each node.

    Returns [N, moves, 2], which says whether each move was made and its amount, and the position at
    which each round starts on the axis of moves.

    An amount is in big blinds, or in no-limit betting the log of the factor by which the pot grew.
    """
    betting, rules = holdem.betting, holdem.definition
    pots, earlier_in_round = betting.stakes.sum(axis=1), np.zeros(len(betting.parent), int)
    for node, parent in enumerate(betting.parent[1:], 1):
        is_same_round = betting.round[node] == betting.round[parent]
        earlier_in_round[node] = earlier_in_round[parent] + 1 if is_same_round else 0
    if rules.is_limit:
        lengths = [raises + 2 for raises in rules.most_raises]
        amounts = (pots - pots[betting.parent]) / max(rules.blinds)
    else:
        lengths = [earlier_in_round[betting.round == r].max() + 1 for r in range(rules.rounds)]
        amounts = np.log(pots / pots[betting.parent])
    starts = np.cumsum([0, *lengths])
    moves = np.zeros((len(pots), starts[-1], 2), np.float32)
    for node, parent in enumerate(betting.parent[1:], 1):
        moves[node] = moves[parent]
        moves[node, starts[betting.round[parent]] + earlier_in_round[parent]] = 1, amounts[node]
    return moves, starts


def _stakes(holdem: Holdem) -> Array:
    """Returns [N, 2] the share of the stack that is in the pot, and the same on a log scale.

    In a limit game the array is [N, 0].
    """
    stakes, stack = holdem.betting.stakes.max(axis=1), holdem.definition.raising.stack
    if holdem.definition.is_limit:
        return np.zeros((len(stakes), 0))
    return np.column_stack([stakes / stack, np.log(stakes / stakes[0]) / np.log(stack / stakes[0])])

"""What a network sees of a hold'em key."""

from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np

from distcfr.base.arrays import Array, lean_kernel
from distcfr.families.poker.rules.betting import SPARE_HEAD
from distcfr.families.poker.rules.cards import NO_CARD, mask_of, straight_outs
from distcfr.families.poker.rules.holdem import Holdem
from distcfr.families.poker.rules.keys import FIRST_CARD, STRENGTH_HIGH, STRENGTH_LOW, nodes_of
from distcfr.families.poker.rules.strength import STRENGTH_UNIT

Form = Literal["block", "head", "embedding"]
"""What a row of features stands for.

block       all of a player's decisions in a block, as range sampling needs them
head        one decision for the same network, with its head as a last feature
embedding   one decision for the Deep CFR paper's network
"""

_RANKS, _SUITS = 13, 4
STREET_FEATURES = _RANKS + _SUITS + _RANKS * _SUITS
_STRENGTH_STEPS = 16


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
        """[N, ...] at each decision."""
        betting, rules = self.holdem.betting, self.holdem.definition
        starts = np.cumsum([0, *(raises + 2 for raises in rules.most_raises)])
        # For each move of each round: whether it was made, and the big blinds that it added.
        moves = np.zeros((len(betting.parent), starts[-1], 2), np.float32)
        was_made, _ = np.moveaxis(moves, -1, 0)
        added = (betting.stakes - betting.stakes[betting.parent]).sum(axis=1) / max(rules.blinds)
        for node, parent in enumerate(betting.parent[1:], 1):
            start = starts[betting.round[parent]]
            moves[node] = moves[parent]
            moves[node, start + np.count_nonzero(was_made[node, start:])] = 1, added[node]
        if self.form == "embedding":
            return moves.reshape(len(moves), -1)
        nodes = np.arange(len(moves))
        # The head says what happened in this round and the one before. Features tell the rest.
        earlier_moves = starts[max(rules.rounds - 2, 0)]
        earlier = moves[betting.context[betting.block_of(nodes)], :earlier_moves]
        columns = [earlier.reshape(len(moves), -1).clip(max=2), np.eye(rules.rounds)[betting.round]]
        if self.form == "head":
            columns.append(betting.head_of(nodes)[:, None])
        return np.concatenate(columns, axis=1, dtype=np.float32)

    @cached_property
    def _legal(self) -> Array:
        """[N, A], or for blocks [N, A, heads]."""
        betting = self.holdem.betting
        if self.form != "block":
            return betting.legal
        nodes = np.arange(len(betting.parent))
        decisions = betting.decisions[betting.block_of(nodes), betting.tree.player.clip(min=0)]
        legal = betting.legal[decisions]
        legal[decisions < 0] = SPARE_HEAD
        return np.ascontiguousarray(legal.swapaxes(1, 2))

    def decode(self, keys: Array) -> tuple[Array, Array]:
        nodes = nodes_of(keys)
        betting = self.betting_features.take(nodes, axis=0)
        features = self.card_features(keys, spare=betting.shape[1])
        features[:, -betting.shape[1] :] = betting
        return features, self._legal.take(nodes, axis=0)

    def card_features(self, keys: Array, spare: int = 0) -> Array:
        """[B, ...] the cards' features, then those of their strength, then `spare` zeros."""
        ends, ranks = self.holdem.deck.ends, self.holdem.definition.ranks
        hole, total = int(ends[0]), int(ends[-1])
        if self.form == "embedding":
            streets = np.unique(ends).searchsorted(np.arange(total), "right")
            size = STREET_FEATURES * (int(streets[-1]) + 1)
        else:
            size = total * (ranks + total - 1) + hole * (total - hole + 3)
        width = size + self.strength_size + spare
        features = np.zeros((len(keys), width), np.float32)
        if self.form == "embedding":
            _count_cards(keys, streets, features)
        else:
            _compare_cards(keys, hole, total, ranks, features)
        if self.hand_strength:
            _describe_strength(keys, total, size, features)
        return features


@lean_kernel
def _count_cards(keys: Array, streets: Array, features: Array) -> None:
    """For each street: how often it has each rank, each suit and each card."""
    for row in range(len(keys)):
        for position, street in enumerate(streets):
            card, start = keys[row, FIRST_CARD + position], STREET_FEATURES * street
            if card != NO_CARD:
                features[row, start + (card >> 2)] += 1
                features[row, start + _RANKS + (card & 3)] += 1
                features[row, start + _RANKS + _SUITS + card] += 1


@lean_kernel
def _compare_cards(keys: Array, hole: int, total: int, ranks: int, features: Array) -> None:
    """Ranks as thermometer codes, and how the cards' ranks and suits relate. No suit is named."""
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
def _describe_strength(keys: Array, total: int, start: int, features: Array) -> None:
    """A soft thermometer code, with finer steps among strong hands, and the straight draws."""
    for row in range(len(keys)):
        share = (keys[row, STRENGTH_LOW] + 256 * keys[row, STRENGTH_HIGH]) / STRENGTH_UNIT
        level = np.float32(_STRENGTH_STEPS * (1 - np.sqrt(1 - share)))
        for step in range(_STRENGTH_STEPS):
            features[row, start + step] = min(max(level - step, 0), 1)
        if keys[row, FIRST_CARD + total - 1] == NO_CARD:
            outs = straight_outs(mask_of(keys[row, FIRST_CARD:]))
            features[row, start + _STRENGTH_STEPS], features[row, start + _STRENGTH_STEPS + 1] = (
                outs > 0,
                outs > 1,
            )

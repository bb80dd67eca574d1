"""A limit hold'em game with the tables that follow from its definition."""

import functools
import itertools
import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyspiel

from distcfr.base.arrays import Array
from distcfr.games.holdem.betting import Betting, betting_tree
from distcfr.games.holdem.cards import NO_CARD
from distcfr.games.holdem.definition import Definition
from distcfr.games.holdem.keys import Deck, make_keys

_MOST_BOARDS = 25_000
"""Before suits are merged. Flop hold'em has 22,100."""


@dataclass(frozen=True, eq=False)
class Holdem:
    definition: Definition
    betting: Betting
    deck: Deck
    hands: Array
    """[H, hole cards] every private hand."""

    def __reduce__(self) -> tuple[Any, ...]:
        return holdem_of, (self.definition,)

    @property
    def mbb_per_chip(self) -> float:
        return 1000 / max(self.definition.blinds)

    @property
    def can_be_walked(self) -> bool:
        """Whether it has at most one deal of board cards, and few enough boards to go through."""
        first, *later = self.definition.board_cards
        boards = math.comb(len(self.deck.cards), sum(later))
        return first == 0 and len(later) <= 1 and boards <= _MOST_BOARDS

    @functools.cached_property
    def boards(self) -> tuple[Array, Array]:
        """One of each set of boards that differ only in suits, and each set's size."""
        size = sum(self.definition.board_cards)
        every = np.array(list(itertools.combinations(self.deck.cards, size)), np.uint8)
        _, firsts, counts = self._classes(every)
        return every[firsts], counts

    @functools.cached_property
    def hand_classes(self) -> Array:
        """[H] numbers that are equal for hands that differ only in suits."""
        return self._classes(self.hands)[0]

    def hands_beside(self, cards: Array) -> Array:
        """The numbers of the hands that have none of these cards."""
        taken = np.zeros(NO_CARD + 1, bool)
        taken[cards] = True
        return np.flatnonzero(~(taken.take(self.hands[:, 0]) | taken.take(self.hands[:, -1])))

    def with_board(self, hands: Array, board: Array) -> Array:
        """[H, C] what the holder of each of these hands sees."""
        seen = np.full((len(hands), self.deck.ends[-1]), NO_CARD, np.uint8)
        hole = self.definition.hole_cards
        seen[:, :hole], seen[:, hole : hole + len(board)] = self.hands[hands], board
        return seen

    def read(self, history: list[int], player: int) -> tuple[int, Array]:
        """The betting node after a history in OpenSpiel, and the cards [C] that `player` sees."""
        rules, children = self.definition, self.betting.tree.children
        hole, node = rules.hole_cards, 0
        dealt = history[player * hole : (player + 1) * hole]
        for move in history[2 * hole :]:
            if len(dealt) < self.deck.ends[self.betting.round[node] + 1]:
                dealt.append(move)
            else:
                node = children[node, move]
        seen = np.full(self.deck.ends[-1], NO_CARD, np.uint8)
        seen[: len(dealt)] = self.deck.cards[dealt]
        return int(node), seen

    def spelt_alone(self, cards: Array) -> Array:
        """Keys that are equal for sets of cards [B, n] that differ only in suits."""
        alone = Deck(self.deck.cards, np.array([cards.shape[1]] * 2))
        return make_keys(alone, np.zeros(len(cards)), cards, with_strength=False)

    def _classes(self, cards: Array) -> tuple[Array, Array, Array]:
        keys = self.spelt_alone(cards)
        found = np.unique(keys, return_index=True, return_inverse=True, return_counts=True, axis=0)
        return found[2].ravel(), found[1], found[3]


def find_holdem(game: pyspiel.Game) -> Holdem | None:
    definition = Definition.of(game)
    return None if definition is None else holdem_of(definition)


@functools.lru_cache(maxsize=8)
def holdem_of(rules: Definition) -> Holdem:
    # In the order of OpenSpiel's chance outcomes.
    cards = [4 * rank + suit for rank in range(rules.ranks) for suit in range(rules.suits)]
    deck = Deck(np.array(cards, np.uint8), np.cumsum([rules.hole_cards, *rules.board_cards]))
    hands = np.array(list(itertools.combinations(cards, rules.hole_cards)), np.uint8)
    return Holdem(rules, betting_tree(rules), deck, hands)

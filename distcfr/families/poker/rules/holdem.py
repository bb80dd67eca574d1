"""A limit hold'em game with the tables that follow from its definition."""

import functools
import itertools
import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from distcfr.base.arrays import Array
from distcfr.base.errors import InputError
from distcfr.families.poker.rules.betting import Betting, betting_tree
from distcfr.families.poker.rules.cards import NO_CARD
from distcfr.families.poker.rules.definition import Definition
from distcfr.families.poker.rules.keys import Deck, make_keys
from distcfr.games.rules import Rules

_MOST_BOARDS = 25_000
"""Before suits are merged. Flop hold'em has 22,100."""


_LARGEST_WALK = 3e9
"""It takes about two minutes of two cores."""
_COST_OF_A_BOARD = 20_000
"""However small its tree is, a board takes as long as this many nodes times hands."""


class DistinctBoards(NamedTuple):
    """One board of each set whose members differ only in their suits."""

    cards: Array
    """[D, n]"""
    counts: Array
    """[D] the size of each set."""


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
    def has_few_boards(self) -> bool:
        """Whether it has at most one deal of board cards, and few enough boards to go through."""
        first, *later = self.definition.board_cards
        boards = math.comb(len(self.deck.cards), sum(later))
        return first == 0 and len(later) <= 1 and boards <= _MOST_BOARDS

    @functools.cached_property
    def walk_size(self) -> float:
        """About how many nodes times hands a walk of all distinct boards comes to."""
        rules, left = self.definition, len(self.deck.cards)
        size, boards = 0.0, 1
        for dealt, nodes in zip(rules.board_cards, np.diff(self.betting.first_node), strict=True):
            boards, left = boards * math.comb(left, dealt), left - dealt
            distinct = math.ceil(boards / math.factorial(rules.suits))
            size += distinct * (_COST_OF_A_BOARD + int(nodes) * math.comb(left, rules.hole_cards))
        return size

    @property
    def can_be_walked(self) -> bool:
        is_small = self.definition.board_cards[0] == 0 and self.walk_size <= _LARGEST_WALK
        return self.has_few_boards or is_small

    @property
    def hands_per_opponent(self) -> int:
        """How many hands the opponent can hold beside one's own."""
        hole = self.definition.hole_cards
        return math.comb(len(self.deck.cards) - hole, hole)

    @property
    def no_board(self) -> Array:
        return self.deck.cards[:0]

    @functools.cached_property
    def boards(self) -> DistinctBoards:
        """Those of the second round."""
        return self.next_boards(self.no_board, 0)

    def next_boards(self, board: Array, round_: int) -> DistinctBoards:
        """Those that can follow this board of `round_` in the next round, if there is one."""
        dealt = self.definition.board_cards[round_ + 1 : round_ + 2]
        left = np.setdiff1d(self.deck.cards, board)
        new_cards = np.array(list(itertools.combinations(left, sum(dealt))), np.uint8)
        boards = np.hstack([np.tile(board, (len(new_cards), 1)), new_cards])
        keys = self.board_keys(boards, round_ + len(dealt))
        _, firsts, counts = np.unique(keys, return_index=True, return_counts=True, axis=0)
        return DistinctBoards(boards[firsts], counts)

    def board_keys(self, boards: Array, round_: int) -> Array:
        """Keys that are equal for a round's boards [B, n] that differ only in their suits."""
        streets = np.cumsum([0, *self.definition.board_cards[: round_ + 1]])
        rounds = np.full(len(boards), round_)
        return make_keys(Deck(self.deck.cards, streets), rounds, boards, with_strength=False)

    def classes_on(self, hands: Array, board: Array, round_: int) -> Array:
        """Numbers that are equal for those of `hands` that this board makes alike but for suits."""
        rounds, seen = np.full(len(hands), round_), self.with_board(hands, board)
        keys = make_keys(self.deck, rounds, seen, with_strength=False)
        return np.unique(keys, return_inverse=True, axis=0)[1].ravel()

    @functools.cached_property
    def hand_classes(self) -> Array:
        """[H] numbers that are equal for hands that differ only in suits."""
        return self.classes_on(np.arange(len(self.hands)), self.no_board, 0)

    def hands_beside(self, cards: Array) -> Array:
        """The numbers of the hands that have none of these cards."""
        taken = np.zeros(NO_CARD + 1, bool)
        taken[cards] = True
        return np.flatnonzero(~functools.reduce(np.logical_or, map(taken.take, self.hands.T)))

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


@functools.lru_cache(maxsize=8)
def holdem_of(rules: Definition) -> Holdem:
    # In the order of OpenSpiel's chance outcomes.
    cards = [4 * rank + suit for rank in range(rules.ranks) for suit in range(rules.suits)]
    deck = Deck(np.array(cards, np.uint8), np.cumsum([rules.hole_cards, *rules.board_cards]))
    hands = np.array(list(itertools.combinations(cards, rules.hole_cards)), np.uint8)
    return Holdem(rules, betting_tree(rules), deck, hands)


def holdem_in(rules: Rules) -> Holdem:
    """For a game that the engine can play."""
    if (definition := Definition.of(rules.original)) is None:
        raise InputError(f"This policy plays limit hold'em, and {rules.name} is not that.")
    return holdem_of(definition)

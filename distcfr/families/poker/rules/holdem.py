"""A hold'em game with the tables that follow from its definition."""

import functools
import itertools
import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from distcfr.base.arrays import Array
from distcfr.base.errors import InputError
from distcfr.families.poker.rules.betting import Betting, betting_tree
from distcfr.families.poker.rules.cards import NO_CARD, TWO_CARD_HANDS
from distcfr.families.poker.rules.definition import Definition, Spot
from distcfr.families.poker.rules.keys import Deck, make_keys

_MOST_BOARDS = 25_000
"""The limit of `has_few_boards`, before suits are merged. Flop hold'em has 22,100 boards."""


_LARGEST_WALK = 3e9
"""The largest `walk_size` that `can_be_walked`. That takes about two minutes on two cores."""
_COST_OF_A_BOARD = 20_000
"""However small its tree is, a board takes as long as this many nodes times hands."""


class DistinctBoards(NamedTuple):
    """One board of each set whose members differ only in their suits."""

    cards: Array
    """[D, n] the cards of each board."""
    counts: Array
    """[D] the size of each set."""


@dataclass(frozen=True, eq=False)
class Holdem:
    definition: Definition
    betting: Betting
    deck: Deck
    hands: Array
    """[H, hole cards] every private hand. A spot has only those that one of its ranges holds."""
    weights: Array
    """[2, H] float32, in proportion to how often each seat is dealt each hand. Their mean is 1."""

    def __reduce__(self) -> tuple[Any, ...]:
        return holdem_of, (self.definition,)

    @property
    def first_board(self) -> Array:
        """The cards that are on the table before any is dealt."""
        spot = self.definition.spot
        return np.array(spot.board if spot else (), np.uint8)

    @property
    def has_one_opening(self) -> bool:
        """This is true if no board card is dealt before the first decision."""
        return self.definition.board_cards[0] == len(self.first_board)

    @property
    def has_few_boards(self) -> bool:
        """This is true if board cards are dealt at most once, and boards are few enough to list."""
        _, *later = self.definition.board_cards
        boards = math.comb(len(self.deck.cards), sum(later))
        return self.has_one_opening and len(later) <= 1 and boards <= _MOST_BOARDS

    @functools.cached_property
    def walk_size(self) -> float:
        """An estimate of the nodes times hands in a walk of all distinct boards."""
        rules, left = self.definition, len(self.deck.cards) - len(self.first_board)
        deals = (rules.board_cards[0] - len(self.first_board), *rules.board_cards[1:])
        size, boards, symmetries = 0.0, 1, 1 if rules.spot else math.factorial(rules.suits)
        for dealt, nodes in zip(deals, np.diff(self.betting.first_node).tolist(), strict=True):
            boards, left = boards * math.comb(left, dealt), left - dealt
            hands = min(len(self.hands), math.comb(left, rules.hole_cards))
            size += math.ceil(boards / symmetries) * (_COST_OF_A_BOARD + nodes * hands)
        return size

    @property
    def can_be_walked(self) -> bool:
        is_small = self.has_one_opening and self.walk_size <= _LARGEST_WALK
        return is_small or self.has_few_boards or self.definition.spot is not None

    @property
    def hands_per_opponent(self) -> int:
        """The number of hands that the opponent can hold given one's own, outside a spot."""
        hole = self.definition.hole_cards
        return math.comb(len(self.deck.cards) - hole, hole)

    @functools.cached_property
    def pair_weights(self) -> Array:
        """[H, H] in proportion to how often seat 0 is dealt one hand and seat 1 the other."""
        masks = np.sum(np.int64(1) << self.hands, axis=1)
        first, second = self.weights.astype(np.float64)
        return np.asarray(np.outer(first, second) * (masks[:, None] & masks == 0))

    @functools.cached_property
    def raked_payoffs(self) -> Array:
        """[2, N] float32: amounts as in `Payoffs`, and a fee that both players pay beside them.

        The winner pays the rake, and in a tie each pays half. So each pays half, and the other half
        comes off the amount.
        """
        amounts, fees = (
            self.betting.payoffs.amount,
            self.definition.rake_from(self.betting.stakes.min(axis=1)) / 2,
        )
        return np.array([amounts - np.sign(amounts) * fees, fees], np.float32)

    @functools.cached_property
    def boards(self) -> DistinctBoards:
        """The distinct boards of the second round."""
        return self.next_boards(self.first_board, 0)

    def next_boards(self, board: Array, round_: int) -> DistinctBoards:
        """Returns the distinct boards of the next round, if any, that can follow a board of
        `round_`.
        """
        dealt = self.definition.board_cards[round_ + 1 : round_ + 2]
        left = np.setdiff1d(self.deck.cards, board)
        new_cards = np.array(list(itertools.combinations(left, sum(dealt))), np.uint8)
        boards = np.hstack([np.tile(board, (len(new_cards), 1)), new_cards])
        keys = self.board_keys(boards, round_ + len(dealt))
        _, firsts, counts = np.unique(keys, return_index=True, return_counts=True, axis=0)
        return DistinctBoards(boards[firsts], counts)

    def board_keys(self, boards: Array, round_: int) -> Array:
        """Returns keys for a round's boards [B, n]. Boards that differ only in suits share one."""
        streets = np.cumsum([0, *self.definition.board_cards[: round_ + 1]])
        rounds = np.full(len(boards), round_)
        return make_keys(self.deck._replace(ends=streets), rounds, boards, with_strength=False)

    def classes_on(self, hands: Array, board: Array, round_: int) -> Array:
        """Returns the class of each of `hands`. On this board, a class's hands differ only in
        suits.
        """
        rounds, seen = np.full(len(hands), round_), self.with_board(hands, board)
        keys = make_keys(self.deck, rounds, seen, with_strength=False)
        return np.unique(keys, return_inverse=True, axis=0)[1].ravel()

    @functools.cached_property
    def hand_classes(self) -> Array:
        """[H] each hand's class. The hands of a class differ only in their suits."""
        return self.classes_on(np.arange(len(self.hands)), self.first_board, 0)

    def hands_beside(self, cards: Array) -> Array:
        """Returns the numbers of the hands that have none of `cards`."""
        taken = np.zeros(NO_CARD + 1, bool)
        taken[cards] = True
        return np.flatnonzero(~functools.reduce(np.logical_or, map(taken.take, self.hands.T)))

    def with_board(self, hands: Array, board: Array) -> Array:
        """Returns [H, C] the cards that the holder of each of `hands` sees on `board`."""
        seen = np.full((len(hands), self.deck.ends[-1]), NO_CARD, np.uint8)
        hole = self.definition.hole_cards
        seen[:, :hole], seen[:, hole : hole + len(board)] = self.hands[hands], board
        return seen

    def board_in(self, round_: int, seen: Array) -> tuple[int, ...]:
        """Returns the board of a round, out of the cards `seen` [C]."""
        return tuple(seen[self.deck.ends[0] : self.deck.ends[round_ + 1]].tolist())

    def read(self, history: list[int], player: int) -> tuple[int, Array]:
        """Returns the betting node after an OpenSpiel history, and the cards [C] that `player`
        sees.
        """
        rules, children = self.definition, self.betting.tree.children
        hole, node = rules.hole_cards, 0
        if history and history[0] >= NO_CARD:  # OpenSpiel's subgames deal both hands at once.
            raise InputError(
                "This state is from OpenSpiel's own subgame, which deals both hands at once. The "
                "policy solved that subgame as a spot, so use states of `policy.game`."
            )
        dealt = history[player * hole : (player + 1) * hole]
        dealt += self.deck.cards.searchsorted(self.first_board).tolist()
        for move in history[2 * hole :]:
            if len(dealt) < self.deck.ends[self.betting.round[node] + 1]:
                dealt.append(move)
            else:
                node = children[node, move]
        return int(node), self.deck.seen_after(dealt)


@functools.lru_cache(maxsize=8)
def holdem_of(rules: Definition) -> Holdem:
    # The cards are in the order of OpenSpiel's chance outcomes.
    cards = [4 * rank + suit for rank in range(rules.ranks) for suit in range(rules.suits)]
    deck = Deck(np.array(cards, np.uint8), np.cumsum([rules.hole_cards, *rules.board_cards]))
    if rules.spot is None:
        hands = np.array(list(itertools.combinations(cards, rules.hole_cards)), np.uint8)
        weights = np.ones((2, len(hands)))
    else:
        is_blocked = np.isin(TWO_CARD_HANDS, rules.spot.board).any(axis=1)
        weights = np.array(rules.spot.ranges) * ~is_blocked
        deck = deck._replace(is_symmetric=_has_symmetry(rules.spot, weights))
        hands, weights = TWO_CARD_HANDS[weights.any(axis=0)], weights[:, weights.any(axis=0)]
    weights = np.ascontiguousarray(weights / weights.mean(axis=1, keepdims=True), np.float32)
    return Holdem(rules, betting_tree(rules), deck, hands, weights)


def _has_symmetry(spot: Spot, weights: Array) -> bool:
    """Returns whether each exchange of suits that keeps the board also keeps ranges and locks.

    `weights` [2, 1326] holds the ranges. The answer is False if the spot does not allow symmetry.
    """
    is_possible = ~np.isin(TWO_CARD_HANDS, spot.board).any(axis=1)
    locked = [np.isin(range(len(TWO_CARD_HANDS)), lock.hands) & is_possible for lock in spot.locks]
    weights = np.vstack([weights, *locked])
    named = [card for lock in spot.locks for card in lock.cards if card != NO_CARD]
    by_cards, (low, high) = np.zeros((len(weights), NO_CARD, NO_CARD)), TWO_CARD_HANDS.T
    by_cards[:, low, high] = by_cards[:, high, low] = weights
    ranks, suits = np.divmod(np.arange(NO_CARD), 4)
    exchanges = (4 * ranks + np.array(order)[suits] for order in itertools.permutations(range(4)))
    return spot.allows_symmetry and all(
        (by_cards[:, card[low], card[high]] == weights).all() and card[named].tolist() == named
        for card in exchanges
        if set(card[list(spot.board)].tolist()) == set(spot.board)
    )

"""Limit poker with at most one deal, as search sees it. A public state is a betting node."""

from collections.abc import Callable
from typing import cast

import numpy as np

from distcfr.base.arrays import Array
from distcfr.families.poker.public_tree.showdown import (
    full_range,
    hand_values,
    write_terminal_values,
)
from distcfr.families.poker.public_tree.stages import first_round
from distcfr.families.poker.public_tree.table_index import TableIndex
from distcfr.families.poker.rules.cards import mask_of
from distcfr.families.poker.rules.holdem import Holdem
from distcfr.families.poker.rules.raising import Limit
from distcfr.public_tree.game import NO_DEAL, PublicInfoset, SearchDeal, SearchStage
from distcfr.public_tree.matrix_stage import MatrixStage
from distcfr.public_tree.tree import DEAL, PublicTree

Translation = Callable[[list[int]], list[int]]
"""Translates a history of an OpenSpiel game into the actions of `universal_poker`."""


class PokerPublicGame:
    depth: int | None = None

    def __init__(self, holdem: Holdem, translate: Translation) -> None:
        self._holdem, self._translate, self._index = holdem, translate, TableIndex(holdem)
        self.opening = _MergedOpening(holdem)
        self.prior = (np.bincount(holdem.hand_classes) / len(holdem.hands)).astype(np.float32)
        betting, player = holdem.betting, self.opening.tree.player
        # The features are a one-hot code of the states at which a network can be evaluated.
        is_in_opening = (betting.round[betting.parent] == 0) & (player >= DEAL)
        self.features = (np.arange(len(player))[:, None] == np.flatnonzero(is_in_opening)).astype(
            np.float32
        )
        last_raise = cast(Limit, holdem.definition.raising).raise_sizes[-1]
        self.stakes = (betting.stakes.max(axis=1) + last_raise).astype(np.float32)

    def locate(self, history: list[int], player: int) -> PublicInfoset:
        holdem, betting = self._holdem, self._holdem.betting
        node, seen = holdem.read(self._translate(history), player)
        first_round_and_now = np.array([0, betting.round[node]])
        (_, board), (opening_column, column) = self._index(
            first_round_and_now, np.stack([seen, seen])
        )
        moves = []
        while node:
            moves.append(int(betting.action[node]))
            node = betting.parent[node]
        hand = holdem.hand_classes[self._index.hands(NO_DEAL)[opening_column]]
        return PublicInfoset(moves[::-1], int(hand), int(board), int(column))


class _MergedOpening(MatrixStage):
    """The first round, with hands that differ only in suits merged: 169 classes in hold'em."""

    def __init__(self, holdem: Holdem) -> None:
        self._holdem, self._unmerged = holdem, first_round(holdem)
        self._class_sizes = np.bincount(holdem.hand_classes)
        # The two hands are treated as independent, so the pairs that share no card are scaled up to
        # make up for those that cannot be dealt.
        self._pair_scale = len(holdem.hands) / holdem.hands_per_opponent
        is_showdown, amounts = holdem.betting.payoffs
        tree = _up_to_a_deal(holdem)
        super().__init__(tree, self._fold_and_showdown(), is_showdown.astype(int), amounts)

    @property
    def deal_odds(self) -> Array:
        return self._unmerged.next_boards.odds if self._unmerged.num_deals else np.zeros(0)

    def deal(self, number: int) -> SearchDeal:
        stage = _SecondRound(self._holdem, self._holdem.boards.cards[number])
        classes = self._holdem.hand_classes[stage.range.hands]
        shares = (1 / self._class_sizes[classes]).astype(np.float32)
        return SearchDeal(stage, classes, shares, self._pair_scale * self._unmerged.deal_scale)

    def _fold_and_showdown(self) -> Array:
        """Returns two matrices [2, H, H] over pairs of classes, for a fold and for a showdown.

        The first is the weight of the pairs of hands that share no card. The second is the first
        hand's wins less its losses, with the same weights.
        """
        holdem, sizes = self._holdem, self._class_sizes
        hands = holdem.hands[np.argsort(holdem.hand_classes, kind="stable")]
        masks = np.array([mask_of(cards) for cards in hands])
        values = hand_values(hands, holdem.first_board)
        can_meet = (masks[:, None] & masks == 0).astype(np.int32)
        by_hand = np.stack([can_meet, can_meet * np.sign(values[:, None] - values)])
        starts = np.cumsum(sizes) - sizes
        by_class = np.add.reduceat(np.add.reduceat(by_hand, starts, axis=1), starts, axis=2)
        return np.asarray(by_class * self._pair_scale / np.outer(sizes, sizes))


class _SecondRound(SearchStage):
    def __init__(self, holdem: Holdem, board: Array) -> None:
        self._holdem, self.tree, self.range = holdem, holdem.betting.tree, full_range(holdem, board)
        self.num_hands = len(self.range.hands)

    def write_terminal_values(
        self, terminals: Array, rows: Array, player: int, reach: Array, values: Array
    ) -> None:
        payoffs, hole_cards, hands = self._holdem.betting.payoffs, self._holdem.hands, self.range
        write_terminal_values(
            payoffs, hole_cards, terminals, rows, player, hands, hands, reach, values
        )


def _up_to_a_deal(holdem: Holdem) -> PublicTree:
    """Returns the betting tree in which every node after the first round is a deal node."""
    whole, is_later = holdem.betting.tree, holdem.betting.round > 0
    player = np.where(is_later, DEAL, whole.player).astype(np.int8)
    return PublicTree(player, np.where(is_later[:, None], -1, whole.children))

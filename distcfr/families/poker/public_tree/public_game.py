"""Limit poker with at most one deal, as search sees it. A public state is a betting node."""

from collections.abc import Callable
from functools import cached_property
from typing import cast

import numpy as np

from distcfr.base.arrays import Array
from distcfr.families.poker.public_tree.showdown import (
    full_range,
    hand_values,
    write_terminal_values,
)
from distcfr.families.poker.public_tree.stages import first_round
from distcfr.families.poker.rules.cards import mask_of
from distcfr.families.poker.rules.holdem import Holdem
from distcfr.families.poker.rules.keys import make_keys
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


class TableIndex:
    """An index whose boards are numbered as in `Holdem.boards`, with NO_DEAL for the first round.

    A board's columns are in the order of `full_range`.
    """

    def __init__(self, holdem: Holdem) -> None:
        self._holdem = holdem
        self._columns: dict[int, dict[bytes, int]] = {}

    def __call__(self, rounds: Array, seen: Array) -> tuple[Array, Array]:
        """Returns each row's board and column. Cards that differ only in suits share them."""
        holdem, boards = self._holdem, np.full(len(seen), NO_DEAL)
        if len(after_deal := np.flatnonzero(rounds)):
            boards[after_deal] = self.numbers_of(seen[after_deal, holdem.definition.hole_cards :])
        keys = _as_bytes(make_keys(holdem.deck, rounds, seen, with_strength=False))
        rows = zip(boards.tolist(), keys, strict=True)
        return boards, np.array([self._columns_of(board)[key] for board, key in rows], int)

    def numbers_of(self, boards: Array) -> list[int]:
        """Returns the numbers of the second round's boards [B, n]."""
        return [self._board_numbers[key] for key in self._board_keys(boards)]

    def hands(self, board: int) -> Array:
        """Returns the number of the hand in each of a board's columns."""
        return full_range(self._holdem, self._cards(board)).hands

    @cached_property
    def _board_numbers(self) -> dict[bytes, int]:
        return {key: n for n, key in enumerate(self._board_keys(self._holdem.boards.cards))}

    def _cards(self, board: int) -> Array:
        return self._holdem.first_board if board == NO_DEAL else self._holdem.boards.cards[board]

    def _columns_of(self, board: int) -> dict[bytes, int]:
        if (columns := self._columns.get(board)) is None:
            seen = self._holdem.with_board(self.hands(board), self._cards(board))
            rounds = np.full(len(seen), board != NO_DEAL)
            keys = make_keys(self._holdem.deck, rounds, seen, with_strength=False)
            columns = self._columns[board] = {key: n for n, key in enumerate(_as_bytes(keys))}
        return columns

    def _board_keys(self, boards: Array) -> list[bytes]:
        return _as_bytes(self._holdem.board_keys(boards, round_=1))


def _as_bytes(keys: Array) -> list[bytes]:
    return list(keys.view(f"V{keys.shape[1]}").ravel().tolist())

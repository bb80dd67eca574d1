"""Limit poker with at most one deal of board cards. A public state is a node of the betting tree.

Before the board, all hands that differ only in their suits are one hand: 169 in hold'em.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from distcfr.base.arrays import Array
from distcfr.games.holdem.betting import SHOWDOWN
from distcfr.games.holdem.cards import mask_of
from distcfr.games.holdem.game import Holdem
from distcfr.games.holdem.places import Places
from distcfr.games.holdem.ranges import Range, full_range, hand_values, score_ends
from distcfr.games.public.game import DEAL, Deal, MatrixStage, Place, Stage
from distcfr.games.public_tree import PublicTree

Translation = Callable[[list[int]], list[int]]
"""From a history in OpenSpiel to that in `universal_poker`."""


class _OnBoard(NamedTuple):
    holdem: Holdem
    hands: Range

    @property
    def tree(self) -> PublicTree:
        return self.holdem.betting.tree

    def score(self, ends: Array, player: int, reach: Array) -> Array:
        holdem, hands, values = self.holdem, self.hands, np.empty_like(reach)
        rows = np.arange(len(ends))
        score_ends(holdem.betting, holdem.hands, ends, rows, player, hands, hands, reach, values)
        return values


class Poker:
    depth: int | None = None

    def __init__(self, holdem: Holdem, translate: Translation) -> None:
        self._holdem, self._translate, self._places = holdem, translate, Places(holdem)
        betting, hole = holdem.betting, holdem.definition.hole_cards
        self._sizes = np.bincount(holdem.hand_classes)
        self.prior = (self._sizes / len(holdem.hands)).astype(np.float32)
        # Two hands are drawn as if independently, so those that can meet must count for more.
        self._pair_scale = len(holdem.hands) / math.comb(len(holdem.deck.cards) - hole, hole)

        later, full = betting.round > 0, betting.tree
        player = np.where(later, DEAL, full.player).astype(np.int8)
        tree = PublicTree(player, np.where(later[:, None], -1, full.children), full.slot)
        self.opening: Stage = MatrixStage.of(
            tree, self._meetings(), (player == SHOWDOWN).astype(int), betting.payoff
        )
        in_opening = (betting.round[betting.parent] == 0) & (player >= DEAL)
        self.features = (np.arange(len(player))[:, None] == np.flatnonzero(in_opening)).astype("f")
        self.stakes = (betting.stakes.max(axis=1) + holdem.definition.raise_sizes[-1]).astype("f")
        self.deal_odds = holdem.boards[1] / holdem.boards[1].sum() if later.any() else np.zeros(0)

    def deal(self, number: int) -> Deal:
        holdem, board = self._holdem, self._holdem.boards[0][number]
        hands, cards = full_range(holdem, board), len(holdem.deck.cards)
        origins = holdem.hand_classes[hands.hands]
        possible = math.comb(cards - 2 * holdem.definition.hole_cards, len(board))
        scale = self._pair_scale * math.comb(cards, len(board)) / possible
        shares = (1 / self._sizes[origins]).astype(np.float32)
        return Deal(_OnBoard(holdem, hands), origins, shares, scale)

    def locate(self, history: list[int], player: int) -> Place:
        holdem, betting = self._holdem, self._holdem.betting
        node, seen = holdem.read(self._translate(history), player)
        rounds, moves = np.array([0, betting.round[node]]), []
        boards, columns = self._places(rounds, np.stack([seen, seen]))
        while node:
            moves.append(int(betting.action[node]))
            node = betting.parent[node]
        hand = holdem.hand_classes[self._places.hands(-1)[columns[0]]]
        return Place(moves[::-1], int(hand), int(boards[1]), int(columns[1]))

    def _meetings(self) -> Array:
        """[2, H, H] how often two hands can meet, and the first one's wins less its losses."""
        holdem = self._holdem
        hands = holdem.hands[np.argsort(holdem.hand_classes, kind="stable")]
        masks = np.array([mask_of(cards) for cards in hands])
        strengths = hand_values(hands, holdem.deck.cards[:0])
        meet = (masks[:, None] & masks == 0).astype(np.int32)
        pairs = np.stack([meet, meet * np.sign(strengths[:, None] - strengths)])
        starts = np.cumsum(self._sizes) - self._sizes
        sums = np.add.reduceat(np.add.reduceat(pairs, starts, axis=1), starts, axis=2)
        return np.asarray(sums * self._pair_scale / np.outer(self._sizes, self._sizes))

"""A betting round on one board, as a stage of the public tree.

Of the boards that differ only in their suits, one is dealt, with the odds of all of them.
"""

import functools
import math
from typing import Any, NamedTuple

import numpy as np

from distcfr.base.arrays import Array
from distcfr.families.poker.public_tree import showdown
from distcfr.families.poker.rules.holdem import DistinctBoards, Holdem
from distcfr.public_tree.stage import Deal, Stage
from distcfr.public_tree.tree import DEAL, NodeRange, PublicTree


class RoundStage(Stage):
    """Its hands are the board's `full_range`: those that it leaves possible, weakest first."""

    def __init__(self, holdem: Holdem, board: Array, path: tuple[int, ...]) -> None:
        self.holdem, self.board, self.path, self.round = holdem, board, path, len(path)
        self.range = showdown.full_range(holdem, board)
        self.num_hands = len(self.range.hands)
        layout = round_layout(holdem, self.round)
        self.tree, self.nodes, self.num_slots, self.terminal_nodes, self.deal_nodes = layout

    def __reduce__(self) -> tuple[Any, ...]:
        return RoundStage, (self.holdem, self.board, self.path)

    def write_terminal_values(
        self, terminals: Array, rows: Array, player: int, reach: Array, values: Array
    ) -> None:
        payoffs, hole_cards, hands = self.holdem.betting.payoffs, self.holdem.hands, self.range
        showdown.write_terminal_values(
            payoffs, hole_cards, terminals, rows, player, hands, hands, reach, values
        )

    @property
    def priors(self) -> Array:
        return self.holdem.weights.take(self.range.hands, axis=1)

    @property
    def deal_odds(self) -> Array:
        if not len(self.deal_nodes):
            return np.zeros(0)
        return np.asarray(self._next_boards.counts / self._next_boards.counts.sum())

    def deal(self, number: int) -> Deal:
        holdem = self.holdem
        stage = RoundStage(holdem, self._next_boards.cards[number], (*self.path, number))
        # The odds count all deals of the remaining cards, but the players hold some of those.
        left, dealt = len(holdem.deck.cards) - len(self.board), len(stage.board) - len(self.board)
        scale = math.comb(left, dealt) / math.comb(left - 2 * holdem.definition.hole_cards, dealt)
        origins = self._column_of_hand[stage.range.hands]
        return Deal(stage, origins, np.ones(stage.num_hands, np.float32), scale)

    def symmetrized(self, values: Array) -> Array:
        if not self.holdem.deck.is_symmetric:
            return values
        classes, rows = self._hand_classes, values.reshape(-1, self.num_hands)
        means = np.array([np.bincount(classes, row) for row in rows]) / np.bincount(classes)
        return np.asarray(means[:, classes]).reshape(values.shape)

    @functools.cached_property
    def _next_boards(self) -> DistinctBoards:
        return self.holdem.next_boards(self.board, self.round) if self.round else self.holdem.boards

    @functools.cached_property
    def _column_of_hand(self) -> Array:
        columns = np.full(len(self.holdem.hands), -1)
        columns[self.range.hands] = np.arange(self.num_hands)
        return columns

    @functools.cached_property
    def _hand_classes(self) -> Array:
        return self.holdem.classes_on(self.range.hands, self.board, self.round)


@functools.lru_cache(maxsize=8)
def first_round(holdem: Holdem) -> RoundStage:
    """For a game that `has_one_opening`."""
    return RoundStage(holdem, holdem.first_board, path=())


class RoundLayout(NamedTuple):
    """What a round's stages share, whatever the board."""

    tree: PublicTree
    nodes: NodeRange
    num_slots: int
    terminal_nodes: Array
    deal_nodes: Array


@functools.lru_cache(maxsize=32)
def round_layout(holdem: Holdem, round_: int) -> RoundLayout:
    betting, whole = holdem.betting, holdem.betting.tree
    is_later = betting.round > round_
    player = np.where(is_later, DEAL, whole.player).astype(np.int8)
    return RoundLayout(
        tree=PublicTree(player, np.where(is_later[:, None], -1, whole.children), whole.slot),
        nodes=betting.nodes_of_rounds(round_, round_),
        num_slots=len(betting.blocks(round_)) * betting.heads,
        terminal_nodes=np.flatnonzero((betting.round == round_) & (whole.player < 0)),
        deal_nodes=betting.roots(round_ + 1),
    )

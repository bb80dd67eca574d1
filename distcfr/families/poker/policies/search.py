"""ReBeL's policy in limit hold'em with at most one deal, as tables for exact evaluation."""

from abc import abstractmethod

import numpy as np

from distcfr.base.arrays import Array
from distcfr.families.poker.policies.base import HoldemPolicy
from distcfr.families.poker.public_tree.public_game import TableIndex
from distcfr.families.poker.rules.raising import FOLD, RAISE
from distcfr.games.rules import Rules
from distcfr.public_tree.game import NO_DEAL
from distcfr.search.policy import SearchPolicy

_UNIT = 65_535


def compress(strategy: Array) -> Array:
    """Packs the probabilities of folding and raising into 16 bits [..., 2, H].

    They are rounded down, and calling gets the rest.
    """
    return (strategy[..., (FOLD, RAISE), :] * np.float32(_UNIT - 0.5)).astype(np.uint16)


class BoardTables(HoldemPolicy):
    def __init__(self, rules: Rules) -> None:
        super().__init__(rules)
        self._index = TableIndex(self.holdem)

    @abstractmethod
    def _on_board(self, board: int) -> Array:
        """Returns both players' compressed strategies [2, heads, 2, H], in `TableIndex`'s order."""

    def at(self, nodes: Array, seen: Array) -> Array:
        betting = self.holdem.betting
        heads, players = betting.head_of(nodes), betting.tree.player[nodes]
        boards, columns = self._index(betting.round[nodes], seen)
        rows = np.empty((len(nodes), 2))
        for board in np.unique(boards).tolist():
            here = np.flatnonzero(boards == board)
            rows[here] = self._on_board(board)[players[here], heads[here], :, columns[here]]
        return _expand(rows)

    def for_range(self, blocks: Array, player: int, board: Array, hands: Array) -> Array:
        rounds = np.full(len(hands), blocks[0])  # With two rounds, each has one block.
        boards, columns = self._index(rounds, self.holdem.with_board(hands, board))
        table: Array = self._on_board(int(boards[0]))[player]
        return _expand(table.take(columns, axis=2))


def _expand(table: Array) -> Array:
    """Undoes `compress`. The actions are on axis 1."""
    folds, raises = np.moveaxis(table, 1, 0) / _UNIT
    return np.stack([folds, (1 - folds - raises).clip(min=0), raises], 1)


class HoldemSearchPolicy(SearchPolicy, BoardTables):
    kind = "holdem_search"
    is_quick = False
    decide, table = BoardTables.decide, BoardTables.table

    def _on_board(self, board: int) -> Array:
        betting, (unrolled, reach_sums) = self.holdem.betting, self.playthroughs.average(board)
        if board == NO_DEAL:  # Search has merged the hands that differ only in their suits.
            reach_sums = reach_sums.take(self.holdem.hand_classes[self._index.hands(board)], axis=2)
        nodes = np.flatnonzero(unrolled.tree.player >= 0)
        strategies = compress(unrolled.strategies(reach_sums, nodes))
        table = np.zeros((2, betting.heads, *strategies.shape[1:]), strategies.dtype)
        table[unrolled.tree.player[nodes], betting.head_of(unrolled.state[nodes])] = strategies
        return table

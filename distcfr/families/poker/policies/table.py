"""Policies that are a table for each board, in a limit game that has one deal of board cards."""

import itertools
from abc import abstractmethod
from collections.abc import Iterable
from typing import Any

import numpy as np

from distcfr.base.arrays import Array
from distcfr.families.poker.policies.base import HoldemPolicy
from distcfr.families.poker.public_tree.table_index import TableIndex
from distcfr.families.poker.rules.raising import FOLD, RAISE
from distcfr.games.rules import Rules
from distcfr.public_tree.game import NO_DEAL

_UNIT = 65_535


def compress(strategy: Array) -> Array:
    """Folds and raises [..., 2, H] in 16 bits. They are rounded down, and calls get the rest."""
    return (strategy[..., (FOLD, RAISE), :] * np.float32(_UNIT - 0.5)).astype(np.uint16)


class BoardTables(HoldemPolicy):
    def __init__(self, rules: Rules) -> None:
        super().__init__(rules)
        self._index = TableIndex(self.holdem)

    @abstractmethod
    def _on_board(self, board: int) -> Array:
        """[2, heads, 2, H] both players' compressed strategies, in the order of `TableIndex`."""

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
        return _expand(self._on_board(int(boards[0]))[player].take(columns, axis=2))


class HoldemTablePolicy(BoardTables):
    """A tabular solver's."""

    kind = "holdem_table"

    def __init__(self, rules: Rules, first: Array, second: Array) -> None:
        """The first round's table, and one for each board."""
        super().__init__(rules)
        self._first, self._second = first, second

    @classmethod
    def of(cls, rules: Rules, strategies: Iterable[Array]) -> "HoldemTablePolicy":
        """From the strategies [2, heads, A, H] of the first round, and then of each board."""
        tables = map(compress, strategies)
        first, on_a_board = next(tables), next(tables, None)
        if on_a_board is None:
            return cls(rules, first, np.empty((0, *first.shape[:-1], 0), first.dtype))
        # Written straight into one array, because a list of them would double the memory.
        boards = itertools.chain([on_a_board], tables)
        return cls(rules, first, np.fromiter(boards, np.dtype((first.dtype, on_a_board.shape))))

    def contents(self) -> dict[str, Any]:
        return {"first": self._first, "second": self._second}

    def _on_board(self, board: int) -> Array:
        return self._first if board == NO_DEAL else np.asarray(self._second[board])


def _expand(table: Array) -> Array:
    """Undoes `compress` on axis 1."""
    folds, raises = table.swapaxes(0, 1) / _UNIT
    return np.stack([folds, np.maximum(1 - folds - raises, 0), raises], axis=1)

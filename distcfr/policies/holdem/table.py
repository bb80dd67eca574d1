"""Policies that are a table for each board, in a hold'em game that has one deal of board cards."""

from abc import abstractmethod
from typing import Any

import numpy as np

from distcfr.base.arrays import Array
from distcfr.games.holdem.betting import FOLD, RAISE
from distcfr.games.holdem.places import Places
from distcfr.games.rules import Rules
from distcfr.policies.holdem.base import HoldemPolicy

_UNIT = 65_535


def compress(strategy: Array) -> Array:
    """[..., A, H] as [..., 2, H] in 16 bits: rounded down, so that calling gets what is left."""
    return (strategy[..., (FOLD, RAISE), :] * np.float32(_UNIT - 0.5)).astype(np.uint16)


class BoardTables(HoldemPolicy):
    def __init__(self, rules: Rules) -> None:
        super().__init__(rules)
        self._places = Places(self.holdem)

    @abstractmethod
    def _on_board(self, board: int) -> Array:
        """[2, heads, 2, H] both players' compressed strategies, in the order of `Places`."""

    def at(self, nodes: Array, seen: Array) -> Array:
        betting = self.holdem.betting
        heads, players = betting.tree.slot[nodes] % betting.heads, betting.tree.player[nodes]
        boards, columns = self._places(betting.round[nodes], seen)
        rows = np.empty((len(nodes), 2))
        for board in np.unique(boards).tolist():
            here = np.flatnonzero(boards == board)
            rows[here] = self._on_board(board)[players[here], heads[here], :, columns[here]]
        return _expand(rows)

    def across(self, blocks: Array, player: int, board: Array, hands: Array) -> Array:
        rounds = np.full(len(hands), blocks[0])  # With two rounds, each has one block.
        boards, columns = self._places(rounds, self.holdem.with_board(hands, board))
        return _expand(self._on_board(int(boards[0]))[player].take(columns, axis=2))


class HoldemTablePolicy(BoardTables):
    """A tabular solver's."""

    kind = "holdem_table"

    def __init__(self, rules: Rules, first: Array, second: Array) -> None:
        """The first round's table, and one for each board."""
        super().__init__(rules)
        self._first, self._second = first, second

    def contents(self) -> dict[str, Any]:
        return {"first": self._first, "second": self._second}

    def _on_board(self, board: int) -> Array:
        return self._first if board < 0 else np.asarray(self._second[board])


def _expand(table: Array) -> Array:
    folds, raises = table[:, 0] / _UNIT, table[:, 1] / _UNIT
    return np.stack([folds, np.maximum(1 - folds - raises, 0), raises], axis=1)

"""The policy of a tabular solver on a hold'em game that has one deal of board cards."""

from functools import cached_property
from typing import Any

import numpy as np

from distcfr.base.arrays import Array
from distcfr.games.holdem.betting import FOLD, RAISE
from distcfr.games.holdem.keys import make_keys
from distcfr.games.holdem.ranges import full_range
from distcfr.games.rules import Rules
from distcfr.policies.holdem.base import HoldemPolicy

_UNIT = 65_535


def compress(strategy: Array) -> Array:
    """[..., A, H] as [..., 2, H] in 16 bits: rounded down, so that calling gets what is left."""
    return (strategy[..., (FOLD, RAISE), :] * np.float32(_UNIT - 0.5)).astype(np.uint16)


class HoldemTablePolicy(HoldemPolicy):
    kind = "holdem_table"

    def __init__(self, rules: Rules, first: Array, second: Array) -> None:
        """Compressed strategies: [2, heads, 2, H] for the first round, and [boards, 2, heads, 2, H]
        for the second. Boards are `Holdem.boards`, and hands are in the order of `full_range`."""
        super().__init__(rules)
        self._first, self._second = first, second
        self._columns: dict[int, dict[bytes, int]] = {}

    def at(self, nodes: Array, seen: Array) -> Array:
        betting = self.holdem.betting
        heads, players = betting.tree.slot[nodes] % betting.heads, betting.tree.player[nodes]
        rounds, rows = betting.round[nodes], np.empty((len(nodes), 2))
        boards, columns = self._places(rounds, seen)
        late = rounds > 0
        rows[~late] = self._first[players[~late], heads[~late], :, columns[~late]]
        rows[late] = self._second[boards[late], players[late], heads[late], :, columns[late]]
        return _expand(rows)

    def across(self, blocks: Array, player: int, board: Array, hands: Array) -> Array:
        rounds = np.full(len(hands), blocks[0])  # With two rounds, each has one block.
        boards, columns = self._places(rounds, self.holdem.with_board(hands, board))
        table = self._second[boards[0]] if blocks[0] else self._first
        return _expand(table[player].take(columns, axis=2))

    def contents(self) -> dict[str, Any]:
        return {"first": self._first, "second": self._second}

    @cached_property
    def _board_numbers(self) -> dict[bytes, int]:
        return {name: n for n, name in enumerate(self._names(self.holdem.boards[0]))}

    def _places(self, rounds: Array, seen: Array) -> tuple[Array, Array]:
        """Each row's board, or -1 in the first round, and its column in that board's table."""
        holdem, boards = self.holdem, np.full(len(seen), -1)
        late = np.flatnonzero(rounds)
        shown = self._names(seen[late, holdem.definition.hole_cards :])
        boards[late] = [self._board_numbers[name] for name in shown]
        names = _as_bytes(make_keys(holdem.deck, rounds, seen, with_strength=False))
        places = zip(boards.tolist(), names, strict=True)
        return boards, np.array([self._columns_of(board)[name] for board, name in places], int)

    def _columns_of(self, number: int) -> dict[bytes, int]:
        if (columns := self._columns.get(number)) is None:
            holdem = self.holdem
            board = holdem.boards[0][number] if number >= 0 else holdem.deck.cards[:0]
            seen = holdem.with_board(full_range(holdem, board).hands, board)
            keys = make_keys(holdem.deck, np.full(len(seen), number >= 0), seen, False)
            columns = self._columns[number] = {k: n for n, k in enumerate(_as_bytes(keys))}
        return columns

    def _names(self, boards: Array) -> list[bytes]:
        return _as_bytes(self.holdem.spelt_alone(boards))


def _as_bytes(keys: Array) -> list[bytes]:
    return list(keys.view(f"V{keys.shape[1]}").ravel().tolist())


def _expand(table: Array) -> Array:
    folds, raises = table[:, 0] / _UNIT, table[:, 1] / _UNIT
    return np.stack([folds, np.maximum(1 - folds - raises, 0), raises], axis=1)

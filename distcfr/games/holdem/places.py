"""Finds cards in tables that have a part for each distinct board and a column for each hand."""

from functools import cached_property

import numpy as np

from distcfr.base.arrays import Array
from distcfr.games.holdem.game import Holdem
from distcfr.games.holdem.keys import make_keys
from distcfr.games.holdem.ranges import full_range


class Places:
    """Boards are `Holdem.boards`, or -1 in the first round. Hands are as in `full_range`."""

    def __init__(self, holdem: Holdem) -> None:
        self._holdem = holdem
        self._columns: dict[int, dict[bytes, int]] = {}

    def __call__(self, rounds: Array, seen: Array) -> tuple[Array, Array]:
        """Each row's board and column. Cards that differ only in suits get the same ones."""
        holdem, boards = self._holdem, np.full(len(seen), -1)
        if len(late := np.flatnonzero(rounds)):
            shown = self._names(seen[late, holdem.definition.hole_cards :])
            boards[late] = [self._board_numbers[name] for name in shown]
        names = _as_bytes(make_keys(holdem.deck, rounds, seen, with_strength=False))
        places = zip(boards.tolist(), names, strict=True)
        return boards, np.array([self._columns_of(board)[name] for board, name in places], int)

    def hands(self, board: int) -> Array:
        """The number of the hand in each column."""
        return full_range(self._holdem, self._cards(board)).hands

    @cached_property
    def _board_numbers(self) -> dict[bytes, int]:
        return {name: n for n, name in enumerate(self._names(self._holdem.boards[0]))}

    def _cards(self, board: int) -> Array:
        return self._holdem.boards[0][board] if board >= 0 else self._holdem.deck.cards[:0]

    def _columns_of(self, board: int) -> dict[bytes, int]:
        if (columns := self._columns.get(board)) is None:
            seen = self._holdem.with_board(self.hands(board), self._cards(board))
            keys = make_keys(self._holdem.deck, np.full(len(seen), board >= 0), seen, False)
            columns = self._columns[board] = {k: n for n, k in enumerate(_as_bytes(keys))}
        return columns

    def _names(self, boards: Array) -> list[bytes]:
        return _as_bytes(self._holdem.spelt_alone(boards))


def _as_bytes(keys: Array) -> list[bytes]:
    return list(keys.view(f"V{keys.shape[1]}").ravel().tolist())

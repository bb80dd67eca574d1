"""Looks cards up in tables that have a part for each distinct board and a column for each hand."""

from functools import cached_property

import numpy as np

from distcfr.base.arrays import Array
from distcfr.families.poker.public_tree.showdown import full_range
from distcfr.families.poker.rules.holdem import Holdem
from distcfr.families.poker.rules.keys import make_keys
from distcfr.public_tree.game import NO_DEAL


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

"""The phantom games' family: presets, and a vectorized game with an exact best response."""

from collections.abc import Iterator
from functools import partial
from typing import ClassVar, Self

import numpy as np
import pyspiel

from distcfr.base.arrays import Array
from distcfr.families.phantom import keys
from distcfr.families.phantom.batched import BatchedBoards
from distcfr.families.phantom.board import Board, hex_board, tic_tac_toe
from distcfr.families.phantom.matrix_free_form import MOST_CELLS, BoardForm
from distcfr.families.phantom.narrator import BoardNarrator
from distcfr.games.batched.histories import MoveEncoding
from distcfr.games.batched.interface import BatchedGame
from distcfr.games.family import Family
from distcfr.games.vectorized import EarlierDecisions, Symmetries, VectorizedGame

_MOST_HEX_CELLS = 16
"""The largest board of dark hex. The table of wins has a row for every set of cells."""


class Phantom(Family):
    presets: ClassVar = {
        "phantom_ttt_abrupt": "phantom_ttt(gameversion=abrupt)",
        "dark_hex_abrupt": "dark_hex(gameversion=adh)",
    }

    @classmethod
    def recognize(cls, game: pyspiel.Game, name: str, is_built_in: bool) -> Self | None:
        if not is_built_in or game.get_type().short_name not in ("phantom_ttt", "dark_hex"):
            return None
        return cls(game, name) if game.get_parameters()["obstype"] == "reveal-nothing" else None

    def __init__(self, game: pyspiel.Game, name: str) -> None:
        given, moves = game.get_parameters(), MoveEncoding.of(game)
        seen = game.observation_tensor_size()
        is_abrupt = given["gameversion"] in ("abrupt", "adh")
        if game.get_type().short_name == "phantom_ttt":
            self.vectorized = VectorizedBoardGame(tic_tac_toe(is_abrupt), moves, seen)
            self.narrator = BoardNarrator(3, 3, is_hex=False)
            return
        rows, columns = given["num_rows"], given["num_cols"]
        self.narrator = BoardNarrator(rows, columns, is_hex=True)
        if min(rows, columns) < 2:
            return
        if rows * columns <= _MOST_HEX_CELLS:
            self.vectorized = VectorizedBoardGame(hex_board(rows, columns, is_abrupt), moves, seen)
        # A game on four cells is too short for a player to forget the count.
        if not is_abrupt and rows * columns > 4:
            self.string_fault = (
                f"OpenSpiel's information-state strings in {name} show how many attempts "
                "the opponent has made, and then forget it"
            )


class VectorizedBoardGame(VectorizedGame):
    def __init__(self, board: Board, move_encoding: MoveEncoding, observation_size: int) -> None:
        self._board, self._move_encoding = board, move_encoding
        self._observation_size = observation_size
        self.symmetries = Symmetries(board.symmetries, partial(keys.under_symmetry, board))
        self.matrix_free_form = BoardForm(board) if board.cells <= MOST_CELLS else None

    def batched(self) -> BatchedGame:
        return BatchedBoards(self._board, self._move_encoding)

    def observations(self, tensors: Array) -> Array:
        return np.ascontiguousarray(tensors[:, : self._observation_size])

    def earlier_decisions(self, tensors: Array) -> Iterator[EarlierDecisions]:
        whole = keys.encode(self._board, tensors)
        for attempts, column in enumerate(whole.T):
            if len(rows := np.flatnonzero(column)):
                before = whole[rows] * (np.arange(whole.shape[1]) < attempts)
                actions = (column[rows] - 1) // 2
                yield EarlierDecisions(rows, *keys.decode(self._board, before), actions)

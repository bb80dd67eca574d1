"""What the phantom games offer the core: presets, and a replica with an exact best response."""

from collections.abc import Iterator
from typing import ClassVar, Self

import numpy as np
import pyspiel

from distcfr.base.arrays import Array
from distcfr.families.phantom import keys
from distcfr.families.phantom.batched import BatchedBoards
from distcfr.families.phantom.board import Board, hex_board, tic_tac_toe
from distcfr.families.phantom.implicit_form import MOST_CELLS, BoardForm
from distcfr.games.batched.interface import BatchedGame
from distcfr.games.batched.move_encoding import MoveEncoding
from distcfr.games.family import Family
from distcfr.games.replica import EarlierDecisions, Replica
from distcfr.games.rules import Rules

_MOST_HEX_CELLS = 16
"""The table of wins has a row for every set of cells."""


class Phantom(Family):
    presets: ClassVar = {
        "phantom_ttt_abrupt": "phantom_ttt(gameversion=abrupt)",
        "dark_hex_abrupt": "dark_hex(gameversion=adh)",
    }

    def __init__(self, rules: Rules, board: Board) -> None:
        self.replica = BoardReplica(board, MoveEncoding.of(rules.game))

    @classmethod
    def of(cls, rules: Rules) -> Self | None:
        # A pinned game has only borrowed the name.
        board = _board_of(rules.original) if rules.pin is None else None
        return None if board is None else cls(rules, board)


class BoardReplica(Replica):
    def __init__(self, board: Board, move_encoding: MoveEncoding) -> None:
        self._board, self._move_encoding = board, move_encoding
        self.implicit_form = BoardForm(board) if board.cells <= MOST_CELLS else None

    def batched(self) -> BatchedGame:
        return BatchedBoards(self._board, self._move_encoding)

    def earlier_decisions(self, tensors: Array) -> Iterator[EarlierDecisions]:
        whole = keys.encode(self._board, tensors)
        for attempts, column in enumerate(whole.T):
            if len(rows := np.flatnonzero(column)):
                before = whole[rows] * (np.arange(whole.shape[1]) < attempts)
                actions = (column[rows] - 1) // 2
                yield EarlierDecisions(rows, *keys.decode(self._board, before), actions)


def _board_of(game: pyspiel.Game) -> Board | None:
    name = game.get_type().short_name
    if name not in ("phantom_ttt", "dark_hex"):
        return None
    given = game.get_parameters()
    if given["obstype"] != "reveal-nothing":
        return None
    is_abrupt = given["gameversion"] in ("abrupt", "adh")
    if name == "phantom_ttt":
        return tic_tac_toe(is_abrupt)
    rows, columns = given["num_rows"], given["num_cols"]
    is_covered = min(rows, columns) >= 2 and rows * columns <= _MOST_HEX_CELLS
    return hex_board(rows, columns, is_abrupt) if is_covered else None

"""The batched interface on arrays. Its episodes and features are those of OpenSpiel's states."""

from typing import NamedTuple

import numpy as np

from distcfr.base.arrays import Array
from distcfr.base.keys import KeyPacking
from distcfr.families.phantom import keys
from distcfr.families.phantom.board import Board, members
from distcfr.games.batched.histories import (
    MarkedHistories,
    MoveEncoding,
    extend_hash,
    flip_marks,
    turn_feature,
)
from distcfr.games.batched.interface import Level, UniformDraws


class _States(NamedTuple):
    """B states that have all had the same number of `turns`."""

    turns: int
    stones: Array
    """[B, 2] each player's set of cells."""
    tried: Array
    """[B, 2] the cells that each has attempted."""
    keys: Array
    """[B, 2, K] each player's information set."""
    marks: Array

    def take(self, rows: Array) -> "_States":
        _, *columns = self
        return _States(self.turns, *(column.take(rows, axis=0) for column in columns))


class BatchedBoards:
    first_infoset: tuple[int, int, int] | None = None
    key_packing: KeyPacking | None = None
    holds_gil = False
    allows_bfloat16 = False

    def __init__(self, board: Board, move_encoding: MoveEncoding) -> None:
        self._board, self._move_encoding = board, move_encoding
        self.num_actions = board.cells
        self.num_features = keys.tensor_size(board)
        self.key_bytes = keys.key_bytes(board)
        self.history_view = MarkedHistories(self, move_encoding)

    def decode(self, encoded: Array) -> tuple[Array, Array]:
        return keys.decode(self._board, encoded)

    def start(self, count: int, uniforms: UniformDraws) -> Level:
        roots = _States(
            turns=0,
            stones=np.zeros((count, 2), np.int32),
            tried=np.zeros((count, 2), np.int32),
            keys=np.zeros((count, 2, self.key_bytes), np.uint8),
            marks=np.zeros((count, self.history_view.mark_bytes), np.uint8),
        )
        return self._enter(roots, np.zeros(count, np.int64), np.zeros(count, np.int8))

    def step(self, level: Level, parents: Array, actions: Array, uniforms: UniformDraws) -> Level:
        below, movers = level.states.take(parents), level.players.take(parents)
        rows, cell = np.arange(len(parents)), 1 << actions
        lands = below.stones[rows, 1 - movers] & cell == 0
        attempt = keys.attempt_bytes(actions, np.where(lands, movers, 1 - movers))
        below.keys[rows, movers, np.bitwise_count(below.tried[rows, movers])] = attempt
        below.tried[rows, movers] |= cell
        below.stones[rows, movers] |= cell * lands
        flip_marks(below.marks, rows, turn_feature(self._move_encoding, below.turns, actions))
        players = np.where(lands | self._board.is_abrupt, 1 - movers, movers)
        histories = extend_hash(level.histories[parents], actions)
        return self._enter(below._replace(turns=below.turns + 1), histories, players)

    def _enter(self, reached: _States, histories: Array, players: Array) -> Level:
        board, (first, second) = self._board, reached.stones.T
        payoffs = board.wins[0, first].astype(np.float32) - board.wins[1, second]
        live = np.flatnonzero((payoffs == 0) & (first | second != 2**board.cells - 1))
        players = players.take(live)
        return Level(
            payoffs=payoffs,
            live=live,
            states=reached.take(live),
            histories=histories.take(live),
            players=players,
            keys=reached.keys[live, players],
            legal=members(~reached.tried[live, players], board.cells),
            nodes=len(payoffs),
        )

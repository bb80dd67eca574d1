"""The sequence form of a board of up to nine cells, as the core sees it."""

import functools
import math

import numpy as np

from distcfr.base import machine
from distcfr.base.arrays import Array
from distcfr.base.threads import threaded_map
from distcfr.families.phantom import keys
from distcfr.families.phantom.board import Board
from distcfr.families.phantom.open_game import add_immediate_values
from distcfr.families.phantom.trie import Trie, build_trie, count_trie
from distcfr.games.compiled.sequence_form import SequenceTrie
from distcfr.games.vectorized import MatrixFreeForm

MOST_CELLS = 9
_MOST_THREADS = 3
"""The most threads in an evaluation. Each needs an array of values of its own."""


class BoardForm(MatrixFreeForm):
    def __init__(self, board: Board) -> None:
        self._board = board
        of_the_largest = 200.0 if board.is_abrupt else 20.0
        # The information sets are about as many as the orders in which the cells can be tried.
        shrinking = math.factorial(board.cells) / math.factorial(MOST_CELLS)
        self.core_seconds = of_the_largest * shrinking

    @property
    def sequences(self) -> SequenceTrie:
        return self._built[0].sequences

    @property
    def levels(self) -> list[tuple[int, range]]:
        return self._built[1]

    def evaluation_bytes(self) -> int:
        infosets, sequences = count_trie(self._board)
        # An information set has its key, its tried cells, its parent and its first sequence.
        trie = infosets * (keys.key_bytes(self._board) + 2 + 4 + 4) + sequences * 2 * 4
        # The trie is joined from pieces, whose memory stays with the process once they are freed.
        # The plans, and each thread's values, are float64.
        return 2 * trie + 8 * sequences * (1 + _threads())

    def inputs(self, infosets: Array) -> tuple[Array, Array]:
        return keys.decode(self._board, self._built[0].keys.take(infosets, axis=0))

    def immediate_values(self, plans: Array) -> Array:
        board, trie, threads = self._board, self._built[0], _threads()

        def walk(first_opening: int) -> Array:
            values = np.zeros(len(plans))
            for opening in range(first_opening, board.cells, threads):
                add_immediate_values(board, trie, plans, opening, values)
            return values

        return functools.reduce(np.ndarray.__iadd__, threaded_map(walk, range(threads)))

    @functools.cached_property
    def _built(self) -> tuple[Trie, list[tuple[int, range]]]:
        return build_trie(self._board)


def _threads() -> int:
    return min(machine.cores(), _MOST_THREADS)

"""The sequence form of a board of up to nine cells, for an exact best response.

Each player's information sets form a trie of (cell, whether the stone landed).

What a sequence earns against a realization plan is found without walking the histories. The stones
that land, and in an abrupt game the turns that are lost, form a game of perfect information: the
*open game*. Fix a line of it. Each player's failed attempts are then on cells that the opponent
holds, whatever the opponent has tried. So the line's probability is a product of two sums, each
over one player's own sequences that *fit* the line.
"""

import functools
import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from distcfr.base import machine
from distcfr.base.arrays import Array, inlined_kernel, kernel
from distcfr.base.threads import threaded_map
from distcfr.families.phantom import keys
from distcfr.families.phantom.board import Board, members
from distcfr.games.compiled.sequence_form import EMPTY_SEQUENCES, SequenceTrie
from distcfr.games.vectorized import MatrixFreeForm

LANDED, FAILED = 0, 1

MOST_CELLS = 9
_MOST_THREADS = 3
"""The most threads in an evaluation. Each needs an array of values of its own."""

_MOST_FITTING = 2**17
"""A bound on the ways to choose and order failed attempts on a board of nine cells."""


class Trie(NamedTuple):
    sequences: SequenceTrie
    successors: Array
    """[S, 2] the information set after a sequence's attempt has `LANDED` or `FAILED`, or -1."""
    tried: Array
    """[I] the cells that the player has attempted."""
    keys: Array


class _Depth(NamedTuple):
    """A player's information sets after one number of attempts."""

    parents: Array
    """Each information set's parent sequence, counted from the first sequence of the depth before.
    """
    tried: Array
    keys: Array
    goes_on: Array
    """[sequences, 2] whether the player can get to act again after either outcome."""


def build_trie(board: Board) -> tuple[Trie, list[tuple[int, range]]]:
    """Returns the trie, and the player and the range of information sets at each depth."""
    parents, successors = [], [np.full((EMPTY_SEQUENCES, 2), -1, np.int32)]
    tried, all_keys, by_depth = [], [], []
    first_infoset, infosets, sequences = [0], 0, EMPTY_SEQUENCES
    for player in (0, 1):
        first_parent = player
        for group in _depths(board, player):
            by_depth.append((player, range(infosets, infosets := infosets + len(group.keys))))
            parents.append(first_parent + group.parents)
            numbers = infosets - 1 + group.goes_on.cumsum(dtype=np.int32).reshape(-1, 2)
            successors.append(np.where(group.goes_on, numbers, -1))
            tried.append(group.tried)
            all_keys.append(group.keys)
            first_parent, sequences = sequences, sequences + len(group.goes_on)
        first_infoset.append(infosets)

    all_tried = np.concatenate(tried)
    choices = np.concatenate([[EMPTY_SEQUENCES], board.cells - np.bitwise_count(all_tried)])
    numbering = SequenceTrie(
        np.array(first_infoset, np.uint32), choices.cumsum(dtype=np.uint32), np.concatenate(parents)
    )
    return Trie(
        numbering, np.concatenate(successors), all_tried, np.concatenate(all_keys)
    ), by_depth


def count_trie(board: Board) -> tuple[int, int]:
    """Returns the numbers of information sets and of sequences, without listing them."""
    infosets, sequences = 0, EMPTY_SEQUENCES
    for player in (0, 1):
        may_act = _may_act(board, player)
        # The number of information sets with each set of own stones, and of stones found.
        counts = np.zeros(may_act.shape, np.int64)
        counts[0, 0] = 1
        for attempts in range(board.cells):
            own, found = np.nonzero(counts)
            here, counts = counts[own, found], np.zeros_like(counts)
            infosets += int(here.sum())
            sequences += int(here.sum()) * (board.cells - attempts)
            for cell in 1 << np.arange(board.cells):
                untried = (own | found) & cell == 0
                counts[own[untried] | cell, found[untried]] += here[untried]
                if player or attempts:  # The first attempt of the game cannot fail.
                    counts[own[untried], found[untried] | cell] += here[untried]
            counts *= may_act
    return infosets, sequences


def _depths(board: Board, player: int) -> Iterator[_Depth]:
    may_act = _may_act(board, player)
    own, found = np.zeros((2, 1), np.uint16)  # The player's stones, and those that they have hit.
    parents, group_keys = np.zeros(1, np.uint32), np.zeros((1, keys.key_bytes(board)), np.uint8)
    for attempts in itertools.count():
        infosets, cells = np.nonzero(members(~(own | found), board.cells))
        cell = (1 << cells).astype(np.uint16)
        own_after = np.stack([own[infosets] | cell, own[infosets]], axis=1)
        found_after = np.stack([found[infosets], found[infosets] | cell], axis=1)
        goes_on = may_act[own_after, found_after]
        if player == attempts == 0:
            goes_on[:, FAILED] = False
        yield _Depth(parents, own | found, group_keys, goes_on)

        sequences, outcomes = np.nonzero(goes_on)
        if len(sequences) == 0:
            return
        own, found, parents = own_after[goes_on], found_after[goes_on], sequences.astype(np.uint32)
        group_keys = group_keys[infosets[sequences]]
        group_keys[:, attempts] = keys.attempt_bytes(cells[sequences], player ^ outcomes)


def _may_act(board: Board, player: int) -> Array:
    """Returns [2^cells, 2^cells] whether it can be the player's turn, by own and found stones.

    It can if the opponent may hold the right number of stones, and neither player has won.
    """
    sets = np.arange(2**board.cells)
    own, found, sizes = sets[:, None], sets[None, :], np.bitwise_count(sets)
    # In an abrupt game the opponent may have failed on every stone that the player has placed.
    least_opposing = sizes[found if board.is_abrupt else own] + player
    is_possible = np.zeros((len(sets), len(sets)), bool)
    for opposing in np.flatnonzero(~board.wins[1 - player]):
        fits = (own & opposing == 0) & (found & ~opposing == 0) & (own | opposing != sets[-1])
        is_possible |= fits & (least_opposing == sizes[opposing])
    return np.asarray(is_possible & ~board.wins[player][own])


class BoardForm(MatrixFreeForm):
    def __init__(self, board: Board) -> None:
        self._board = board
        of_the_largest = 200.0 if board.is_abrupt else 20.0
        # The information sets are about as many as the orders in which the cells can be tried.
        relative_size = math.factorial(board.cells) / math.factorial(MOST_CELLS)
        self.core_seconds = of_the_largest * relative_size

    @property
    def sequences(self) -> SequenceTrie:
        return self._built[0].sequences

    @property
    def by_depth(self) -> list[tuple[int, range]]:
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


@kernel
def add_immediate_values(
    board: Board, trie: Trie, plan: Array, opening: int, values: Array
) -> None:
    """Adds to `values` [S], for the lines whose first stone is on the cell `opening`.

    It is a depth-first walk. The players take turns, and the move `board.cells` is a lost turn.
    """
    lost_turn, depths = board.cells, 2 * board.cells + 1
    sizes = _set_sizes(board.cells)
    # By depth: the mover's and the opponent's stones, and the mover's possible information sets.
    own, opposing = np.zeros(depths, np.int64), np.zeros(depths, np.int64)
    infosets, num_infosets = np.empty((depths, _MOST_FITTING), np.int32), np.ones(depths, np.int64)
    # By depth: the move, the mover's sequences that fit it, and the sum of their reach.
    moves, reach = np.full(depths, -1), np.zeros(depths)
    fitting, num_fitting = np.empty((depths, _MOST_FITTING), np.int32), np.zeros(depths, np.int64)
    # What those sequences have earned from the endings at this move and the next.
    earned = np.zeros(depths)

    depth, moves[0], infosets[0, 0] = 0, opening - 1, 0
    while depth >= 0:
        if earned[depth] != 0:
            for sequence in fitting[depth, : num_fitting[depth]]:
                values[sequence] += earned[depth]
            earned[depth] = 0
        moves[depth] += 1
        move, taken = moves[depth], own[depth] | opposing[depth]
        if move > (opening if depth == 0 else lost_turn - (not board.is_abrupt)):
            depth -= 1
            continue
        if taken >> move & 1:
            continue

        stone = 0 if move == lost_turn else 1 << move
        attempted = opposing[depth] if move == lost_turn else stone
        possible = infosets[depth, : num_infosets[depth]]
        num_fitting[depth] = _attempts(trie, sizes, possible, attempted, fitting[depth])
        if num_fitting[depth] == 0:
            continue
        reach[depth] = 0
        for sequence in fitting[depth, : num_fitting[depth]]:
            reach[depth] += plan[sequence]

        if board.wins[depth % 2, own[depth] | stone]:
            earned[depth] += reach[depth - 1]
            earned[depth - 1] -= reach[depth]
        elif sizes[taken | stone] < board.cells:
            depth += 1
            own[depth], opposing[depth] = opposing[depth - 1], own[depth - 1] | stone
            if depth == 1:
                infosets[1, 0], count = trie.sequences.first_infoset[1], 1
            else:
                count = num_fitting[depth - 2]
                outcome = FAILED if moves[depth - 2] == lost_turn else LANDED
                for n in range(count):
                    infosets[depth, n] = trie.successors[fitting[depth - 2, n], outcome]
            if not board.is_abrupt:
                count = _add_failures(trie, sizes, opposing[depth], infosets[depth], count)
            moves[depth], num_infosets[depth] = -1, count


@inlined_kernel
def _attempts(trie: Trie, sizes: Array, infosets: Array, cells: int, sequences: Array) -> int:
    """Writes the sequences that attempt one of `cells` at one of `infosets`; returns how many."""
    count = 0
    for infoset in infosets:
        untried = ~np.int64(trie.tried[infoset])
        left = cells & untried
        while left:
            lowest = left & -left
            earlier_actions = sizes[untried & (lowest - 1)]
            sequences[count] = trie.sequences.first_sequence[infoset] + earlier_actions
            count, left = count + 1, left - lowest
    return count


@inlined_kernel
def _add_failures(trie: Trie, sizes: Array, opposing: int, infosets: Array, count: int) -> int:
    """Appends to the first `count` all that follow by failed attempts; returns the new count."""
    start = 0
    while start < count:
        end = count + _attempts(trie, sizes, infosets[start:count], opposing, infosets[count:])
        for n in range(count, end):
            infosets[n] = trie.successors[infosets[n], FAILED]
        start, count = count, end
    return count


@kernel
def _set_sizes(cells: int) -> Array:
    sizes = np.zeros(2**cells, np.int64)
    for cell_set in range(1, len(sizes)):
        sizes[cell_set] = sizes[cell_set >> 1] + (cell_set & 1)
    return sizes

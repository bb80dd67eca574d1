"""What each sequence earns against a realization plan, found without walking the histories.

The stones that land, and in an abrupt game the turns that are lost, form a game of perfect
information: the *open game*. Fix a line of it. Each player's failed attempts are then on cells that
the opponent holds, whatever the opponent has tried. So the line's probability is a product of two
sums, each over one player's own sequences that *fit* the line.
"""

import numpy as np

from distcfr.base.arrays import Array, inlined_kernel, kernel
from distcfr.families.phantom.board import Board
from distcfr.families.phantom.trie import FAILED, LANDED, Trie

_MOST_FITTING = 2**17
"""A bound on the ways to choose and order failed attempts on a board of nine cells."""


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

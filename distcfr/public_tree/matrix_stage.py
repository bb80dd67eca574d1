"""A stage with few hands, in which each terminal node pays a multiple of one of a few matrices."""

import numpy as np

from distcfr.base.arrays import Array, lean_kernel
from distcfr.public_tree.game import SearchStage
from distcfr.public_tree.tree import PublicTree


class MatrixStage(SearchStage):
    def __init__(self, tree: PublicTree, payoffs: Array, matrix_of: Array, amounts: Array) -> None:
        """`payoffs` [M, H, H] are player 0's, by their hand and then player 1's.

        Node n pays `amounts[n]` times the matrix `matrix_of[n]`.
        """
        self.tree, self.num_hands = tree, payoffs.shape[-1]
        # [player, M, the opponent's hand, the player's hand]
        self._payoffs = np.ascontiguousarray([payoffs.swapaxes(1, 2), -payoffs], np.float32)
        self._matrix_of, self._amounts = matrix_of, amounts.astype(np.float32)

    def write_terminal_values(
        self, terminals: Array, rows: Array, player: int, reach: Array, values: Array
    ) -> None:
        payoffs = self._payoffs[player]
        if np.may_share_memory(reach, values):
            reach = reach.copy()
        _multiply(payoffs, self._matrix_of, self._amounts, terminals, rows, reach, values)


@lean_kernel
def _multiply(
    payoffs: Array,
    matrix_of: Array,
    amounts: Array,
    terminals: Array,
    rows: Array,
    reach: Array,
    values: Array,
) -> None:
    num_hands = reach.shape[1]
    for number, node in enumerate(terminals):
        row, matrix = rows[number], matrix_of[node]
        for hand in range(num_hands):
            values[row, hand] = 0
        for other_hand in range(num_hands):
            mass = reach[row, other_hand] * amounts[node]
            if mass != 0:
                for hand in range(num_hands):
                    values[row, hand] += mass * payoffs[matrix, other_hand, hand]

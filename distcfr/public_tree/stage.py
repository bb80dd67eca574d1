"""A game as stages: stretches of public play, with a deal of public cards between them.

A reach [H] has a mass for each of a player's hands. A counterfactual value [H] is what each hand
wins against the opponent's reach. All stages of a game number their nodes alike, so a node that
waits for a deal in one stage is a root of the next.
"""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from distcfr.base.arrays import Array, kernel, lean_kernel
from distcfr.public_tree.tree import DEAL, NodeRange, PublicTree


class Stage(ABC):
    """A stretch of a game in which the players' possible hands stay the same."""

    tree: PublicTree
    """Several nodes may share a child, unless the stage is to be walked without being unrolled."""
    nodes: NodeRange
    """This stage's part of the tree."""
    num_slots: int
    num_hands: int
    terminal_nodes: Array
    deal_nodes: Array
    """The nodes with which the next stage begins. The last stage has none."""
    path: tuple[int, ...] = ()
    """The numbers of the deals that lead here."""

    @abstractmethod
    def write_terminal_values(
        self, terminals: Array, rows: Array, player: int, reach: Array, values: Array
    ) -> None:
        """Writes the player's values at the nodes `terminals`, against the opponent's `reach`.

        Node `terminals[i]` has the row `rows[i]` in both arrays, which may be one and the same.
        """

    @property
    def priors(self) -> Array:
        """[2, H] each player's reach at the game's first node, if this is its first stage."""
        return np.ones((2, self.num_hands), np.float32)

    @property
    def deal_odds(self) -> Array:
        """[D] the probability of each deal that can follow. Deals that are symmetric are one."""
        return np.zeros(0)

    def deal(self, number: int) -> "Deal":
        raise IndexError("No deal follows this stage.")

    def symmetrized(self, values: Array) -> Array:
        """Completes values [..., H] that were summed over one deal of each symmetric set.

        On the deals that were left out, the same values would have gone to symmetric hands.
        """
        return values


class Deal(NamedTuple):
    """The step to a stage that has H' hands, from one that has H."""

    stage: Stage
    origins: Array
    """[H'] the hand that each was before. The cards may rule some out, and tell others apart."""
    shares: Array
    """[H'] float32: each one's share of that hand's reach."""
    scale: float
    """Makes up for the deals that the two players' hands rule out."""

    def reach_after(self, reach: Array) -> Array:
        """From [..., H] to [..., H']."""
        return np.asarray(reach.take(self.origins, axis=-1) * self.shares)

    def add_values_before(self, values: Array, odds: float, sums: Array) -> None:
        """Adds this deal's part of the values before it, from `values` [..., H'] after it.

        `sums` [..., H] must be contiguous.
        """
        by_row = values.reshape(-1, values.shape[-1]), sums.reshape(-1, sums.shape[-1])
        _add_to_origins(self.origins, self.shares, odds * self.scale, *by_row)


class MatrixStage(Stage):
    """For a stage with few hands: each terminal node pays a multiple of one of a few matrices."""

    def __init__(self, tree: PublicTree, payoffs: Array, matrix_of: Array, amounts: Array) -> None:
        """`payoffs` [M, H, H] are player 0's, by their hand and then player 1's.

        Node n pays `amounts[n]` times the matrix `matrix_of[n]`.
        """
        self.tree, self.nodes = tree, NodeRange(0, len(tree.player), 0)
        self.num_slots, self.num_hands = int(tree.slot.max()) + 1, payoffs.shape[-1]
        self.terminal_nodes = np.flatnonzero(tree.player < DEAL)
        after_decisions = np.unique(tree.children[tree.children >= 0])
        self.deal_nodes = after_decisions[tree.player[after_decisions] == DEAL]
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


@kernel
def _add_to_origins(
    origins: Array, shares: Array, weight: float, values: Array, sums: Array
) -> None:
    for row in range(len(values)):
        for hand, origin in enumerate(origins):
            sums[row, origin] += weight * shares[hand] * values[row, hand]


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

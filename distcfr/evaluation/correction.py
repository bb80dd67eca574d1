"""AIVAT's corrections (Burch et al. 2018) on a compiled tree.

A move's correction is the value after it, less the expected value over all moves that might have
been drawn. The correction has mean 0 whatever the values are, so a payoff less all its corrections
is still unbiased.
"""

from collections.abc import Mapping

import numpy as np

from distcfr.base.arrays import Array, kernel
from distcfr.games.compiled.nodes import Nodes
from distcfr.games.compiled.tree import Tree


class AivatCorrection:
    """Adds up the corrections to player 0's payoff over the moves of one game."""

    def __init__(self, tree: Tree, values: Array) -> None:
        self._nodes, self._values, self._node, self.total = tree.nodes, values, 0, 0.0

    def add(self, odds: Mapping[int, float], drawn: int) -> None:
        first = self._nodes.first_child[self._node]
        children = range(first, first + self._nodes.child_count[self._node])
        child_by_action = dict(zip(self._nodes.action[children].tolist(), children, strict=True))
        possible = ((p, child_by_action[action]) for action, p in odds.items() if p)
        self._node = child_by_action[drawn]
        self.total += self._values[self._node] - sum(p * self._values[n] for p, n in possible)


def history_values(tree: Tree, tables: tuple[Array, Array]) -> Array:
    """Returns player 0's value at each node [N], when each seat plays by its own table [I, A]."""
    first, second = (table[tree.infosets_of(seat)] for seat, table in enumerate(tables))
    return _back_up(tree.nodes, np.vstack([first, second]))


@kernel
def _back_up(nodes: Nodes, table: Array) -> Array:
    values = nodes.payoff.astype(np.float64)
    for node in range(len(values) - 1, 0, -1):
        parent = nodes.parent[node]
        infoset = nodes.infoset[parent]
        odds = table[infoset, nodes.action[node]] if infoset >= 0 else nodes.probability[node]
        values[parent] += odds * values[node]
    return values

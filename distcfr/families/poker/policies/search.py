"""ReBeL's policy in limit hold'em with at most one deal, as tables for exact evaluation."""

import numpy as np

from distcfr.base.arrays import Array
from distcfr.families.poker.policies.table import BoardTables, compress
from distcfr.public_tree.game import NO_DEAL
from distcfr.search.policy import SearchPolicy


class HoldemSearchPolicy(SearchPolicy, BoardTables):
    kind = "holdem_search"
    is_quick = False
    decide, table = BoardTables.decide, BoardTables.table

    def _on_board(self, board: int) -> Array:
        betting, (unrolled, reach_sums) = self.holdem.betting, self.playthroughs.average(board)
        if board == NO_DEAL:  # Search has merged the hands that differ only in their suits.
            reach_sums = reach_sums.take(self.holdem.hand_classes[self._index.hands(board)], axis=2)
        nodes = np.flatnonzero(unrolled.tree.player >= 0)
        strategies = compress(unrolled.strategies(reach_sums, nodes))
        table = np.zeros((2, betting.heads, *strategies.shape[1:]), strategies.dtype)
        table[unrolled.tree.player[nodes], betting.head_of(unrolled.state[nodes])] = strategies
        return table

"""A game in which players know the public tree exactly, and of their cards only a bucket."""

from typing import NamedTuple

import numpy as np

from distcfr.base.arrays import Array
from distcfr.public_tree.tree import PublicTree


class AbstractGame(NamedTuple):
    """A table [rows, A] has a row for each bucket at each decision."""

    tree: PublicTree
    round: Array
    """[N]"""
    payoffs: Array
    """[N, outcomes] player 0's at the terminal nodes."""
    first_row: Array
    """[N + 1] where each node's rows begin."""

    @classmethod
    def of(cls, tree: PublicTree, rounds: Array, payoffs: Array, buckets: Array) -> "AbstractGame":
        """`buckets` has their number in each round."""
        rows = np.where(tree.player >= 0, buckets[rounds], 0)
        return cls(tree, rounds, payoffs, np.concatenate([[0], np.cumsum(rows)]))

    @property
    def table_shape(self) -> tuple[int, int]:
        return int(self.first_row[-1]), self.tree.children.shape[1]


class BucketedDeals(NamedTuple):
    buckets: Array
    """[D, player, round]"""
    outcomes: Array
    """[D] which column of the payoffs applies."""

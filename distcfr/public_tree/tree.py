"""A tree of public states: of what both players have seen, whatever their private hands are."""

from typing import NamedTuple

import numpy as np

from distcfr.base.arrays import Array

DEAL = -1
"""The player of a node that waits for public cards. At any lower value the game has ended."""
NO_MOVE = -1


class PublicTree(NamedTuple):
    """One entry for each node. A child comes after its parent, and there may be many roots."""

    player: Array
    """[N] int8: 0, 1, DEAL, or lower at a terminal node."""
    children: Array
    """[N, A] int32, with -1 for an illegal action. Only those of decisions are read."""

    def parents(self) -> Array:
        """Returns [N] each node's parent. A root is its own parent."""
        parents = np.arange(len(self.player))
        nodes, actions = np.nonzero((self.children >= 0) & (self.player >= 0)[:, None])
        parents[self.children[nodes, actions]] = nodes
        return parents

    def roots(self) -> Array:
        return np.flatnonzero(self.parents() == np.arange(len(self.player)))

    def deciding_only(self, where: Array) -> "PublicTree":
        """Returns a copy in which each decision outside the mask `where` [N] is a leaf."""
        is_cut = (self.player >= 0) & ~where
        return self._replace(player=np.where(is_cut, DEAL, self.player).astype(np.int8))


class StageTree(NamedTuple):
    """The tree that all stages after the same number of deals share, whatever their boards are."""

    tree: PublicTree
    states: Array
    """[N] each node's number in the whole game's tree, in ascending order."""
    deal_nodes: Array
    """The nodes that wait for a deal. They are the roots of the next stage, in the same order."""
    moves: Array
    """[2, decisions, A] the node after each player's actions, or NO_MOVE. Files have this order."""

    @property
    def saved_rows(self) -> Array:
        """The rows of a table that a file holds."""
        return self.moves[self.moves != NO_MOVE]  # type: ignore[no-any-return]


class AbstractGame(NamedTuple):
    """A game in which players know the public tree exactly, and of their hands only a bucket.

    A table [rows, A] has a row for each bucket at each decision.
    """

    tree: PublicTree
    round: Array
    """[N] the round of each node."""
    payoffs: Array
    """[N, outcomes] player 0's payoffs at the terminal nodes."""
    first_row: Array
    """[N + 1] where each node's rows begin."""

    @classmethod
    def of(cls, tree: PublicTree, rounds: Array, payoffs: Array, buckets: Array) -> "AbstractGame":
        """Lays out the table's rows, given the number of `buckets` in each round."""
        rows = np.where(tree.player >= 0, buckets[rounds], 0)
        return cls(tree, rounds, payoffs, np.concatenate([[0], np.cumsum(rows)]))

    @property
    def table_shape(self) -> tuple[int, int]:
        return int(self.first_row[-1]), self.tree.children.shape[1]


class BucketedDeals(NamedTuple):
    buckets: Array
    """[D, player, round] each player's bucket in each round of each deal."""
    outcomes: Array
    """[D] which column of `AbstractGame.payoffs` applies to each deal."""

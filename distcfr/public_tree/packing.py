"""Tables with a row for each legal action of both players, and none for the illegal ones.

Where some decisions have many actions and most have two, that more than halves a table.
"""

from typing import NamedTuple

import numpy as np

from distcfr.base.arrays import Array
from distcfr.public_tree.tree import NodeRange, PublicTree

NO_ROW = -1


class Packing(NamedTuple):
    """The kernels take a packed table [rows, 1, H] with this `tree` and these `nodes`."""

    tree: PublicTree
    """A node's legal actions come first, and its slot is the row of the first of them."""
    nodes: NodeRange
    rows: Array
    """[2, slots, A] for each player, decision and action of the tree as it was; or NO_ROW."""

    @classmethod
    def of(cls, tree: PublicTree, nodes: NodeRange, num_slots: int) -> "Packing":
        deciding = nodes.first + np.flatnonzero(tree.player[nodes.first : nodes.stop] >= 0)
        decisions = tree.player[deciding], tree.slot[deciding] - nodes.first_slot
        is_legal = np.zeros((2, num_slots, tree.children.shape[1]), bool)
        is_legal[decisions] = tree.children[deciding] >= 0
        rows_before = is_legal.cumsum().reshape(is_legal.shape) - is_legal
        first_rows = np.zeros_like(tree.slot)
        first_rows[deciding] = rows_before[:, :, 0][decisions]
        packed = PublicTree(tree.player, legal_children_first(tree), first_rows)
        return cls(packed, nodes._replace(first_slot=0), np.where(is_legal, rows_before, NO_ROW))

    @property
    def num_rows(self) -> int:
        return int(self.rows.max()) + 1

    def pack(self, table: Array) -> Array:
        """From [2, slots, A, H]."""
        return np.asarray(table[self.rows != NO_ROW][:, None])


def legal_children_first(tree: PublicTree) -> Array:
    """[N, A] each node's children in their order, and then -1 for the illegal actions."""
    order = np.argsort(tree.children < 0, axis=1, kind="stable")
    return np.take_along_axis(tree.children, order, axis=1)

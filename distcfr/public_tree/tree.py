"""A tree of public states: of what both players have seen, whatever their private hands are."""

from typing import NamedTuple

from distcfr.base.arrays import Array

DEAL = -1
"""The player of a node that waits for public cards. At any lower value the game has ended."""


class PublicTree(NamedTuple):
    """One entry for each node. A child comes after its parent."""

    player: Array
    """[N] 0, 1, DEAL, or lower at a terminal node."""
    children: Array
    """[N, A] -1 for an illegal action."""
    slot: Array
    """[N] at a decision, its row in the acting player's strategy, regrets and other tables."""


class NodeRange(NamedTuple):
    """The nodes from `first` up to `stop`, for which tables have the slots from `first_slot` on."""

    first: int
    stop: int
    first_slot: int

"""The histories of a game as flat arrays."""

from typing import NamedTuple

from distcfr.base.arrays import Array

# These are OpenSpiel's own player numbers for chance and terminal nodes.
CHANCE = -1
TERMINAL = -4


class Nodes(NamedTuple):
    """One entry per history, [N]. The root is node 0, and a child comes after its parent."""

    player: Array
    """The acting player: 0, 1, CHANCE or TERMINAL."""
    infoset: Array
    """The number of the information set, or -1 where no player acts."""
    first_child: Array
    """Children are adjacent, in the order of their actions."""
    child_count: Array
    parent: Array
    action: Array
    """The action that leads here."""
    probability: Array
    """The probability of that action if chance took it, and otherwise 1."""
    payoff: Array
    """(u0 - u1) / 2, which is player 0's payoff in a zero-sum game; 0 where play goes on."""

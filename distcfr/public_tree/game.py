"""What search needs to know of a game, besides its stages."""

from typing import NamedTuple, Protocol

from distcfr.base.arrays import Array
from distcfr.public_tree.stage import Stage

NO_DEAL = -1


class PublicInfoset(NamedTuple):
    """An information set, as a path through the public tree and a private hand."""

    moves: list[int]
    """Both players', as columns of the tree's children. Legal ones are in OpenSpiel's order."""
    hand: int
    """In the opening stage."""
    deal: int = NO_DEAL
    dealt_hand: int = -1
    """In the stage after `deal`."""


class Searchable(Protocol):
    """A stage that starts at node 0, with what a value network needs to know of it.

    Search calls a node of a stage's tree a public state, to tell it from a node of a subgame.
    """

    @property
    def opening(self) -> Stage: ...

    prior: Array
    """[H] the probability of each hand, for either player."""
    features: Array
    """[states, F] what a network is told about each of the opening's public states."""
    stakes: Array
    """[states] about the size of the values there."""


class PublicGame(Searchable, Protocol):
    """A whole game, in which at most one deal follows the opening stage."""

    depth: int | None
    """How many actions deep a subgame should be; None for as far as the deal."""

    def locate(self, history: list[int], player: int) -> PublicInfoset:
        """The player's information set after a history in OpenSpiel."""

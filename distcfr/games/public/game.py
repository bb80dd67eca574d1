"""What search needs from a game.

A reach [H] is a mass for each of a player's hands, chance's share included. A value [H] is what
each hand wins against the opponent's reach, so their product adds up to an expected payoff.
"""

from typing import NamedTuple, Protocol

import numpy as np

from distcfr.base.arrays import Array, kernel
from distcfr.games.public_tree import PublicTree

DEAL = -1
"""The player of a state that waits for public cards. Anything lower has ended the game."""


class Stage(Protocol):
    """A stretch of the game in which the players' possible hands stay the same."""

    @property
    def tree(self) -> PublicTree:
        """Its public states. Several may have the same child."""

    def score(self, ends: Array, player: int, reach: Array) -> Array:
        """[E, H] `player`'s values at these final states, against the opponent's reach there."""


class MatrixStage(NamedTuple):
    """For few hands: each final state pays a multiple of one matrix."""

    tree: PublicTree
    matrices: Array
    """[2, M, H, H] by player, then the opponent's hand, then the player's."""
    matrix: Array
    """[states] which one pays."""
    amount: Array

    @classmethod
    def of(cls, tree: PublicTree, payoffs: Array, matrix: Array, amount: Array) -> "MatrixStage":
        """`payoffs` [M, H, H] are player 0's, by their hand and then player 1's."""
        both = np.ascontiguousarray([payoffs.transpose(0, 2, 1), -payoffs], np.float32)
        return cls(tree, both, matrix, amount.astype(np.float32))

    def score(self, ends: Array, player: int, reach: Array) -> Array:
        return _products(self.matrices[player], self.matrix, self.amount, ends, reach)


class Deal(NamedTuple):
    """The stage that follows some public cards, which may tell apart hands that were alike."""

    stage: Stage
    origins: Array
    """[H'] the opening's hand that each was."""
    shares: Array
    """[H'] each one's share of that hand's reach."""
    scale: float
    """Makes up for the deals that two hands rule out."""

    def lift(self, reach: Array) -> Array:
        """[..., H] to [..., H']."""
        return np.asarray(reach.take(self.origins, axis=-1) * self.shares)

    def lower(self, values: Array, hands: int) -> Array:
        """[..., H'] to [..., H]: over all deals, the mean is the value before the deal."""
        rows = (values * (self.scale * self.shares)).reshape(-1, len(self.origins))
        sums = np.array([np.bincount(self.origins, row, hands) for row in rows])
        return sums.reshape(*values.shape[:-1], hands)


class Place(NamedTuple):
    """An information set."""

    moves: list[int]
    """Both players', as columns of the tree's children. Legal ones are in OpenSpiel's order."""
    hand: int
    deal: int = -1
    dealt_hand: int = -1


class PublicGame(Protocol):
    """An opening, which starts in state 0, and perhaps one deal with a stage after it."""

    opening: Stage
    prior: Array
    """[H] either player's reach at the start."""
    features: Array
    """[states, F] what a network is told about each of the opening's states."""
    stakes: Array
    """[states] about the size of the values there."""
    deal_odds: Array
    """[D] the probability of each distinct deal; empty if there is none."""
    depth: int | None
    """How many actions deep a subgame should be; None for as far as the deal."""

    def deal(self, number: int) -> Deal: ...

    def locate(self, history: list[int], player: int) -> Place:
        """Where `player` is after a history in OpenSpiel."""


@kernel
def _products(matrices: Array, matrix: Array, amount: Array, ends: Array, reach: Array) -> Array:
    values = np.zeros_like(reach)
    for row, state in enumerate(ends):
        for theirs in range(reach.shape[1]):
            mass = reach[row, theirs] * amount[state]
            if mass != 0:
                for mine in range(reach.shape[1]):
                    values[row, mine] += mass * matrices[matrix[state], theirs, mine]
    return values

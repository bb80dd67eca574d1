"""A game as search sees it: one board at a time, on which it solves many subgames together."""

from abc import ABC, abstractmethod
from typing import NamedTuple, Protocol

import numpy as np

from distcfr.base.arrays import Array, kernel
from distcfr.public_tree.tree import PublicTree

NO_DEAL = -1


class SearchStage(ABC):
    """The play on one board. All of a game's stages number their public states alike."""

    tree: PublicTree
    """Several states may share a child, because search unrolls its subgames."""
    num_hands: int

    @abstractmethod
    def write_terminal_values(
        self, terminals: Array, rows: Array, player: int, reach: Array, values: Array
    ) -> None:
        """Writes the player's values at the states `terminals`, against the opponent's `reach`.

        State `terminals[i]` has the row `rows[i]` in both arrays, which may be one and the same.
        """

    @property
    def deal_odds(self) -> Array:
        """[D] the probability of each deal that can follow. Deals that are symmetric are one."""
        return np.zeros(0)

    def deal(self, number: int) -> "SearchDeal":
        raise IndexError("No deal follows this stage.")


class SearchDeal(NamedTuple):
    """The step to a stage that has H' hands, from one that has H."""

    stage: SearchStage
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


class PublicInfoset(NamedTuple):
    """An information set, as a path through the public tree and a private hand."""

    moves: list[int]
    """Both players' moves, as columns of the tree's children.

    The legal moves are in OpenSpiel's order.
    """
    hand: int
    """The index of the private hand in the opening stage."""
    deal: int = NO_DEAL
    dealt_hand: int = -1
    """The index of the private hand in the stage that follows `deal`."""


class Searchable(Protocol):
    """A stage that starts at node 0, with what a value network needs to know of it.

    Search calls a node of a stage's tree a public state, to tell it from a node of a subgame.
    """

    @property
    def opening(self) -> SearchStage: ...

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


@kernel
def _add_to_origins(
    origins: Array, shares: Array, weight: float, values: Array, sums: Array
) -> None:
    for row in range(len(values)):
        for hand, origin in enumerate(origins):
            sums[row, origin] += weight * shares[hand] * values[row, hand]

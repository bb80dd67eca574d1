"""A game's public tree as ReBeL searches it, one stage and one board at a time.

A node of a stage's tree is called a *state*, to tell it from a node of a subgame. A stage has
columns for only the H hands that its board leaves possible. Values are counterfactual: a hand's
payoffs are summed over the opponent's belief, with 0 for the hands that cannot be held beside it.
"""

import functools
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from distcfr.algorithms.rebel.gadget import Gadget
from distcfr.base.arrays import Array
from distcfr.base.devices import Device, DeviceArray
from distcfr.public_tree.tree import PublicTree

_NO_DEALS = "This game deals no public cards."


Cards = tuple[int, ...]


class PublicHistory(NamedTuple):
    moves: tuple[float, ...]
    """Both players' moves, as the numbers that `SearchStage.action_of` takes."""
    cards: Cards = ()
    """The public cards, in the order of their deal."""


class Infoset(NamedTuple):
    history: PublicHistory
    player: int
    hand: int
    """The player's private hand, as its number among all hands of the game."""


class PayoffMatrices(NamedTuple):
    """A stage's payoffs in the form that suits a GPU: each is a multiple of one of M matrices."""

    matrices: DeviceArray
    """[M, H, H] player 0's payoffs, by player 0's hand and then by player 1's."""
    matrix_of: Array
    """[states] the matrix of each terminal state."""
    amounts: Array
    """[states] the multiple of that matrix."""


class Deals(NamedTuple):
    """A sample of the deals that can follow B states."""

    stages: list["SearchStage"]
    """The next stage on each board. All of them have the same tree."""
    odds: list[float]
    """The relative weight of each board."""
    roots: Array
    """[B] the state of that tree which follows each of the states."""


ValuesAfterDeal = Callable[["SearchStage", Array, DeviceArray], DeviceArray]
"""Maps a stage, states [B] and their beliefs to the values [B, 2, H], not divided by the stakes."""


class SearchStage(ABC):
    """The play on one board, up to the next deal.

    The methods from `after` on are for games with deals, and those from `unblocked` on for games
    that are searched round by round.
    """

    tree: PublicTree
    """Several states may share a child, because search unrolls its subgames."""
    features: Array
    """[states, F] what a network is told about each state."""
    stakes: Array
    """[states] about the size of the values at each state. Networks give values in these units."""
    prior: Array
    """[H] the belief about a player whose strategy never comes to a state."""
    hands: Array
    """[H] the number of each column's hand among all hands of the game."""
    round = 0
    """How many deals came before this stage."""

    @property
    def num_hands(self) -> int:
        return len(self.hands)

    @property
    def ranges(self) -> Array:
        """[2, H] both players' beliefs before any move."""
        return np.stack([self.prior, self.prior])

    @functools.cached_property
    def columns(self) -> Array:
        """The column of each of the game's hands. It is meaningless for one that is ruled out."""
        return np.arange(self.num_hands)

    @functools.cached_property
    def classes(self) -> Array:
        """[H] each hand's class, numbered from 0. The hands of a class are equal by symmetry."""
        return np.arange(self.num_hands)

    @abstractmethod
    def write_terminal_values(
        self, terminals: Array, rows: Array, player: int, reach: Array, values: Array
    ) -> None:
        """Writes the player's values at the states `terminals`, against the opponent's `reach`.

        State `terminals[i]` has the row `rows[i]` in both arrays, which are on the host.
        """

    @abstractmethod
    def payoff_matrices(self, device: Device) -> PayoffMatrices:
        """Returns the payoffs from which a GPU computes the same terminal values."""

    def action_of(self, state: int, move: float) -> int | None:
        """Returns a move's column in the tree's children, or None if the tree lacks that move."""
        return int(move)

    def with_move(self, state: int, move: float) -> "SearchStage":
        """Returns the stage from `state` on, with `move` as one more action of its root."""
        raise NotImplementedError("The tree of this game has every move.")

    def after(self, states: Array, cards: Cards) -> tuple["SearchStage", Array]:
        """Returns the next stage on the board `cards`, and its state after each of `states`."""
        raise NotImplementedError(_NO_DEALS)

    def sampled_deals(self, states: Array, count: int, rng: np.random.Generator) -> Deals:
        """Draws up to `count` of the boards that can come next, or fewer if each costs much."""
        raise NotImplementedError(_NO_DEALS)

    def values_before_deal(
        self, states: Array, beliefs: DeviceArray, deals: Deals, values_after: ValuesAfterDeal
    ) -> DeviceArray:
        """Estimates the values [B, 2, H] of `states` from the values after `deals`."""
        raise NotImplementedError(_NO_DEALS)

    def unblocked(self, reach: Array) -> Array:
        """Returns [..., H] the part of an opponent's `reach` that can be held beside each hand."""
        raise NotImplementedError(_NO_DEALS)

    def last_round_plans(
        self, states: Array, beliefs: DeviceArray, steps: int, gadget: Gadget | None = None
    ) -> DeviceArray:
        """Solves the last round from each of `states` [B], on the device of `beliefs` [B, 2, H].

        It needs no network. It returns the average realization plans [2, N, H] of the subgames as
        `unroll` lays them out. A `gadget` works only on the host.
        """
        raise NotImplementedError(_NO_DEALS)

    def last_round_values(
        self, states: Array, beliefs: DeviceArray, plans: DeviceArray
    ) -> DeviceArray:
        """Returns the values [B, 2, H] at `states`, given their `last_round_plans`."""
        raise NotImplementedError(_NO_DEALS)

"""What ReBeL needs of a game: its public tree, one stage and one board at a time.

A node of a stage's tree is called a *state*, to tell it from a node of a subgame. A stage has
columns for only the H hands that its board leaves possible. Values are counterfactual: a hand's
payoffs are summed over the opponent's belief, with 0 for the hands that cannot be held beside it.
"""

import functools
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pyspiel

from distcfr.base.arrays import Array
from distcfr.base.devices import Device, DeviceArray
from distcfr.public_tree.tree import PublicTree

if TYPE_CHECKING:  # These modules import PyTorch.
    from distcfr.algorithms.rebel.networks import ValueModel
    from distcfr.algorithms.rebel.settings import SearchSettings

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


ValuesAfterDeal = Callable[["SearchStage", Array, Array], Array]
"""Maps a stage, states [B] and their beliefs to the values [B, 2, H], not divided by the stakes."""


class SearchStage(ABC):
    """The play on one board, up to the next deal. Its last methods are for games with deals."""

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
        """Draws up to `count` of the boards that can come next."""
        raise NotImplementedError(_NO_DEALS)

    def values_before_deal(
        self, states: Array, beliefs: Array, deals: Deals, values_after: ValuesAfterDeal
    ) -> Array:
        """Estimates the values [B, 2, H] of `states` from the values after `deals`."""
        raise NotImplementedError(_NO_DEALS)

    def last_round_plans(self, state: int, beliefs: Array, steps: int, device: Device) -> Array:
        """Solves the last round from `state` for each of `beliefs` [B, 2, H], with no network.

        It returns the average realization plans [B, 2, N, H], for the nodes in breadth-first order.
        Only a game that is searched round by round needs this method and the next.
        """
        raise NotImplementedError(_NO_DEALS)

    def last_round_values(self, state: int, beliefs: Array, plans: Array) -> Array:
        """Returns the values [B, 2, H] at `state`, given its `last_round_plans`."""
        raise NotImplementedError(_NO_DEALS)


class SearchGame(ABC):
    """A whole game, in the form that one kind of value network searches."""

    opening: SearchStage
    """The first stage. The game begins at its state 0."""
    board_sizes: tuple[int, ...] = (0,)
    """The number of public cards in each stage."""
    depth: int | None = None
    """How many actions deep a subgame should be. None means as far as the next deal."""
    has_many_boards = False
    """This is true if solving a subgame on every board of the first deal takes long."""
    by_rounds = False
    """This is true if the game is searched round by round, with a network for every stage.

    Such searches are few and costly. So self-play takes many examples from each, the last round has
    a faster solver, and the policy mixes a few fixed playthroughs. Otherwise the network knows only
    the opening, and what follows a deal is solved to the end.
    """

    @property
    def rounds(self) -> int:
        return len(self.board_sizes)

    @abstractmethod
    def locate(self, history: list[int], player: int) -> Infoset:
        """Returns the player's information set after a history in OpenSpiel."""

    def infoset(self, state: pyspiel.State) -> Infoset:
        """Returns the information set of the player who is to act."""
        return self.locate(state.history(), state.current_player())

    def actions(self, state: pyspiel.State, stage: SearchStage, public_state: int) -> list[int]:
        """Returns OpenSpiel's action for each child of `public_state`, where `state` now is."""
        return list(state.legal_actions())

    def symmetric_board(self, cards: Cards) -> tuple[Cards, Array]:
        """Returns the board that stands for all that are symmetric to `cards`.

        The array has the hand that each of the game's hands becomes on that board.
        """
        return cards, np.arange(self.opening.num_hands)

    def varied_opening(self, settings: "SearchSettings", rng: np.random.Generator) -> SearchStage:
        """Returns the first stage of one game of self-play, which may vary the rules at random."""
        return self.opening

    def value_model(self, width: int, depth: int) -> "ValueModel":
        """Returns the network of a game that is searched round by round."""
        raise NotImplementedError("This game is searched with a perceptron on its opening.")

    def defaults(self) -> dict[str, Any]:
        """Returns the default settings of a game that is searched round by round."""
        return {}

    def unused_settings(self) -> dict[str, str]:
        """Maps each setting that `varied_opening` does not read to what it would need."""
        return {}

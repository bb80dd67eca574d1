"""What ReBeL needs of a whole game, and the interface through which a family offers that."""

from abc import ABC, abstractmethod
from typing import TYPE_CHECKING, Any

import numpy as np
import pyspiel

from distcfr.algorithms.rebel.stage import Cards, Infoset, SearchStage
from distcfr.base.arrays import Array
from distcfr.games.family import FamilyPart

if TYPE_CHECKING:  # These modules import PyTorch.
    from distcfr.algorithms.rebel.networks import ValueModel
    from distcfr.algorithms.rebel.settings import SearchSettings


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
    boards_in_a_walk = 1
    """For about this many boards and seats at a time, an exact walk needs a round's searches."""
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


class Searchable(FamilyPart, ABC):
    """What a family offers for a game that ReBeL can search."""

    search_policy_kind = "search"
    """The kind of policy that ReBeL saves for this game, as a key of `Family.policy_kinds`."""

    @abstractmethod
    def search_networks(self) -> tuple[str, ...]:
        """Returns the kinds of value network with which ReBeL can search, the default first."""

    @abstractmethod
    def search_game(self, network_kind: str) -> SearchGame:
        """Returns the game in the form that one of `search_networks` searches."""

"""Describes a game to the person in one seat, without revealing what is hidden from them."""

from typing import NamedTuple, TypedDict

import numpy as np
import pyspiel

from distcfr.games.observations import has_observations


class Sizes(NamedTuple):
    """A range of consecutive legal actions, from which a person chooses by giving an amount."""

    actions: range
    least_amount: int
    """The amount of the first action. Each later action's amount is one more."""
    verb: str

    @property
    def most_amount(self) -> int:
        return self.least_amount + len(self.actions) - 1


class Scene(NamedTuple):
    """A card table as the person sees it. In each pair, the person or seat 0 is first."""

    hands: tuple[list[str], list[str]]
    """Each player's cards. A card that lies face down is the empty string."""
    board: list[str]
    stakes: tuple[float, float]
    behind: tuple[float, float] | None
    """The chips that each player has left, or None if the stacks are unlimited."""


class Step(TypedDict):
    """A move of a player or of chance, in a list of moves."""

    name: str
    round: str
    """The name of the round that the step belongs to, or "" in a game without rounds."""


class Grid(NamedTuple):
    """A board of cells, row by row. The action that plays on a cell is the cell's number."""

    columns: int
    has_hexagons: bool
    """If this is true, each row lies half a cell to the right of the row above it."""
    marks: list[str]
    """The mark on each cell, or the empty string if it is empty as far as the viewer knows."""
    refused: list[int]
    """The cells that the viewer has tried, and found taken."""
    caption: str


class Narrator:
    """Describes a game with OpenSpiel's own strings. A family may override that."""

    moves_are_public = False
    """This is true if the person may be told what the other player did."""

    def new_state(
        self, game: pyspiel.Game, is_on_engine: bool, rng: np.random.Generator
    ) -> pyspiel.State:
        """Returns the initial state of a game between a person and a policy.

        A policy that `is_on_engine` may be able to answer more moves than the game itself has.
        """
        return game.new_initial_state()

    def listed_actions(self, state: pyspiel.State) -> list[int]:
        """Returns the actions to list for the person.

        Together with `sizes`, they cover all legal actions.
        """
        return sorted(state.legal_actions())

    def sizes(self, state: pyspiel.State) -> Sizes | None:
        return None

    def scene(self, state: pyspiel.State, seat: int | None) -> Scene | None:
        """Returns the card table as one seat sees it, or for None with every card face up."""
        return None

    def grid(self, state: pyspiel.State, seat: int | None) -> Grid | None:
        """Returns the board as one seat knows it. For None, and at the end, it is shown whole."""
        return None

    def round(self, state: pyspiel.State) -> str:
        """Returns the name of the round that the next move belongs to, if the game has rounds."""
        return ""

    def tone(self, state: pyspiel.State, action: int) -> str | float | None:
        """Returns what decides the action's colour on the page, if the game's actions have one."""
        return None

    def chance_prompt(self, state: pyspiel.State) -> str:
        """Asks a person who explores the game to make chance's move."""
        return "Choose what chance does"

    def view(self, state: pyspiel.State, seat: int) -> str:
        """Describes what the person knows when they are to act."""
        game_type = state.get_game().get_type()
        is_preferred = game_type.provides_information_state_tensor or not has_observations(
            state.get_game()
        )
        if game_type.provides_information_state_string and is_preferred:
            return str(state.information_state_string(seat)).rstrip()
        if game_type.provides_observation_string:
            return str(state.observation_string(seat)).rstrip()
        return " ".join(f"{value:g}" for value in state.observation_tensor(seat))

    def move(self, state: pyspiel.State, action: int) -> str:
        """Describes a move of a player or of chance."""
        return str(state.action_to_string(state.current_player(), action))

    def step(self, state: pyspiel.State, action: int) -> Step:
        return Step(name=self.move(state, action), round=self.round(state))

    def ending(self, state: pyspiel.State, seat: int) -> str:
        """Describes what is revealed when the game is over."""
        return str(state).rstrip()

    def winnings(self, state: pyspiel.State, seat: int) -> float:
        """Returns a seat's payoff at the end, less half of the constant that both add up to."""
        returns = state.returns()
        return float(returns[seat] - returns[1 - seat]) / 2

"""A game in words, for the person in one seat. It must not tell them what is hidden from them."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pyspiel

from distcfr.games.observed.observer import has_observations

if TYPE_CHECKING:
    from distcfr.policies.base import SavedPolicy


class Sizes(NamedTuple):
    """Legal actions in a row, of which a person names one by an amount."""

    actions: range
    least_amount: int
    """That of the first. Each of the others is one more."""
    verb: str

    @property
    def most_amount(self) -> int:
        return self.least_amount + len(self.actions) - 1


class Scene(NamedTuple):
    """A card table, as the person sees it. Pairs have the person first."""

    hands: tuple[list[str], list[str]]
    """A card that lies face down is the empty string."""
    board: list[str]
    stakes: tuple[float, float]
    behind: tuple[float, float] | None
    """The chips that are left, where there is an end to them."""


class Narrator:
    """Uses OpenSpiel's own strings. A family can do better."""

    moves_are_public = False
    """Whether the person may be told what the other player did."""

    def new_state(self, policy: "SavedPolicy", rng: np.random.Generator) -> pyspiel.State:
        """The start of a game between a person and the policy."""
        return policy.game.new_initial_state()

    def listed_actions(self, state: pyspiel.State) -> list[int]:
        """Those that the person is shown. With `sizes`, they are all that are legal."""
        return sorted(state.legal_actions())

    def sizes(self, state: pyspiel.State) -> Sizes | None:
        return None

    def scene(self, state: pyspiel.State, seat: int) -> Scene | None:
        return None

    def view(self, state: pyspiel.State, seat: int) -> str:
        """What the person knows at their turn."""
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
        """A player's, or chance's."""
        return str(state.action_to_string(state.current_player(), action))

    def ending(self, state: pyspiel.State, seat: int) -> str:
        """What is revealed when the game is over."""
        return str(state).rstrip()

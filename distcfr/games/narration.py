"""A game in words, for the person in one seat. It must not tell them what is hidden from them."""

import pyspiel

from distcfr.games.observed.observer import has_observations


class Narrator:
    """Uses OpenSpiel's own strings. A family can do better."""

    moves_are_public = False
    """Whether the person may be told what the other player did."""

    def view(self, state: pyspiel.State, seat: int) -> str:
        """What the person knows at their turn."""
        game_type = state.get_game().get_type()
        has_states = game_type.provides_information_state_tensor or not has_observations(state.get_game())
        if has_states:
            return str(state.information_state_string(seat)).rstrip()
        if game_type.provides_observation_string:
            return str(state.observation_string(seat)).rstrip()
        return " ".join(f"{value:g}" for value in state.observation_tensor(seat))

    def move(self, state: pyspiel.State, action: int) -> str:
        return str(state.action_to_string(state.current_player(), action))

    def ending(self, state: pyspiel.State, seat: int) -> str:
        """What is revealed when the game is over."""
        return str(state).rstrip()

"""Reads what a player sees now, from whichever of a tensor and a string the game has."""

import pyspiel

from distcfr.games.muting import muted_openspiel
from distcfr.games.tensors import Reader, observation_reader, opening_of, read_nothing


def has_observations(game: pyspiel.Game) -> bool:
    game_type = game.get_type()
    return bool(game_type.provides_observation_string or game_type.provides_observation_tensor)


def observation_size(game: pyspiel.Game) -> int:
    """Returns the length of the observation tensor, or 0 if the game has none."""
    return game.observation_tensor_size() if game.get_type().provides_observation_tensor else 0


class Observer:
    def __init__(self, game: pyspiel.Game) -> None:
        self.size = observation_size(game)
        self._has_text = game.get_type().provides_observation_string
        with muted_openspiel():
            deals = (state for state in opening_of(game) if state.is_chance_node())
            self._sees_deals = all(map(self._answers_at, deals))
            self.tensors: Reader = (
                observation_reader(game, self.can_look_at) if self.size else read_nothing
            )

    def can_look_at(self, state: pyspiel.State) -> bool:
        """Returns whether the state has observations. Some games have none at chance nodes."""
        return not state.is_terminal() and (self._sees_deals or not state.is_chance_node())

    def text(self, state: pyspiel.State, player: int) -> str:
        return str(state.observation_string(player)) if self._has_text else ""

    def _answers_at(self, state: pyspiel.State) -> bool:
        try:
            self.text(state, 1)
            if self.size:
                state.observation_tensor(1)
        except Exception:  # A game in Python may raise anything.
            return False
        return True

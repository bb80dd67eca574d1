"""Reads what a player sees now, from whichever of a tensor and a string the game has."""

import threading
from typing import Any

import numpy as np
import pyspiel
from open_spiel.python.observation import make_observation

from distcfr.games.chance import possible_actions
from distcfr.games.muting import muted_openspiel

_MOVES_TRIED = 60


def has_observations(game: pyspiel.Game) -> bool:
    game_type = game.get_type()
    return bool(game_type.provides_observation_string or game_type.provides_observation_tensor)


def observation_size(game: pyspiel.Game) -> int:
    """0 if it has no tensor."""
    return game.observation_tensor_size() if game.get_type().provides_observation_tensor else 0


class Observer:
    def __init__(self, game: pyspiel.Game) -> None:
        self.size = observation_size(game)
        self._has_text = game.get_type().provides_observation_string
        self._buffered: Any = None
        self._buffer_lock = threading.Lock()
        with muted_openspiel():
            opening = _opening_states(game)
            self._sees_deals = all(self._answers_at(s) for s in opening if s.is_chance_node())
            if self.size:
                self._buffered = self._buffer_that_agrees(game, opening)

    def can_look_at(self, state: pyspiel.State) -> bool:
        """Some games have no observations while chance is to move."""
        return not state.is_terminal() and (self._sees_deals or not state.is_chance_node())

    def tensor(self, state: pyspiel.State, player: int) -> bytes:
        """As raw float32 values."""
        if self._buffered is not None:
            with self._buffer_lock:
                self._buffered.set_from(state, player)
                return bytes(self._buffered.tensor.tobytes())
        values = state.observation_tensor(player) if self.size else []
        return np.array(values, np.float32).tobytes()

    def text(self, state: pyspiel.State, player: int) -> str:
        return str(state.observation_string(player)) if self._has_text else ""

    def _answers_at(self, state: pyspiel.State) -> bool:
        try:
            self.text(state, 1)
            self.tensor(state, 1)
        except Exception:  # Whatever a game in Python raises.
            return False
        return True

    def _buffer_that_agrees(self, game: pyspiel.Game, states: list[pyspiel.State]) -> Any:
        """OpenSpiel's observer, which is far faster than a list, if it says the same; else None."""
        try:
            buffered = make_observation(game)
        except (pyspiel.SpielError, AttributeError, TypeError, ValueError):
            return None
        if getattr(buffered, "tensor", None) is None:
            return None
        for state in filter(self.can_look_at, states):
            listed = self.tensor(state, 1)
            buffered.set_from(state, 1)
            if buffered.tensor.tobytes() != listed:
                return None
        return buffered


def _opening_states(game: pyspiel.Game) -> list[pyspiel.State]:
    """The first states of one game, before its end."""
    states: list[pyspiel.State] = []
    state = game.new_initial_state()
    while not state.is_terminal() and len(states) < _MOVES_TRIED:
        states.append(state)
        state = state.child(possible_actions(state)[-1])
    return states

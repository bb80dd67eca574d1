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
        self.size, self._has_text = (
            observation_size(game),
            game.get_type().provides_observation_string,
        )
        self._buffered: Any = None
        self._buffer_lock, self._sees_deals = threading.Lock(), True
        with muted_openspiel():
            self._buffered = self._tried(game)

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

    def _tried(self, game: pyspiel.Game) -> Any:
        """OpenSpiel's observer, which is far faster than a list, if it says the same in a game."""
        try:
            buffered = make_observation(game) if self.size else None
        except (pyspiel.SpielError, AttributeError, TypeError, ValueError):
            buffered = None
        state = game.new_initial_state()
        while not state.is_terminal() and state.move_number() < _MOVES_TRIED:
            try:
                _, listed = self.text(state, 1), self.tensor(state, 1)
            except Exception:  # Whatever a game in Python raises.
                if not state.is_chance_node():
                    raise
                self._sees_deals = False
            else:
                buffered = buffered if _agrees(buffered, state, listed) else None
            state.apply_action(possible_actions(state)[-1])
        return buffered


def _agrees(observer: Any, state: pyspiel.State, listed: bytes) -> bool:
    if getattr(observer, "tensor", None) is None:
        return False
    observer.set_from(state, 1)
    return bool(observer.tensor.tobytes() == listed)

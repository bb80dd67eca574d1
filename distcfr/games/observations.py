"""Exact information states for games that give their players only observations.

A player's information state is the sequence of their own observations and actions so far. An
observation is recorded whenever the player is to act, and otherwise only when it changes. Recording
one after every move would reveal how many hidden moves there have been.

Networks read a summary of fixed size instead, which `summaries.py` makes.
"""

import hashlib
from typing import NamedTuple

import pyspiel

from distcfr.games.console import muted_openspiel
from distcfr.games.tensors import Reader, observation_reader, opening_of, read_nothing


def has_observations(game: pyspiel.Game) -> bool:
    game_type = game.get_type()
    return bool(game_type.provides_observation_string or game_type.provides_observation_tensor)


def observation_size(game: pyspiel.Game) -> int:
    """Returns the length of the observation tensor, or 0 if the game has none."""
    return game.observation_tensor_size() if game.get_type().provides_observation_tensor else 0


class Observer:
    """Reads what a player sees now, from whichever of a tensor and a string the game has."""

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


class _Sequence(NamedTuple):
    text: str = ""
    tensors: bytes = b""
    """A hash of the recorded observation tensors, which may tell more than the strings."""
    last: tuple[str, bytes] | None = None


class Sequences(NamedTuple):
    """Both players' sequences of observations and actions, up to some state."""

    first: _Sequence = _Sequence()
    second: _Sequence = _Sequence()

    def arrived_at(self, state: pyspiel.State, observer: Observer) -> "Sequences":
        if not observer.can_look_at(state):
            return self
        return Sequences(*(_looked(own, state, seat, observer) for seat, own in enumerate(self)))

    def after(self, player: int, action: int) -> "Sequences":
        """Adds an action to the sequence of the player who took it.

        A player learns of chance's and the opponent's moves only through observations.
        """
        taken = f"[took {action}]\n"
        return Sequences(
            *(
                own._replace(text=own.text + taken * (seat == player))
                for seat, own in enumerate(self)
            )
        )

    def name(self, player: int) -> str:
        return f"{self[player].text}#{self[player].tensors.hex()}"


def replayed(state: pyspiel.State, observer: Observer) -> Sequences:
    earlier, sequences = state.get_game().new_initial_state(), Sequences()
    for action in state.history():
        sequences = sequences.arrived_at(earlier, observer).after(earlier.current_player(), action)
        earlier.apply_action(action)
    return sequences.arrived_at(earlier, observer)


def _looked(own: _Sequence, state: pyspiel.State, seat: int, observer: Observer) -> _Sequence:
    text, tensor = seen = observer.text(state, seat), observer.tensors([state], [seat])[0]
    is_to_act = state.current_player() == seat
    if seen == own.last and not is_to_act:
        return own
    # A player also learns from which actions are legal.
    choice = f" [may take {' '.join(map(str, sorted(state.legal_actions())))}]" if is_to_act else ""
    digest = hashlib.blake2b(own.tensors + tensor, digest_size=8).digest()
    return _Sequence(f"{own.text}{text}{choice}\n", digest, seen)

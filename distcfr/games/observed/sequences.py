"""A player's own observations and actions so far, as an information state.

An observation is recorded whenever the player is to act, and otherwise only when it changes.
Recording one after every move would reveal how many hidden moves there have been.
"""

import hashlib
from typing import NamedTuple

import pyspiel

from distcfr.games.observed.observer import Observer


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

"""What a network sees of an information set."""

import hashlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import pyspiel
from open_spiel.python.observation import make_observation

from distcfr.base.arrays import Array

MAX_TENSOR_SIZE = 100_000
FINGERPRINT_BITS = 64

Reader = Callable[[pyspiel.State, int], bytes]


@dataclass(frozen=True)
class Encoding:
    """The information-state tensor, a fingerprint of the information-state string, or both."""

    tensor_size: int
    """0 where the game has no tensor that can be used."""
    fingerprint: bool = False
    """Tells information sets apart where the tensor does not. It does not generalise."""

    @classmethod
    def tensor_of(cls, game: pyspiel.Game) -> "Encoding":
        provided = game.get_type().provides_information_state_tensor
        size = game.information_state_tensor_size() if provided else 0
        return cls(size if 0 < size <= MAX_TENSOR_SIZE else 0)

    @property
    def size(self) -> int:
        return self.tensor_size + FINGERPRINT_BITS * self.fingerprint

    def reader(self, game: pyspiel.Game) -> Reader:
        """A function from a state and a player to `size` raw float32 values, for `features`."""
        read_tensor = _tensor_reader(game) if self.tensor_size else lambda state, player: b""
        if not self.fingerprint:
            return read_tensor
        return lambda state, player: (
            read_tensor(state, player) + fingerprint(state.information_state_string(player))
        )

    def features(self, raw: Sequence[bytes]) -> Array:
        """[B, F] float32 inputs. Large values such as chip counts enter by their logarithm."""
        values = np.frombuffer(bytearray().join(raw), np.float32).reshape(len(raw), self.size)
        if values.size and (values.max() > 1 or values.min() < -1):
            large = np.abs(values) > 1
            values[large] = np.sign(values[large]) * (1 + np.log(np.abs(values[large])))
        return values


def fingerprint(information_state: str) -> bytes:
    """The bits of a hash as raw float32 values of ±1/2."""
    digest = hashlib.blake2b(information_state.encode(), digest_size=FINGERPRINT_BITS // 8).digest()
    return bytes((np.unpackbits(np.frombuffer(digest, np.uint8)) - np.float32(0.5)).tobytes())


def _tensor_reader(game: pyspiel.Game) -> Reader:
    def through_list(state: pyspiel.State, player: int) -> bytes:
        return np.array(state.information_state_tensor(player), np.float32).tobytes()

    # An observer writes into a buffer, which is several times faster than a Python list.
    observer = make_observation(game, pyspiel.IIGObservationType(perfect_recall=True))
    tensor = getattr(observer, "tensor", None)
    if tensor is None or tensor.dtype != np.float32:
        return through_list
    observe = observer.set_from

    def through_observer(state: pyspiel.State, player: int) -> bytes:
        observe(state, player)
        return bytes(observer.tensor)

    state = game.new_initial_state()
    while not state.is_terminal() and state.move_number() < 50:
        player = state.current_player()
        if player >= 0 and through_observer(state, player) != through_list(state, player):
            return through_list
        state.apply_action(state.legal_actions()[-1])
    return through_observer

"""The encoding of an information set as a network's inputs."""

import hashlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import pyspiel

from distcfr.base.arrays import Array
from distcfr.games.observations import observation_size
from distcfr.games.summaries import MOST_ACTION_FEATURES, Replayer, Summaries
from distcfr.games.tensors import Reader, information_state_reader, read_nothing

MAX_TENSOR_SIZE = 100_000
FINGERPRINT_BITS = 64
_DECAY = 0.7
_MOST_FEATURES_OF_A_CHEAP_TRACE = 64

NameOf = Callable[[pyspiel.State, int], str]
"""A function that returns a player's information-state string at a state."""


@dataclass(frozen=True)
class Encoding:
    """Describes a network's inputs: a tensor, a fingerprint of the information state, or both.

    The tensor is OpenSpiel's information-state tensor, or else a summary of observations. A
    fingerprint is the bits of a hash of the information-state string.
    """

    tensor_size: int
    """The length of the tensor, or 0 if the game has no tensor that can be used."""
    fingerprint: bool = False
    """If this is true, a fingerprint tells apart information sets that the tensor does not.

    A network cannot generalise from a fingerprint.
    """
    recall: tuple[float, ...] | None = None
    """The decay of each trace if the tensor is a summary of observations, and otherwise None."""

    def __post_init__(self) -> None:
        if self.recall is not None:  # A value read from a file is a list.
            object.__setattr__(self, "recall", tuple(self.recall))

    @classmethod
    def tensor_of(cls, game: pyspiel.Game) -> "Encoding":
        provided = game.get_type().provides_information_state_tensor
        size = game.information_state_tensor_size() if provided else 0
        return cls(size if 0 < size <= MAX_TENSOR_SIZE else 0)

    @classmethod
    def observations_of(
        cls, game: pyspiel.Game, recall: Sequence[float] | None = None
    ) -> "Encoding":
        """Returns the encoding by summaries. Without `recall`, it has decays that suit the game."""
        recall = _default_recall(game) if recall is None else recall
        present = observation_size(game)
        size = present + len(recall) * _trace_features(game)
        return cls(size, recall=tuple(recall)) if present and size <= MAX_TENSOR_SIZE else cls(0)

    @property
    def size(self) -> int:
        return self.tensor_size + FINGERPRINT_BITS * self.fingerprint

    @property
    def is_summary(self) -> bool:
        return self.recall is not None

    def fits(self, game: pyspiel.Game) -> bool:
        own = (
            Encoding.observations_of(game, self.recall)
            if self.is_summary
            else Encoding.tensor_of(game)
        )
        return own.tensor_size == self.tensor_size

    def blank_summaries(self, game: pyspiel.Game, count: int) -> Summaries:
        sizes = observation_size(game), _action_features(game)
        return Summaries.blank(count, *sizes, self.recall or ())

    def reader(self, game: pyspiel.Game, name_of: NameOf) -> Reader:
        """Returns a reader of raw rows with `size` values each, which `features` takes."""
        read_tensors: Reader = read_nothing
        if self.is_summary:
            read_tensors = Replayer(game, self.blank_summaries(game, 2)).read
        elif self.tensor_size:
            read_tensors = information_state_reader(game)
        if not self.fingerprint:
            return read_tensors
        return lambda states, players: [
            tensor + fingerprint(name_of(state, player))
            for tensor, state, player in zip(
                read_tensors(states, players), states, players, strict=True
            )
        ]

    def features(self, raw: Sequence[bytes]) -> Array:
        """Converts raw rows to a network's inputs [B, F] float32."""
        values = np.frombuffer(bytearray().join(raw), np.float32).reshape(len(raw), self.size)
        return features_of(values)


def features_of(tensors: Array) -> Array:
    """Scales tensors for a network.

    A value beyond ±1, such as a chip count, is compressed by its logarithm.
    """
    if tensors.size == 0 or (tensors.max() <= 1 and tensors.min() >= -1):
        return tensors
    features, large = tensors.copy(), np.abs(tensors) > 1
    features[large] = np.sign(tensors[large]) * (1 + np.log(np.abs(tensors[large])).clip(max=30))
    return features


def fingerprint(information_state: str) -> bytes:
    """Returns the bits of the string's hash, as raw float32 values of ±1/2."""
    digest = hashlib.blake2b(information_state.encode(), digest_size=FINGERPRINT_BITS // 8).digest()
    return bytes((np.unpackbits(np.frombuffer(digest, np.uint8)) - np.float32(0.5)).tobytes())


def _default_recall(game: pyspiel.Game) -> tuple[float, ...]:
    if game.get_type().information == pyspiel.GameType.Information.PERFECT_INFORMATION:
        return ()
    is_cheap = _trace_features(game) <= _MOST_FEATURES_OF_A_CHEAP_TRACE
    return (_DECAY, -_DECAY) if is_cheap else (_DECAY,)


def _trace_features(game: pyspiel.Game) -> int:
    return observation_size(game) + _action_features(game)


def _action_features(game: pyspiel.Game) -> int:
    return int(min(game.num_distinct_actions(), MOST_ACTION_FEATURES))

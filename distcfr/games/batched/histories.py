"""Keys and features of whole histories, for the back ends that use OpenSpiel's tensors."""

import numpy as np

from distcfr.base.arrays import Array
from distcfr.games.batched.interface import Level, View
from distcfr.games.batched.move_encoding import MoveEncoding


class MarkedHistories:
    """A `HistoryView` that adds the moves so far to the acting player's information set.

    A key is the information set's key, two bytes for the player, and the `MoveEncoding`'s bits.

    A level's states hold those bits as their `marks`.
    """

    def __init__(self, game: View, move_encoding: MoveEncoding) -> None:
        self.num_actions = game.num_actions
        self.num_features = game.num_features + 1 + move_encoding.size
        self.mark_bytes = 2 * -(-move_encoding.size // 16)
        self.key_bytes = game.key_bytes + 2 + self.mark_bytes
        self._game, self._move_encoding = game, move_encoding

    def keys(self, level: Level) -> Array:
        players = level.players.view(np.uint8)[:, None]
        return np.concatenate([level.keys, players, players, level.states.marks], axis=1)

    def infosets(self, keys: Array) -> tuple[Array, Array]:
        split = self._game.key_bytes
        return keys[:, split].astype(np.int8), np.ascontiguousarray(keys[:, :split])

    def decode(self, keys: Array) -> tuple[Array, Array]:
        players, infosets = self.infosets(keys)
        features, legal = self._game.decode(infosets)
        marks = np.unpackbits(keys[:, -self.mark_bytes :], axis=1, count=self._move_encoding.size)
        return np.concatenate([features, players[:, None], marks], axis=1, dtype=np.float32), legal


def flip_marks(marks: Array, rows: Array, features: Array) -> None:
    marks[rows, features >> 3] ^= (128 >> (features & 7)).astype(np.uint8)


def extend_hash(histories: Array, actions: Array) -> Array:
    """Returns the rolling hashes `histories`, each extended by one action."""
    return np.asarray((histories * 1_000_003 + actions + 1) % (2**31 - 1))

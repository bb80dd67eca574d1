"""Keys and features of whole histories, for the back ends that use OpenSpiel's tensors."""

from typing import NamedTuple

import numpy as np
import pyspiel

from distcfr.base.arrays import Array, Numbers, kernel
from distcfr.games.batched.interface import Level, View

_MOST_FEATURES = 1021
"""A prime, so that moves which have to share features are spread over them."""


class MoveEncoding(NamedTuple):
    """One feature for each player move and action, then one for each chance move and outcome.

    The encoding is built from the moves themselves, so it includes a pending simultaneous move,
    which both players' tensors together can lack. A move flips its feature, in case two moves have
    to share one.
    """

    actions: int
    outcomes: int
    first_deal: int
    size: int

    @classmethod
    def of(cls, game: pyspiel.Game) -> "MoveEncoding":
        actions, outcomes = game.num_distinct_actions(), game.max_chance_outcomes()
        first_deal = game.max_game_length() * actions
        size = first_deal + game.max_chance_nodes_in_history() * outcomes
        return cls(actions, outcomes, first_deal, max(1, min(size, _MOST_FEATURES)))


@kernel
def turn_feature(move_encoding: MoveEncoding, turn: int, action: Numbers) -> Numbers:
    """Returns the feature for `action` as the players' move number `turn`, counted from 0."""
    return (turn * move_encoding.actions + action) % move_encoding.size


@kernel
def deal_feature(move_encoding: MoveEncoding, deal: Numbers, outcome: Numbers) -> Numbers:
    """Returns the feature for `outcome` as chance's move number `deal`, counted from 0."""
    return (move_encoding.first_deal + deal * move_encoding.outcomes + outcome) % move_encoding.size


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

"""The joint state, which is a critic's input. It is derived from the episodes, in any game.

A joint state is the acting player's information set, with the other's latest one and the action
that they took there. No decision so far depended on anything else, so it is a Markov state.
"""

from dataclasses import dataclass

import numpy as np

from distcfr.base.arrays import Array, kernel
from distcfr.games.batched.interface import BatchedGame
from distcfr.sampling.steps import Episodes

_ACTION_BYTES = 4
_NO_ACTION = -1


@dataclass(frozen=True)
class JointStates:
    """A `View` of the keys of `joint_keys`."""

    game: BatchedGame

    @property
    def num_actions(self) -> int:
        return self.game.num_actions

    @property
    def num_features(self) -> int:
        return 2 * self.game.num_features + self.game.num_actions

    @property
    def key_bytes(self) -> int:
        return 2 * self.game.key_bytes + _ACTION_BYTES

    def decode(self, keys: Array) -> tuple[Array, Array]:
        own_keys, other_keys = np.split(keys[:, :-_ACTION_BYTES], 2, axis=1)
        actions = _as_numbers(keys[:, -_ACTION_BYTES:])
        own, legal = self._decode_infosets(own_keys)
        other, _ = self._decode_infosets(other_keys)
        other[actions == _NO_ACTION] = 0
        taken = actions[:, None] == np.arange(self.num_actions)
        return np.concatenate([own, other, taken], axis=1, dtype=np.float32), legal

    def _decode_infosets(self, keys: Array) -> tuple[Array, Array]:
        is_numbered = self.game.first_infoset is not None
        return self.game.decode(_as_numbers(keys) if is_numbered else np.ascontiguousarray(keys))


def joint_keys(episodes: Episodes) -> Array:
    """Returns the joint state of each decision, as bytes [D, ...]."""
    decisions, successors = episodes.decisions, episodes.successors
    keys = _as_bytes(decisions.keys) if decisions.keys.ndim == 1 else decisions.keys
    latest = _others_latest(decisions.players, successors.following)
    has_acted = latest >= 0
    actions = np.where(has_acted, successors.actions[latest], _NO_ACTION)
    other_keys = keys.take(np.where(has_acted, latest, np.arange(len(keys))), axis=0)
    return np.concatenate([keys, other_keys, _as_bytes(actions)], axis=1)


def _as_bytes(numbers: Array) -> Array:
    return numbers.astype(np.int32)[:, None].view(np.uint8)


def _as_numbers(rows: Array) -> Array:
    return np.ascontiguousarray(rows).view(np.int32)[:, 0]


@kernel
def _others_latest(players: Array, following: Array) -> Array:
    """Returns [D] the row of the other player's last decision before each one, or -1."""
    latest = np.full(len(players), -1, np.int32)
    for row, after in enumerate(following):
        if after >= 0:
            latest[after] = latest[row] if players[after] == players[row] else row
    return latest

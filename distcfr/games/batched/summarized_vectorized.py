"""Wraps a `VectorizedGame` so that networks read summaries of observations.

The keys still hold whole information-state tensors, from which the summaries are computed.
"""

import numpy as np

from distcfr.base.arrays import Array
from distcfr.base.keys import KeyPacking
from distcfr.games.batched.interface import BatchedGame, Level, UniformDraws
from distcfr.games.encoding import Encoding, features_of
from distcfr.games.rules import Rules


def summary_features(rules: Rules, encoding: Encoding, tensors: Array) -> Array:
    """Returns the summary features for the information-state tensors of a vectorized game."""
    vectorized, everyone = rules.family.vectorized, np.arange(len(tensors))
    assert vectorized is not None
    summaries = encoding.blank_summaries(rules.game, len(tensors))
    for earlier in vectorized.earlier_decisions(tensors):
        summaries.observe(earlier.rows, vectorized.observations(earlier.tensors))
        summaries.act(earlier.rows, earlier.actions)
    summaries.observe(everyone, vectorized.observations(tensors))
    return features_of(summaries.values(everyone))


class SummarizedVectorizedGame:
    first_infoset: tuple[int, int, int] | None = None
    key_packing: KeyPacking | None = None

    def __init__(self, rules: Rules, encoding: Encoding, game: BatchedGame) -> None:
        self._rules, self._encoding, self._game = rules, encoding, game
        self.num_features, self.num_actions = encoding.size, game.num_actions
        self.key_bytes, self.history_view = game.key_bytes, game.history_view
        self.holds_gil, self.allows_bfloat16 = game.holds_gil, game.allows_bfloat16

    def start(self, count: int, uniforms: UniformDraws) -> Level:
        return self._game.start(count, uniforms)

    def step(self, level: Level, parents: Array, actions: Array, uniforms: UniformDraws) -> Level:
        return self._game.step(level, parents, actions, uniforms)

    def decode(self, keys: Array) -> tuple[Array, Array]:
        tensors, legal = self._game.decode(keys)
        return summary_features(self._rules, self._encoding, tensors), legal

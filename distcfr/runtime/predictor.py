"""Turns broadcast weights into the strategies that traversals follow."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from distcfr.algorithms.protocol import Strategy
from distcfr.base.arrays import Array
from distcfr.games.batched import BatchedGame, Level
from distcfr.memory.merged import number_keys
from distcfr.networks.architecture import Architecture
from distcfr.networks.mlp import predict
from distcfr.sampling.descent import Profile


class Weights(NamedTuple):
    version: int
    """Changes whenever the values do."""
    values: Array


Broadcast = Mapping[str, Weights]


class Predictor:
    def __init__(self, game: BatchedGame, architecture: Architecture) -> None:
        self.game = game
        self.weights: Broadcast = {}
        self._architecture = architecture
        size = game.first_infoset[2] if game.first_infoset else 0
        self._table = np.zeros((size, game.num_actions), np.float32)
        self._tabulated: list[object] = [None, None]

    def profile(self, strategies: tuple[Strategy, Strategy]) -> Profile:
        first = self.game.first_infoset
        if first is None:
            return lambda level: self._ask_networks(strategies, level)
        # Numbered information sets are evaluated once for each set of weights, and then looked up.
        for player, strategy in enumerate(strategies):
            source = (strategy, [self.weights[name].version for name in strategy.networks])
            if self._tabulated[player] != source:
                keys = np.arange(first[player], first[player + 1])
                self._table[keys] = self._evaluate(strategy, keys)
                self._tabulated[player] = source
        return lambda level: self._table.take(level.keys, axis=0)

    def _ask_networks(self, strategies: tuple[Strategy, Strategy], level: Level) -> Array:
        probabilities = np.empty(level.legal.shape, np.float32)
        for player, strategy in enumerate(strategies):
            rows = np.flatnonzero(level.players == player)
            if len(rows):
                # Early in a game most traversals share a few information sets.
                copy_of, keys = number_keys(level.keys.take(rows, axis=0))
                probabilities[rows] = self._evaluate(strategy, keys).take(copy_of, axis=0)
        return probabilities

    def _evaluate(self, strategy: Strategy, keys: Array) -> Array:
        features, legal = self.game.decode(keys)
        networks = (self.weights[name].values for name in strategy.networks)
        return strategy([predict(self._architecture, w, features) for w in networks], legal)

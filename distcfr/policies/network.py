"""The policy of two average-strategy networks."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pyspiel

from distcfr.base.arrays import Array
from distcfr.games.compiled.tree import Tree
from distcfr.games.rules import Rules
from distcfr.networks.inference import predict
from distcfr.policies.network_base import NeuralPolicy
from distcfr.sampling.strategies import softmax


class NetworkPolicy(NeuralPolicy):
    kind = "network"
    decides_in_batches = True

    def __init__(
        self, rules: Rules, encoding: dict[str, Any], architecture: dict[str, Any], weights: Array
    ) -> None:
        """`weights` is [2, P]: each player's network, whose outputs are logits."""
        super().__init__(rules, encoding, architecture)
        self._weights = self._checked(self._architecture, weights).astype(np.float64)

    def decide(self, state: pyspiel.State, player: int, actions: list[int]) -> Array:
        return self.strategy(player, *self._inputs([state], player))[0, actions]

    def decide_all(self, states: Sequence[pyspiel.State], player: int) -> list[dict[int, float]]:
        features, legal = self._inputs(states, player)
        rows = zip(self.strategy(player, features, legal), map(np.flatnonzero, legal), strict=True)
        return [dict(zip(own.tolist(), row[own].tolist(), strict=True)) for row, own in rows]

    def table(self, tree: Tree) -> Array:
        by_player = enumerate(self._tree_inputs(tree))
        return np.concatenate([self.strategy(player, *inputs) for player, inputs in by_player])

    def at_tensors(self, player: int, tensors: Array, legal: Array) -> Array:
        return self.strategy(player, self._features(tensors), legal)

    def contents(self) -> dict[str, Any]:
        return self._form | {"weights": self._weights.astype(np.float32)}

    def strategy(self, player: int, features: Array, legal: Array) -> Array:
        return softmax(predict(self._architecture, self._weights[player], features), legal)

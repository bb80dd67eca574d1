"""The exact average of the strategies of stored regret networks (SD-CFR, Steinberger 2019).

    average(I, a) = Σ_t w_t · own_reach_t(I) · σ_t(I, a)  /  Σ_t w_t · own_reach_t(I)

The average is uniform where no network reaches I.
"""

from functools import partial
from typing import Any

import numpy as np
import pyspiel

from distcfr.base.arrays import Array
from distcfr.games.compiled.sequence_form import (
    normalise,
    realization_plans,
    to_sequences,
    to_table,
)
from distcfr.games.compiled.tree import Tree
from distcfr.games.rules import Rules
from distcfr.networks.inference import predict
from distcfr.policies.base import BatchStrategy
from distcfr.policies.network_base import NeuralPolicy
from distcfr.sampling.strategies import regret_matching

_CACHED_VALUES = 4_000_000
_NETWORKS_AT_ONCE = 32


class MixturePolicy(NeuralPolicy):
    kind = "mixture"

    def __init__(
        self,
        rules: Rules,
        encoding: dict[str, Any],
        architecture: dict[str, Any],
        weights: Array,
        shares: Array,
        best_if_none_positive: bool,
    ) -> None:
        """`weights` [T, 2, P] are both regret networks after each iteration, and `shares` [T] are
        the iterations' weights w.
        """
        super().__init__(rules, encoding, architecture)
        self._weights = self._checked(self._architecture, weights)
        self._shares = shares
        self._best_if_none_positive = best_if_none_positive
        # A cache, because each decision needs the strategies at the earlier ones again, and each of
        # those costs T network calls.
        self._recent: dict[tuple[int, str], Array] = {}

    def decide(self, state: pyspiel.State, player: int, actions: list[int]) -> Array:
        reach, earlier = self._shares.copy(), self.game.new_initial_state()
        for action in state.history():
            if earlier.current_player() == player:
                reach *= self._strategies_at(earlier, player)[:, action]
            earlier.apply_action(action)
        mass = reach @ self._strategies_at(state, player)[:, actions]
        return np.asarray(mass / mass.sum()) if mass.any() else np.full(len(mass), 1 / len(mass))

    def table(self, tree: Tree) -> Array:
        inputs = self._tree_inputs(tree)
        total = np.zeros(tree.sequences.size)
        for share, networks in zip(self._shares, self._weights, strict=True):
            table = np.concatenate([self._strategy(networks[p], *inputs[p]) for p in (0, 1)])
            total += share * realization_plans(tree.sequences, to_sequences(table, tree.legal))
        return to_table(normalise(tree.sequences, total), tree.legal)

    def at_tensors(self, player: int, tensors: Array, legal: Array) -> Array:
        vectorized = self.rules.family.vectorized
        # Only a vectorized game can recover the player's earlier decisions from a tensor.
        if vectorized is None:
            return super().at_tensors(player, tensors, legal)
        past, mass = list(vectorized.earlier_decisions(tensors)), np.zeros(legal.shape)
        for share, strategy in self.components():
            reach = np.full(len(tensors), share)
            for earlier in past:
                played = strategy(player, earlier.tensors, earlier.legal)
                reach[earlier.rows] *= played[np.arange(len(played)), earlier.actions]
            mass += reach[:, None] * strategy(player, tensors, legal)
        mass = np.where(mass.any(axis=1, keepdims=True), mass, legal)
        return np.asarray(mass / mass.sum(axis=1, keepdims=True))

    def components(self) -> list[tuple[float, BatchStrategy]]:
        pairs = zip(self._shares / self._shares.sum(), self._weights, strict=True)
        return [(share, partial(self._iterate_at, networks)) for share, networks in pairs]

    def contents(self) -> dict[str, Any]:
        return self._form | {
            "weights": self._weights,
            "shares": self._shares,
            "best_if_none_positive": self._best_if_none_positive,
        }

    def _iterate_at(self, networks: Array, player: int, tensors: Array, legal: Array) -> Array:
        return self._strategy(networks[player], self._features(tensors), legal)

    def _strategies_at(self, state: pyspiel.State, player: int) -> Array:
        """Returns every stored network's strategy at the state, [T, A]."""
        is_named = not (self.encoding.is_summary or self.rules.goes_by_observations)
        key = player, state.information_state_string(player) if is_named else state.history_str()
        if key not in self._recent:
            if len(self._recent) * len(self._shares) * self._architecture.outputs > _CACHED_VALUES:
                self._recent.clear()
            features, legal = self._inputs([state], player)
            starts = range(0, len(self._weights), _NETWORKS_AT_ONCE)
            stacks = (self._weights[start : start + _NETWORKS_AT_ONCE, player] for start in starts)
            self._recent[key] = np.concatenate([self._strategy(w, features, legal) for w in stacks])
        return self._recent[key]

    def _strategy(self, weights: Array, features: Array, legal: Array) -> Array:
        """Returns strategies [B, A] of one network at B information sets, or B networks at one."""
        regrets = predict(self._architecture, weights.astype(np.float64), features)
        regrets = regrets.reshape(-1, self._architecture.outputs)
        legal = np.broadcast_to(legal, regrets.shape).copy()
        return regret_matching(regrets, legal, self._best_if_none_positive)

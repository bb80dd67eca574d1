"""Policies that consist of networks."""

from collections.abc import Sequence
from functools import cached_property, partial
from typing import Any

import numpy as np
import pyspiel

from distcfr.base.arrays import Array
from distcfr.base.errors import InputError
from distcfr.games.batched.summarized_vectorized import summary_features
from distcfr.games.compiled.sequence_form import (
    normalise,
    realization_plans,
    to_sequences,
    to_table,
)
from distcfr.games.compiled.tree import Tree
from distcfr.games.encoding import Encoding, features_of
from distcfr.games.game import open_quietly
from distcfr.games.rules import Rules
from distcfr.games.summaries import GAMES_FOLLOWED
from distcfr.networks.architecture import Architecture
from distcfr.networks.inference import predict
from distcfr.networks.registry import NETWORKS, PERCEPTRON, MakeModule, network_kind
from distcfr.policies.base import BatchStrategy, SavedPolicy, require_distinct_tensors
from distcfr.sampling.strategies import regret_matching, softmax

_CACHED_VALUES = 4_000_000
_NETWORKS_AT_ONCE = 32


class PolicyOfNetworks(SavedPolicy):
    """The base class of all policies that consist of networks, whichever game they play."""

    network_kind: str

    def __reduce__(self) -> tuple[Any, ...]:
        """Pickles a user's network too, because a worker has neither its name nor its file."""
        rebuild, arguments = super().__reduce__()
        make = NETWORKS.find(self.network_kind)
        return _rebuild_with_network, (self.network_kind, make, rebuild, arguments)

    def _checked(self, architecture: Architecture, weights: Array) -> Array:
        """Returns the weights if they fit the architecture. Only a user's network can fail this."""
        if weights.shape[-1] != architecture.num_weights:
            raise InputError(
                f"The policy's networks have {weights.shape[-1]:,} weights, and the network "
                f"'{self.network_kind}' has {architecture.num_weights:,}. Its code has changed "
                "since the policy was trained."
            )
        return weights


def _rebuild_with_network(
    kind: str, make: MakeModule | None, rebuild: Any, arguments: tuple[Any, ...]
) -> Any:
    if make is not None:
        NETWORKS.receive(kind, make)
    return rebuild(*arguments)


class NeuralPolicy(PolicyOfNetworks):
    """The base class of the policies whose networks read OpenSpiel's tensors.

    The networks run in float64, so that one state and a whole table agree.
    """

    def __init__(
        self, rules: Rules, encoding: dict[str, Any], architecture: dict[str, Any]
    ) -> None:
        super().__init__(rules)
        self._form = {"encoding": encoding, "architecture": architecture}
        self.encoding = Encoding(**encoding)
        self.network_kind = architecture.get("kind", PERCEPTRON)
        sizes = (architecture[name] for name in ("inputs", "outputs", "width", "depth"))
        self._architecture = network_kind(self.network_kind)(*sizes)
        self._check(self.encoding.fits(rules.game))
        self._check(rules.game.num_distinct_actions() == self._architecture.outputs)
        self._read = self.encoding.reader(rules.game, rules.information_state)
        if self.encoding.is_summary:
            self.games_at_once = GAMES_FOLLOWED // 2

    def _inputs(self, states: Sequence[pyspiel.State], player: int) -> tuple[Array, Array]:
        """Returns the features [B, F] and the legal actions [B, A]."""
        legal = np.zeros((len(states), self._architecture.outputs), bool)
        for row, state in zip(legal, states, strict=True):
            row[state.legal_actions()] = True
        if (tree := self._tree_of_summaries) is not None:
            keys = [(player, state.information_state_string(player)) for state in states]
            return tree.features[[tree.infoset_numbers[key] for key in keys]], legal
        return self.encoding.features(self._read(states, [player] * len(states))), legal

    @cached_property
    def _tree_of_summaries(self) -> Tree | None:
        """The compiled game, if networks read observations in place of its information states.

        Observations can tell apart the histories of an information set, such as the orders of two
        private draws. So the networks read one summary for the whole set, as in exact evaluation.
        """
        information = self.game.get_type().information
        hides_nothing = information == pyspiel.GameType.Information.PERFECT_INFORMATION
        if hides_nothing or not self.encoding.is_summary or self.rules.goes_by_observations:
            return None
        tree = open_quietly(self.rules).tree
        return None if tree is None else tree.read_by(self.encoding, self.rules.game, self._read)

    def _features(self, tensors: Array) -> Array:
        require_distinct_tensors(self.rules, self.encoding)
        if not self.encoding.is_summary:
            return features_of(tensors)
        if self.rules.family.vectorized is None:
            raise InputError("This policy reads observations. Use action_probabilities.")
        return summary_features(self.rules, self.encoding, tensors)

    def _tree_inputs(self, tree: Tree) -> list[tuple[Array, Array]]:
        """Returns each player's features and legal actions at all their information sets."""
        if self.encoding.is_summary and tree.encoding != self.encoding:
            tree = tree.read_by(self.encoding, self.rules.game, self._read)
        self._check(tree.encoding == self.encoding)
        return [(tree.features[rows], tree.legal[rows]) for rows in map(tree.infosets_of, (0, 1))]

    def _check(self, matches: bool) -> None:
        if not matches:
            raise InputError(
                f"The policy's networks do not fit {self.rules.name}: the game's features or "
                "actions have changed since it was trained."
            )


class NetworkPolicy(NeuralPolicy):
    """The policy of two average-strategy networks."""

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


class MixturePolicy(NeuralPolicy):
    """The exact average of the strategies of stored regret networks (SD-CFR, Steinberger 2019).

        average(I, a) = Σ_t w_t · own_reach_t(I) · σ_t(I, a)  /  Σ_t w_t · own_reach_t(I)

    The average is uniform where no network reaches I.
    """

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

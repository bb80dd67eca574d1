"""Chooses a neural run's back end, and implements those whose networks read OpenSpiel's tensors."""

import dataclasses
from typing import Any

from distcfr.algorithms.parts.backend_protocol import Backend, EngineBackends
from distcfr.algorithms.parts.settings import NeuralSettings
from distcfr.base.arrays import Array
from distcfr.games.batched.interface import BatchedGame
from distcfr.games.families import engine_backends
from distcfr.games.game import Game
from distcfr.networks.architecture import Architecture
from distcfr.networks.registry import PERCEPTRON, network_kind
from distcfr.networks.settings import NetworkSettings
from distcfr.policies.base import SavedPolicy
from distcfr.policies.networks import MixturePolicy, NetworkPolicy


def backend_of(game: Game, settings: NeuralSettings) -> Backend:
    if settings.backend not in engine_backends():
        return _TensorBackend(game, settings.backend, settings.network)
    game.require_engine(settings.backend)
    return EngineBackends.required_of(game.rules.family).backend(game.rules, settings)


@dataclasses.dataclass(frozen=True)
class _TensorBackend(Backend):
    """Plays on the compiled tree, on OpenSpiel's states, or on a family's vectorized game.

    The networks and the policies are the same for all three.
    """

    game: Game
    name: str
    network: NetworkSettings

    def batched(self) -> BatchedGame:
        if self.name == "replica":
            return self.game.on_vectorized_game()
        self.game.check_features()
        return self.game.on_tree() if self.name == "tree" else self.game.on_states()

    def architecture(self) -> Architecture:
        self.game.warn_of_inputs()
        return network_kind(self.network.kind)(*self._sizes().values())

    def softmax_policy(self, weights: Array) -> SavedPolicy:
        return NetworkPolicy(self.game.rules, *self._records(), weights)

    def matching_policy(
        self, weights: Array, shares: Array, best_if_none_positive: bool
    ) -> SavedPolicy:
        rules = self.game.rules
        return MixturePolicy(rules, *self._records(), weights, shares, best_if_none_positive)

    def _sizes(self) -> dict[str, int]:
        return {
            "inputs": self.game.encoding.size,
            "outputs": self.game.rules.game.num_distinct_actions(),
            "width": self.network.width,
            "depth": self.network.depth,
        }

    def _records(self) -> tuple[dict[str, Any], dict[str, Any]]:
        """Returns the encoding and the architecture as a policy file holds them."""
        kind = {} if self.network.kind == PERCEPTRON else {"kind": self.network.kind}
        return dataclasses.asdict(self.game.encoding), {**self._sizes(), **kind}

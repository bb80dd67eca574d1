"""How a neural run plays hold'em, and which networks and policies it gets."""

from distcfr.algorithms.parts.backend_protocol import Backend
from distcfr.algorithms.parts.settings import NeuralSettings
from distcfr.base.arrays import Array
from distcfr.families.poker.engine.batched import BatchedHoldem
from distcfr.families.poker.engine.inputs import Form, Inputs
from distcfr.families.poker.engine.range_sampling import RangeHoldem
from distcfr.families.poker.networks import holdem_architecture
from distcfr.families.poker.policies.networks import HoldemMixturePolicy, HoldemNetworkPolicy
from distcfr.families.poker.rules.holdem import Holdem
from distcfr.games.batched.interface import BatchedGame
from distcfr.games.rules import Rules
from distcfr.networks.architecture import Architecture
from distcfr.policies.base import SavedPolicy


class HoldemBackend(Backend):
    def __init__(self, rules: Rules, holdem: Holdem, settings: NeuralSettings) -> None:
        self._rules, self._network = rules, settings.network
        form: Form = "block" if settings.sampler.kind == "range" else "head"
        form = "embedding" if settings.network.kind == "embedding" else form
        self._inputs = Inputs(holdem, form, settings.hand_strength)
        self._record = settings.network.model_dump() | {"hand_strength": settings.hand_strength}

    def batched(self) -> BatchedGame:
        return (RangeHoldem if self._inputs.form == "block" else BatchedHoldem)(self._inputs)

    def architecture(self) -> Architecture:
        network = self._network
        return holdem_architecture(self._inputs, network.kind, network.width, network.depth)

    def softmax_policy(self, weights: Array) -> SavedPolicy:
        return HoldemNetworkPolicy(self._rules, self._record, weights)

    def matching_policy(
        self, weights: Array, shares: Array, best_if_none_positive: bool
    ) -> SavedPolicy:
        return HoldemMixturePolicy(
            self._rules, self._record, weights, shares, best_if_none_positive
        )

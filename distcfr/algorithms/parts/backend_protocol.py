"""The interface of a neural run's back end, and the one through which a family offers its own."""

from abc import ABC, abstractmethod
from typing import TYPE_CHECKING

from distcfr.base.arrays import Array
from distcfr.games.batched.interface import BatchedGame
from distcfr.games.family import FamilyPart
from distcfr.games.rules import Rules
from distcfr.policies.base import SavedPolicy

if TYPE_CHECKING:  # These modules import PyTorch, and every run loads the families.
    from distcfr.algorithms.parts.settings import NeuralSettings
    from distcfr.networks.architecture import Architecture


class Backend(ABC):
    """How a neural run plays its game, shows it to networks, and makes a policy of them."""

    @abstractmethod
    def batched(self) -> BatchedGame: ...

    @abstractmethod
    def architecture(self) -> "Architecture":
        """Returns the architecture of the networks that read information sets."""

    @abstractmethod
    def softmax_policy(self, weights: Array) -> SavedPolicy:
        """Returns the policy of two networks [2, P] whose outputs are logits."""

    @abstractmethod
    def matching_policy(
        self, weights: Array, shares: Array, best_if_none_positive: bool
    ) -> SavedPolicy:
        """Returns the mean of regret matching on T pairs of networks [T, 2, P], by `shares`."""


class EngineBackends(FamilyPart, ABC):
    @abstractmethod
    def backend(self, rules: Rules, settings: "NeuralSettings") -> Backend:
        """Returns the back end on the game's engine, with its own inputs, networks and policies."""

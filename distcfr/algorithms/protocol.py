"""What a neural algorithm may ask of the runtime, and what the runtime asks of it.

An algorithm names its networks and memories, and drives them with `broadcast`, `sample` and `fit`.
The objects that it passes are sent to other processes, so they must be picklable.
"""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np

from distcfr.base.arrays import Array
from distcfr.games.batched import BatchedGame
from distcfr.memory.rows import Rows
from distcfr.networks.settings import FitSettings, LossName
from distcfr.policies.base import SavedPolicy
from distcfr.sampling.descent import Profile


class Strategy(Hashable, Protocol):
    """How a player's probabilities follow from the outputs of networks."""

    @property
    def networks(self) -> tuple[str, ...]: ...

    def __call__(self, outputs: Sequence[Array], legal: Array) -> Array:
        """One [B, A] array of outputs for each of `networks`, to [B, A] probabilities."""


class Simulator(Protocol):
    """What a traverser offers: the game, and the networks that were last broadcast."""

    @property
    def game(self) -> BatchedGame: ...

    def profile(self, strategies: tuple[Strategy, Strategy]) -> Profile: ...


class Samples(NamedTuple):
    rows: dict[str, Rows]
    """By the name of the memory that they go to."""
    nodes: int


Collector = Callable[[Simulator, int, np.random.Generator], Samples]
"""Runs the given number of traversals."""

Retarget = Callable[[Any, Any], Any]
"""From a network's outputs before a fit and the stored targets to its targets; [B, A] tensors."""


@dataclass(frozen=True)
class Fit:
    """Trains the network called `name` on the memory of the same name."""

    name: str
    settings: FitSettings
    warm_start: bool
    """Whether it goes on from the network's weights and optimizer, or from new ones."""
    loss: LossName = "squared"
    retarget: Retarget | None = None


class Workers(Protocol):
    def broadcast(self, *networks: str) -> None:
        """Makes the current weights of these networks the ones that traversers have."""

    def sample(self, collector: Collector, player: int, traversals: int) -> None:
        """Runs traversals for `player`, and returns when their rows are in the memories."""

    def fit(self, *fits: Fit) -> None:
        """Trains networks, at the same time where there are learners enough."""

    def clear(self, memory: str) -> None: ...

    def weights(self, network: str) -> Array: ...


class NeuralAlgorithm(Protocol):
    networks: tuple[str, ...]
    """Each has a memory of the same name."""
    state: dict[str, Any]
    """Whatever else has to survive a restart: numbers, arrays, and lists of them."""

    def iterate(self, workers: Workers, iteration: int) -> None:
        """One iteration. The first is number 1."""

    def policy(self, workers: Workers, iteration: int) -> SavedPolicy:
        """The average strategy so far. Asking for it must not change what the run does next."""

    def policy_effort(self, iteration: int) -> float:
        """In proportion to the time that `policy` takes, so that a time limit can allow for it."""

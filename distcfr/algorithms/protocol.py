"""What a neural algorithm may ask of the runtime, and what the runtime asks of it.

An algorithm names its networks and memories, and drives them with `broadcast`, `sample` and `fit`.
The objects that it passes are sent to other processes, so they must be picklable.
"""

import math
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Protocol

import numpy as np

from distcfr.base.arrays import Array, Numbers
from distcfr.base.devices import Device, DeviceArray
from distcfr.base.errors import InputError
from distcfr.games.batched.interface import BatchedGame, View
from distcfr.memory.rows import Rows
from distcfr.networks.architecture import Architecture
from distcfr.networks.losses import Loss
from distcfr.networks.settings import FitSettings, LossName
from distcfr.policies.base import SavedPolicy
from distcfr.sampling.episodes import Behaviour
from distcfr.sampling.traversal import Profile


class Inflow(NamedTuple):
    """How fast a memory fills. The plan estimates the run's peak of memory from it."""

    rate: float = 1
    """The rows of one iteration, as a multiple of one player's decisions in `traversals`."""
    iterations: float = math.inf
    """For how many iterations rows are kept before the algorithm empties the memory."""


ACCUMULATED, EMPTIED = Inflow(), Inflow(iterations=1)


def inflows(memories: Sequence[str], inflow: Inflow = ACCUMULATED) -> dict[str, Inflow]:
    return dict.fromkeys(memories, inflow)


@dataclass(frozen=True)
class Layout:
    """An algorithm's networks and memories, by name."""

    networks: tuple[str, ...]
    memories: tuple[str, ...]
    """The memories that hold rows of targets. The run's `memory` settings say how they are kept."""
    replays: Mapping[str, int] = field(default_factory=dict)
    """The replay buffers of transitions, with their capacities."""
    of_histories: tuple[str, ...] = ()
    """The networks and replays whose keys are histories, and not information sets."""
    views: Mapping[str, View] = field(default_factory=dict)
    """The views of networks and memories whose keys are neither information sets nor histories."""
    architecture: Architecture | None = None
    """Replaces the back end's architecture, for an algorithm whose networks all have `views`."""
    architectures: Mapping[str, Architecture] = field(default_factory=dict)
    """The architectures of single networks that have a shape of their own."""
    labels_on_the_host: bool = False
    """Whether the fits have a `Label`. If so, range sampling cannot keep their rows on a GPU."""
    inflows: Mapping[str, Inflow] = field(default_factory=dict)
    """How fast the memories and replays fill. The plan takes any that is left out as full."""
    archived: tuple[str, ...] = ()
    """The networks whose weights the algorithm keeps from every iteration."""

    def require_networks(self, *names: str) -> None:
        _require("network", names, self.networks)

    def require_memories(self, *names: str) -> None:
        _require("memory", names, (*self.memories, *self.replays))


def _require(noun: str, names: Sequence[str], known: Sequence[str]) -> None:
    for name in names:
        if name not in known:
            raise InputError(
                f"The algorithm uses the {noun} {name!r}, which is not in its layout. The layout "
                f"has: {', '.join(known)}."
            )


class Strategy(Hashable, Protocol):
    """How a player's probabilities, or other numbers by action, follow from networks' outputs.

    It is given NumPy arrays. One that sets `takes_tensors` is given a GPU's outputs where they are.
    """

    @property
    def networks(self) -> tuple[str, ...]: ...

    def __call__(self, outputs: Sequence[Array], legal: Array) -> Array:
        """Turns one [B, A] array of outputs for each of `networks` into one [B, A] array."""


Strategies = tuple[Strategy, Strategy]
"""A strategy for each player. Both must be of the same class."""


class Simulator(Protocol):
    """Gives access to the game and the networks. A traverser has the weights last broadcast."""

    @property
    def game(self) -> BatchedGame: ...

    @property
    def device(self) -> Device:
        """The device on which range sampling or search keeps its arrays."""

    def strategy_at(self, strategies: Strategies, player: int, keys: DeviceArray) -> DeviceArray:
        """Returns one player's strategy [B, A] at information sets whose keys are on `device`."""

    def strategies_at(self, strategies: Strategies, players: Array, keys: Array) -> Array:
        """Returns the strategies [B, A] at information sets that may belong to either player."""

    def profile(self, strategies: Strategies) -> Profile: ...

    def outputs(self, network: str, keys: Array) -> tuple[Array, Array]:
        """Returns a network's outputs [B, A] and the legal actions, without merging equal keys."""

    def weights(self, network: str) -> Array: ...


class Samples(NamedTuple):
    """What a chunk of traversals produces."""

    rows: dict[str, Rows]
    """The rows, by the name of the memory that they go to."""
    nodes: int
    total: Numbers = 0.0
    """Anything that the algorithm wants added up over all traversals."""


Collector = Callable[[Simulator, int, np.random.Generator], Samples]
"""A function that runs the given number of traversals and returns their samples."""

Retarget = Callable[[Any, Any], Any]
"""A function that makes a fit's targets.

It is given the network's outputs before the fit and the stored targets. All are [B, A] tensors.
"""


class Label(Protocol):
    """Makes targets out of stored rows, with the networks as they are when the fit begins."""

    @property
    def networks(self) -> tuple[str, ...]:
        """The networks that the label needs besides the one being fitted."""

    def __call__(self, simulator: Simulator, rows: Rows) -> Rows: ...


@dataclass(frozen=True)
class Fit:
    """A request to train the network called `name`."""

    name: str
    settings: FitSettings
    warm_start: bool
    """Whether the fit continues from the network's weights and optimizer, or from new ones."""
    loss: LossName | Loss = "squared"
    retarget: Retarget | None = None
    memory: str | None = None
    """The memory to learn from. By default it is the one with the network's name."""
    label: Label | None = None
    relabel_steps: int | None = None
    """The number of steps after which `label` is applied again with the newest weights."""
    whole: bool = False
    """Whether the memory is read whole, however few steps there are."""
    shrink: float = 1.0
    """A factor by which the network's outputs are scaled, at every input, before the fit."""
    new_optimizer: bool = False
    """Whether a warm start keeps only the weights, as it should when the loss is a new one."""
    in_epochs: bool = False
    """Whether the steps go through a `whole` memory evenly, so that none of it is left unused."""


class Workers(Protocol):
    """A run's traversers, memories and learners, wherever they are."""

    def broadcast(self, *networks: str) -> None:
        """Makes the current weights of these networks the ones that traversers have."""

    def sample(
        self,
        collector: Collector,
        player: int,
        traversals: int,
        chunk: int | None = None,
        are_episodes: bool = True,
    ) -> Numbers:
        """Runs traversals of `player`, and stores their rows. Returns the sum of their `total`.

        Each call draws new random numbers. `chunk` stands in for `sampler.chunk`. A walk of the
        whole tree samples nothing, and is left out of the run's count by `are_episodes=False`.
        """

    def fit(self, *fits: Fit) -> None:
        """Trains networks. Several are trained at once if there are enough learners."""

    def clear(self, *memories: str) -> None: ...

    def blend(self, network: str, source: str, share: float) -> None:
        """Moves a network's weights by `share` of the way to those of `source`."""

    def weights(self, network: str) -> Array:
        """Returns the network's newest weights."""


class NeuralAlgorithm(Protocol):
    """A neural algorithm, which is constructed from its settings and a game."""

    layout: Layout
    state: dict[str, Any]
    """Whatever else has to survive a restart: numbers, arrays, and lists of them."""

    def iterate(self, workers: Workers, iteration: int) -> None:
        """Runs one iteration. The first is number 1."""

    def policy(self, workers: Workers, iteration: int) -> SavedPolicy:
        """Returns the average strategy so far. This must not change what the run does next."""

    def current_policy(self, workers: Workers, iteration: int) -> SavedPolicy:
        """Returns the strategy that is played next. Only a user's callback asks for it."""

    def policy_effort(self, iteration: int) -> float:
        """Returns a number proportional to the time that `policy` takes.

        The training loop uses it to leave enough time before a time limit.
        """


def behaviour_of(simulator: Simulator, strategies: Strategies) -> Behaviour:
    """Returns how the players of an episode act when they follow their networks."""
    return lambda at: simulator.strategies_at(strategies, at.players, at.keys)

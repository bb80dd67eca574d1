"""The description of a run from which each of its roles is built, in any process."""

import dataclasses
from collections.abc import Mapping

from distcfr.algorithms.parts.backends import backend_of
from distcfr.algorithms.parts.settings import NeuralSettings
from distcfr.algorithms.protocol import Layout
from distcfr.base.arrays import Array
from distcfr.base.keys import KeyPacking
from distcfr.base.seeding import stream
from distcfr.games.batched.interface import BatchedGame, View
from distcfr.games.game import Game
from distcfr.memory.settings import MemorySettings
from distcfr.networks.architecture import Architecture
from distcfr.networks.optimizers import OptimizerKind, optimizer_kind
from distcfr.networks.settings import FitSettings
from distcfr.runtime.shard import MemorySpec

_TRANSITION_BYTES = 17
"""The bytes of a transition besides its two keys: an action, a flag, and at most three numbers."""


@dataclasses.dataclass(frozen=True)
class RunSpec:
    seed: int
    game: BatchedGame
    architecture: Architecture
    """The architecture of the networks that read information sets."""
    memory: MemorySettings
    layout: Layout
    allows_bfloat16: bool = False
    """Whether the networks that traversals follow may run in bfloat16, where that is faster."""
    optimizers: Mapping[str, OptimizerKind] = dataclasses.field(default_factory=dict)
    """The optimizers that the settings name. A worker could not look up a user's own."""

    @classmethod
    def of(cls, game: Game, settings: NeuralSettings, layout: Layout, seed: int) -> "RunSpec":
        backend = backend_of(game, settings)
        batched, architecture = backend.batched(), layout.architecture or backend.architecture()
        fits = [group for _, group in settings if isinstance(group, FitSettings)]
        optimizers = {fit.optimizer: optimizer_kind(fit.optimizer) for fit in fits}
        may_round = batched.allows_bfloat16 and all(fit.precision != "float32" for fit in fits)
        return cls(seed, batched, architecture, settings.memory, layout, may_round, optimizers)

    @property
    def memories(self) -> dict[str, MemorySettings]:
        rings = {
            name: MemorySettings(kind="ring", capacity=capacity)
            for name, capacity in self.layout.replays.items()
        }
        return dict.fromkeys(self.layout.memories, self.memory) | rings

    @property
    def num_infosets(self) -> int:
        """The number of information sets, or 0 if the back end does not number them."""
        return self.game.first_infoset[2] if self.game.first_infoset else 0

    def view(self, name: str) -> View:
        """Returns the view that decodes the keys of a network or a memory."""
        usual = self.game.history_view if name in self.layout.of_histories else self.game
        return self.layout.views.get(name, usual)

    def architecture_of(self, network: str) -> Architecture:
        if network in self.layout.architectures:
            return self.layout.architectures[network]
        view, is_own = self.view(network), network in self.layout.views
        outputs = view.num_actions if is_own else self.architecture.outputs
        return dataclasses.replace(self.architecture, inputs=view.num_features, outputs=outputs)

    def initial_weights(self, network: str, iteration: int) -> Array:
        rng = stream(self.seed, "initialise", network, iteration)
        return self.architecture_of(network).initial_weights(rng)

    def is_merged(self, memory: str) -> bool:
        return self.memory.kind == "merged" and memory not in self.layout.replays

    def packing(self, memory: str) -> KeyPacking | None:
        is_of_infosets = self.view(memory) is self.game and memory not in self.layout.replays
        return self.game.key_packing if is_of_infosets else None

    def row_bytes(self, memory: str) -> int:
        view = self.view(memory)
        if memory in self.layout.replays:
            return 2 * view.key_bytes + _TRANSITION_BYTES
        return view.key_bytes + 4 * (view.num_actions + 1)

    def capacity(self, memory: str) -> int:
        """Returns the most rows that the memory can hold."""
        return self.num_infosets if self.is_merged(memory) else self.memories[memory].capacity

    def memory_specs(self) -> dict[str, MemorySpec]:
        return {
            name: MemorySpec(
                kind=settings.kind,
                capacity=self.capacity(name),
                key_bytes=self.view(name).key_bytes,
                num_actions=self.view(name).num_actions,
                row_bytes=self.row_bytes(name),
                holds_transitions=name in self.layout.replays,
                seed=self.seed,
                packing=self.packing(name),
            )
            for name, settings in self.memories.items()
        }

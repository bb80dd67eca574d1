"""Everything from which the roles of one run are built, in whichever process they live."""

from dataclasses import dataclass

from distcfr.games.batched import BatchedGame
from distcfr.memory.settings import MemorySettings
from distcfr.networks.architecture import Architecture


@dataclass(frozen=True)
class Blueprint:
    seed: int
    game: BatchedGame
    architecture: Architecture
    memory: MemorySettings
    networks: tuple[str, ...]
    """Each has a memory of the same name."""

    @property
    def row_bytes(self) -> int:
        """A key, and float32 targets and weight."""
        return self.game.key_bytes + 4 * (self.game.num_actions + 1)

    @property
    def num_infosets(self) -> int:
        """0 where they are not numbered."""
        return self.game.first_infoset[2] if self.game.first_infoset else 0

    @property
    def capacity(self) -> int:
        """The most rows that one memory can have."""
        return self.num_infosets if self.memory.kind == "merged" else self.memory.capacity

    def shard_bytes(self, shards: int) -> int:
        """What one of `shards` shards holds when its memories are full."""
        if self.memory.kind == "merged":
            return len(self.networks) * self.num_infosets * 2 * self.row_bytes
        return len(self.networks) * self.memory.capacity * self.row_bytes // shards

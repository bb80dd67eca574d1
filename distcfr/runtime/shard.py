"""The shard role, which holds one part of every memory, and the interface for calling shards."""

import threading
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, TypeVar

from distcfr.base.devices import HOST, Device
from distcfr.base.keys import KeyPacking
from distcfr.base.machine import keep_freed_memory
from distcfr.base.seeding import stream
from distcfr.base.timing import Stopwatch
from distcfr.memory.bounded import (
    BoundedMemory,
    DeviceMemory,
    FrozenRows,
    reservoir_placement,
    ring_placement,
)
from distcfr.memory.merged import MergedMemory
from distcfr.memory.rows import Rows, count_rows, thinned

Result = TypeVar("Result")


class Ticket(NamedTuple):
    """A chunk's place in the queue of its shard."""

    shard: int
    position: int


class MemorySize(NamedTuple):
    held: int
    seen: int


class MemorySpec(NamedTuple):
    """Describes a memory in full, so that a shard needs neither the game nor PyTorch."""

    kind: str
    capacity: int
    """The most rows that the memory holds over all shards.

    A merged memory is the exception: each of its shards has this capacity, which is one row for
    each information set.
    """
    key_bytes: int
    num_actions: int
    row_bytes: int
    holds_transitions: bool
    seed: int
    packing: KeyPacking | None


class ShardView:
    """The read-only methods that a shard and its snapshots have in common."""

    def __init__(self, memories: Mapping[str, MergedMemory | BoundedMemory | FrozenRows]) -> None:
        self.memories = memories

    def memory_sizes(self) -> dict[str, MemorySize]:
        return {
            name: MemorySize(len(memory), memory.seen) for name, memory in self.memories.items()
        }

    def contents(self, memory: str) -> Rows:
        return self.memories[memory].contents()

    def draw(self, memory: str, count: int, seed: int) -> Rows:
        chosen = self.memories[memory]
        assert not isinstance(chosen, MergedMemory), "A merged memory is always read whole."
        return chosen.draw(count, stream(seed))


class Snapshot(ShardView):
    """A read-only view of a shard's memories at one moment."""

    def __init__(self, shard: "Shard") -> None:
        super().__init__({name: memory.frozen() for name, memory in shard.memories.items()})
        self.specs = shard.specs


class Shard(ShardView):
    memories: Mapping[str, MergedMemory | BoundedMemory]

    def __init__(
        self, specs: Mapping[str, MemorySpec], index: int, num_shards: int, device: Device = HOST
    ) -> None:
        keep_freed_memory()
        super().__init__(
            {n: _make_memory(spec, n, index, num_shards, device) for n, spec in specs.items()}
        )
        self.specs, self.device = specs, device
        self.snapshots: dict[str, Snapshot] = {}
        self._busy_seconds = 0.0
        # A chunk's moves are ordered by depth, so a chunk that overflowed its ring would lose the
        # opening moves. It is subsampled to this size instead.
        self._replay_rooms = {
            name: max(1, spec.capacity // num_shards)
            for name, spec in specs.items()
            if spec.holds_transitions
        }
        self._dropped: Counter[str] = Counter()
        self._next_position = 0
        self._waiting: dict[int, Mapping[str, Rows]] = {}

    def perform(self, method: Callable[..., Result], *arguments: Any) -> Result:
        stopwatch = Stopwatch()
        with self.device.failures():
            result = method(self, *arguments)
        self._busy_seconds += stopwatch.seconds()
        return result

    def busy_seconds(self) -> float:
        return self._busy_seconds

    def add(self, position: int, samples: Mapping[str, Rows]) -> None:
        """Adds a chunk's rows to the memories.

        Chunks are applied once each and in the order of their positions, even if they arrive out of
        order or more than once.
        """
        if position >= self._next_position:
            self._waiting[position] = samples
        while self._next_position in self._waiting:
            for name, rows in self._waiting.pop(self._next_position).items():
                if count_rows(rows):
                    kept = thinned(rows, self._replay_rooms.get(name))
                    self._dropped[name] += count_rows(rows) - count_rows(kept)
                    self.memories[name].add(kept)
            self._next_position += 1

    def clear(self, *memories: str) -> None:
        for name in memories:
            memory = self.memories[name]
            if not isinstance(memory, MergedMemory):
                self._dropped[name] += memory.seen - len(memory)
            memory.clear()

    def dropped_rows(self) -> Counter[str]:
        """Counts each memory's sampled rows that were dropped for lack of room before their fit."""
        return +self._dropped

    def freeze(self, snapshot: str) -> None:
        self.snapshots[snapshot] = Snapshot(self)

    def on_snapshot(self, snapshot: str, method: Callable[..., Result], *arguments: Any) -> Result:
        return method(self.snapshots[snapshot], *arguments)

    def forget(self, snapshot: str) -> None:
        del self.snapshots[snapshot]


def _make_memory(
    spec: MemorySpec, name: str, index: int, num_shards: int, device: Device
) -> MergedMemory | BoundedMemory:
    if spec.kind == "merged":
        return MergedMemory(spec.capacity, spec.num_actions)
    reservoir = reservoir_placement(spec.seed, "reservoir", name, index)
    placement = reservoir if spec.kind == "reservoir" else ring_placement
    capacity = share_of(spec.capacity, index, num_shards)
    if device.is_host:
        return BoundedMemory(capacity, placement, spec.packing)
    return DeviceMemory(capacity, placement, device, spec.key_bytes, spec.num_actions)


def share_of(capacity: int, index: int, num_shards: int) -> int:
    return max(1, (capacity + index) // num_shards)


Arguments = Mapping[int, tuple[Any, ...]]
"""The arguments of a call, by the number of each shard that is called."""


class Shards(ABC):
    """All shards of a run, wherever they are."""

    @abstractmethod
    def __len__(self) -> int: ...

    @abstractmethod
    def send(
        self, method: Callable[..., Result], arguments: Arguments
    ) -> Callable[[], list[Result]]:
        """Starts `method` on the shards, and returns a function that waits for the results."""

    def call(self, method: Callable[..., Result], arguments: Arguments) -> list[Result]:
        return self.send(method, arguments)()

    def call_all(self, method: Callable[..., Result], *arguments: Any) -> list[Result]:
        return self.call(method, dict.fromkeys(range(len(self)), arguments))

    def work_on_files(
        self, method: Callable[..., Result | None], arguments: Arguments
    ) -> list[Result | None]:
        """Lets shards write or read their own files. None means that the driver has to do it.

        Shards in the driver's process always leave the work to the driver.
        """
        return [None] * len(arguments)


class FrozenShards(Shards):
    """One named snapshot of every shard, with the same interface as the live shards."""

    def __init__(self, live: Shards, snapshot: str) -> None:
        self._live, self._snapshot = live, snapshot

    def __len__(self) -> int:
        return len(self._live)

    def send(
        self, method: Callable[..., Result], arguments: Arguments
    ) -> Callable[[], list[Result]]:
        named = {shard: (self._snapshot, method, *values) for shard, values in arguments.items()}
        return self._live.send(Shard.on_snapshot, named)

    def freeze(self) -> None:
        self._live.call_all(Shard.freeze, self._snapshot)

    def forget(self) -> None:
        self._live.call_all(Shard.forget, self._snapshot)


class LocalShards(Shards):
    """Shards that are objects in this process, indexed by their numbers."""

    def __init__(self, shards: Mapping[int, Shard]) -> None:
        self._shards, self._lock = shards, threading.Lock()

    def __len__(self) -> int:
        return len(self._shards)

    def send(
        self, method: Callable[..., Result], arguments: Arguments
    ) -> Callable[[], list[Result]]:
        with self._lock:
            answers = [self._shards[n].perform(method, *values) for n, values in arguments.items()]
        return lambda: answers

"""The shard role: one part of every memory."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, Protocol, TypeVar

from distcfr.base.machine import keep_freed_memory
from distcfr.base.seeding import stream
from distcfr.memory.bounded import BoundedMemory, reservoir_placement, ring_placement
from distcfr.memory.merged import MergedMemory
from distcfr.memory.rows import Rows, count_rows, thinned

Result = TypeVar("Result")

_PIECE_BYTES = 4 * 2**20


class Ticket(NamedTuple):
    """A chunk's place in the queue of its shard."""

    shard: int
    position: int


class Census(NamedTuple):
    held: int
    seen: int


class MemorySpec(NamedTuple):
    """All that a shard is told about a memory. So it needs neither the game nor PyTorch."""

    kind: str
    capacity: int
    """In rows, over all shards. A merged memory has one for each information set in every shard."""
    num_actions: int
    row_bytes: int
    holds_transitions: bool
    seed: int


class Shard:
    def __init__(self, specs: Mapping[str, MemorySpec], index: int, num_shards: int) -> None:
        keep_freed_memory()
        self._memories = {
            name: _make_memory(spec, name, index, num_shards) for name, spec in specs.items()
        }
        self._rows_per_piece = {
            name: max(1, _PIECE_BYTES // spec.row_bytes) for name, spec in specs.items()
        }
        # A chunk's moves come level by level, so one that overran its ring would lose the openings.
        self._replay_rooms = {
            name: max(1, spec.capacity // num_shards)
            for name, spec in specs.items()
            if spec.holds_transitions
        }
        self._next_position = 0
        self._waiting: dict[int, Mapping[str, Rows]] = {}

    def add(self, position: int, samples: Mapping[str, Rows]) -> None:
        """Applies chunks once each and in the order of their positions, however they arrive."""
        if position >= self._next_position:
            self._waiting[position] = samples
        while self._next_position in self._waiting:
            for name, rows in self._waiting.pop(self._next_position).items():
                if count_rows(rows):
                    self._memories[name].add(thinned(rows, self._replay_rooms.get(name)))
            self._next_position += 1

    def censuses(self) -> dict[str, Census]:
        return {name: Census(len(memory), memory.seen) for name, memory in self._memories.items()}

    def contents(self, memory: str) -> Rows:
        return self._memories[memory].contents()

    def draw(self, memory: str, count: int, seed: int) -> Rows:
        chosen = self._memories[memory]
        assert isinstance(chosen, BoundedMemory), "A merged memory is always read whole."
        return chosen.draw(count, stream(seed))

    def clear(self, *memories: str) -> None:
        for name in memories:
            self._memories[name].clear()

    def pieces(self) -> list[tuple[str, int]]:
        """The arguments for `export` that cover this shard, in pieces small enough to stream."""
        return [
            (name, start)
            for name, memory in self._memories.items()
            for start in range(0, len(memory), self._rows_per_piece[name])
        ]

    def export(self, memory: str, start: int) -> dict[str, Any]:
        chosen = self._memories[memory]
        rows = chosen.export(start, start + self._rows_per_piece[memory])
        return {"memory": memory, "seen": chosen.seen, "rows": rows}

    def restore(self, piece: Mapping[str, Any]) -> None:
        self._memories[piece["memory"]].restore(piece["rows"], piece["seen"])


def _make_memory(
    spec: MemorySpec, name: str, index: int, num_shards: int
) -> MergedMemory | BoundedMemory:
    if spec.kind == "merged":
        return MergedMemory(spec.capacity, spec.num_actions)
    reservoir = reservoir_placement(spec.seed, "reservoir", name, index)
    share = max(1, (spec.capacity + index) // num_shards)
    return BoundedMemory(share, reservoir if spec.kind == "reservoir" else ring_placement)


class Shards(Protocol):
    """All shards of a run, wherever they are."""

    def __len__(self) -> int: ...

    def call(
        self, method: Callable[..., Result], arguments: Mapping[int, tuple[Any, ...]]
    ) -> list[Result]:
        """Calls a method of `Shard` on the shards that `arguments` has an entry for."""


def call_all(shards: Shards, method: Callable[..., Result], *arguments: Any) -> list[Result]:
    return shards.call(method, dict.fromkeys(range(len(shards)), arguments))

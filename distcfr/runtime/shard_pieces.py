"""A shard's memories as the pieces of a checkpoint's file: all their rows, or those that changed.

Each memory begins with a piece that has its `size` before the next ones: 0 if it is written whole.
The others have `rows`, which go into their `slots`, or else at the end.
"""

from collections.abc import Mapping
from typing import Any, cast

from distcfr.memory.bounded import BoundedMemory
from distcfr.memory.frozen import FrozenRows
from distcfr.runtime.shard import Shard, ShardView

CHECKPOINT = "checkpoint"
"""The name of its snapshot, and its name as a reader of changes."""

_PIECE_BYTES = 4 * 2**20

Piece = dict[str, Any]
Place = tuple[str, int | None, bool]
"""A piece's memory, its first row or None for the opening piece, and whether it is of changes."""


class CheckpointView(ShardView):
    """A snapshot that knows what has changed since the last of its kind."""

    def __init__(self, shard: Shard) -> None:
        super().__init__({name: memory.frozen() for name, memory in shard.memories.items()})
        self._changed = {
            name: memory.changes(CHECKPOINT)
            for name, memory in shard.memories.items()
            if isinstance(memory, BoundedMemory)
        }
        self._rows_per_piece = {
            name: max(1, _PIECE_BYTES // spec.row_bytes) for name, spec in shard.specs.items()
        }

    def places(self, whole: bool) -> list[Place]:
        """The arguments for `piece` that make up a file."""
        places: list[Place] = []
        for name, memory in self.memories.items():
            of_changes = not whole and name in self._changed
            count = len(self._changed[name] if of_changes else memory)
            starts = [None, *range(0, count, self._rows_per_piece[name])]
            places += [(name, start, of_changes) for start in starts]
        return places

    def piece(self, name: str, start: int | None, of_changes: bool) -> Piece:
        memory = self.memories[name]
        piece: Piece = {"memory": name, "seen": memory.seen}
        if start is None:
            return piece | {"size": len(memory) if of_changes else 0}
        stop = start + self._rows_per_piece[name]
        if not of_changes:
            return piece | {"rows": memory.export(start, stop)}
        slots = self._changed[name][start:stop]
        return piece | {"slots": slots, "rows": cast(FrozenRows, memory).take(slots)}


def freeze_for_checkpoint(shard: Shard) -> None:
    shard.snapshots[CHECKPOINT] = CheckpointView(shard)


def restore_piece(shard: Shard, piece: Mapping[str, Any]) -> None:
    memory = shard.memories[piece["memory"]]
    if "slots" in piece:
        cast(BoundedMemory, memory).put(piece["slots"], piece["rows"])
    elif "rows" in piece:
        memory.restore(piece["rows"], piece["seen"])
    elif piece["size"]:
        cast(BoundedMemory, memory).resize(piece["size"], piece["seen"])
    else:
        memory.clear()

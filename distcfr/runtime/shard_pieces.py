"""A shard's memories as the pieces of a checkpoint's file: all their rows, or those that changed.

Each memory begins with a piece that has its `size` before the next ones: 0 if it is written whole.
The others have `rows`, which go into their `slots`, or else at the end.
"""

import functools
from collections.abc import Mapping
from typing import Any, cast

import numpy as np

from distcfr.base.arrays import Array
from distcfr.memory.bounded import BoundedMemory
from distcfr.memory.frozen import FrozenRows
from distcfr.memory.merged import MergedMemory
from distcfr.runtime.shard import Shard, Snapshot

CHECKPOINT = "checkpoint"
"""The name of its snapshot, and its name as a reader of changes."""

_PIECE_BYTES = 4 * 2**20

Piece = dict[str, Any]
Place = tuple[str, int | None, bool]
"""A piece's memory, its first row or None for the opening piece, and whether it is of changes."""


class CheckpointView(Snapshot):
    """A snapshot that knows what has changed since the last of its kind."""

    def __init__(self, shard: Shard) -> None:
        self._has_changed: dict[str, Array] = {}
        super().__init__(shard)
        self._rows_per_piece = {
            name: max(1, _PIECE_BYTES // spec.row_bytes) for name, spec in shard.specs.items()
        }

    def places(self, whole: bool) -> list[Place]:
        """The arguments for `piece` that make up a file."""
        places: list[Place] = []
        for name, memory in self.memories.items():
            of_changes = not whole and name in self._has_changed
            count = len(self._changed_slots[name] if of_changes else memory)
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
        slots = self._changed_slots[name][start:stop]
        return piece | {"slots": slots, "rows": cast(FrozenRows, memory).take(slots)}

    def _freeze(self, name: str, memory: MergedMemory | BoundedMemory) -> None:
        super()._freeze(name, memory)
        if isinstance(memory, BoundedMemory):
            self._has_changed[name] = memory.changed_flags(CHECKPOINT)

    @functools.cached_property
    def _changed_slots(self) -> dict[str, Array]:
        """Found only when they are written, so that training does not wait for it."""
        return {name: np.flatnonzero(flags) for name, flags in self._has_changed.items()}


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

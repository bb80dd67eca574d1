"""Writes the shards' memories to a checkpoint's files, and restores them from those files.

A shard that can reach the run folder writes and reads its own file. The data of any other shard
is streamed through the driver.

A file is a stream of pieces of a few megabytes. Each memory begins with a piece whose `size` is 0,
which empties it, and the pieces that follow hold its `rows` in order.
"""

import contextlib
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, cast

from distcfr.base.errors import InputError
from distcfr.base.packing import read_values, verify, write_values
from distcfr.base.storage import Location, retrying_for
from distcfr.memory.bounded import BoundedMemory
from distcfr.runtime.shard import FrozenShards, Shard, Shards, Snapshot

_SNAPSHOT = "checkpoint"
_PIECE_BYTES = 4 * 2**20

Piece = dict[str, Any]


class FrozenMemories:
    """A snapshot of all shards, which can be written to a checkpoint once."""

    def __init__(self, shards: Shards) -> None:
        self._shards, self._frozen = shards, FrozenShards(shards, _SNAPSHOT)
        self._frozen.freeze()

    def __len__(self) -> int:
        return len(self._shards)

    def write(self, files: Sequence[Location], marker: Location) -> list[tuple[str, bool]]:
        """Returns each file's checksum, and whether its shard has already read it back.

        A shard writes its own file only if it can see `marker`, a file that the driver has just
        written to the same folder.
        """
        orders = {n: (str(file), str(marker)) for n, file in enumerate(files)}
        try:
            by_shards = self._shards.work_on_files(_write_own, orders)
            return [
                (sha256, True)
                if sha256 and files[n].is_file()
                else (write_values(files[n], self._pieces(n)), False)
                for n, sha256 in enumerate(by_shards)
            ]
        finally:
            self._frozen.forget()

    def _pieces(self, shard: int) -> Iterator[Piece]:
        for span in self._frozen.call(piece_spans, {shard: ()})[0]:
            yield self._frozen.call(export_piece, {shard: span})[0]


def restore_memories(shards: Shards, files: Sequence[Sequence[tuple[Location, str]]]) -> None:
    """Loads the memories. `files` lists each shard's files in order, with their checksums."""
    orders = {n: ([(str(file), sha256) for file, sha256 in own],) for n, own in enumerate(files)}
    for shard, is_restored in enumerate(shards.work_on_files(_read_own, orders)):
        for file, _ in () if is_restored else files[shard]:
            for piece in read_values(file):
                shards.call(restore_piece, {shard: (piece,)})


# The functions below run in a shard's process.


def piece_spans(snapshot: Snapshot) -> list[tuple[str, range | None]]:
    """Lists each piece's memory and rows. The piece that opens a memory has no rows."""
    spans: list[tuple[str, range | None]] = []
    for name, memory in snapshot.memories.items():
        step = max(1, _PIECE_BYTES // snapshot.specs[name].row_bytes)
        spans.append((name, None))
        spans += [(name, range(start, start + step)) for start in range(0, len(memory), step)]
    return spans


def export_piece(snapshot: Snapshot, name: str, rows: range | None) -> Piece:
    memory = snapshot.memories[name]
    piece: Piece = {"memory": name, "seen": memory.seen}
    return piece | ({"size": 0} if rows is None else {"rows": memory.export(rows.start, rows.stop)})


def restore_piece(shard: Shard, piece: Mapping[str, Any]) -> None:
    """Applies one piece. Only old incremental checkpoints have `slots`, or a `size` above 0."""
    memory = shard.memories[piece["memory"]]
    if "slots" in piece:
        cast(BoundedMemory, memory).put(piece["slots"], piece["rows"])
    elif "rows" in piece:
        memory.restore(piece["rows"], piece["seen"])
    elif piece["size"]:
        cast(BoundedMemory, memory).resize(piece["size"], piece["seen"])
    else:
        memory.clear()


@contextlib.contextmanager
def _one_attempt(shard: Shard) -> Iterator[None]:
    """Ignores a storage error, since the driver tries next and reports it if it fails too."""
    with shard.device.failures(), contextlib.suppress(OSError, InputError), retrying_for(0):
        yield


def _write_own(shard: Shard, url: str, marker: str) -> str | None:
    """Writes the shard's file and reads it back. Returns its checksum, or None after a failure."""
    with _one_attempt(shard):
        if Location.of(marker).is_file():
            file, snapshot = Location.of(url), shard.snapshots[_SNAPSHOT]
            pieces = (export_piece(snapshot, *span) for span in piece_spans(snapshot))
            verify(file, sha256 := write_values(file, pieces))
            return sha256
    return None


def _read_own(shard: Shard, files: Sequence[tuple[str, str]]) -> bool:
    """Returns whether the shard could restore itself. If it could not, it is left empty."""
    with _one_attempt(shard):
        for url, sha256 in files:
            verify(Location.of(url), sha256)
        for url, _ in files:
            for piece in read_values(Location.of(url)):
                restore_piece(shard, piece)
        return True
    for memory in shard.memories.values():
        memory.clear()
    return False

"""Gets the shards' memories into a checkpoint's files, and back.

A shard that can reach the run folder writes and reads its own. The others' pieces are streamed
through the driver.
"""

import time
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any, cast

from distcfr.base.errors import InputError
from distcfr.base.storage import Location
from distcfr.base.storage_requests import retrying_for
from distcfr.base.threads import in_background
from distcfr.base.value_files import Written, read_values, verify, write_values
from distcfr.runtime.shard import Shard
from distcfr.runtime.shard_calls import Arguments, FrozenShards, Shards
from distcfr.runtime.shard_pieces import (
    CHECKPOINT,
    CheckpointView,
    Piece,
    freeze_for_checkpoint,
    restore_piece,
)

_FIRST_POLL_SECONDS, _LONGEST_POLL_SECONDS = 0.01, 0.25
_NOT_DONE = "not done"


class FrozenMemories:
    """The memories as they are now, to be written once, after any fit that is running."""

    def __init__(self, shards: Shards) -> None:
        shards.call_all(freeze_for_checkpoint)
        self._shards, self._frozen = shards, FrozenShards(shards, CHECKPOINT)

    def __len__(self) -> int:
        return len(self._shards)

    def write(
        self, files: Sequence[Location], whole: bool, marker: Location
    ) -> list[tuple[Written, bool]]:
        """Each file's checksum and size, and whether it has been read back.

        A shard takes the folder for the driver's if it finds the file `marker` there.
        """
        orders = {n: (str(file), whole, str(marker)) for n, file in enumerate(files)}
        try:
            by_shards = _run_tasks(self._shards, _write_own, orders)
            return [
                (written, True)
                if written and files[n].is_file()
                else (write_values(files[n], self._pieces(n, whole)), False)
                for n, written in enumerate(by_shards)
            ]
        finally:
            self._frozen.forget()

    def _pieces(self, shard: int, whole: bool) -> Iterator[Piece]:
        for place in self._frozen.call(CheckpointView.places, {shard: (whole,)})[0]:
            yield self._frozen.call(CheckpointView.piece, {shard: place})[0]


def restore_memories(shards: Shards, files: Sequence[Sequence[tuple[Location, str]]]) -> None:
    """For each shard, its files in order, with their checksums."""
    orders = {n: ([(str(file), sha256) for file, sha256 in own],) for n, own in enumerate(files)}
    for shard, is_restored in enumerate(_run_tasks(shards, _read_own, orders)):
        for file, _ in () if is_restored else files[shard]:
            for piece in read_values(file):
                shards.call(restore_piece, {shard: (piece,)})


def _run_tasks(shards: Shards, task: Callable[..., Any], orders: Arguments) -> list[Any]:
    """Each shard's result, or None where the driver has to do the work."""
    if not shards.is_remote:
        return [None] * len(orders)
    shards.call(_begin, {shard: (task, *order) for shard, order in orders.items()})
    pause = _FIRST_POLL_SECONDS
    while _NOT_DONE in (outcomes := shards.call_all(_outcome)):
        time.sleep(pause)
        pause = min(1.5 * pause, _LONGEST_POLL_SECONDS)
    return outcomes


# What follows runs in a shard's process.


def _begin(shard: Shard, task: Callable[..., Any], *arguments: Any) -> None:
    with retrying_for(0):
        shard.task = in_background(partial(task, shard, *arguments))


def _outcome(shard: Shard) -> Any:
    assert shard.task is not None
    if not shard.task.done():
        return _NOT_DONE
    try:
        return shard.task.result()
    except (OSError, InputError):  # If the fault is the store's, the driver meets it and says so.
        return None


def _write_own(shard: Shard, url: str, whole: bool, marker: str) -> Written | None:
    if not Location.of(marker).is_file():
        return None
    file, view = Location.of(url), cast(CheckpointView, shard.snapshots[CHECKPOINT])
    written = write_values(file, (view.piece(*place) for place in view.places(whole)))
    verify(file, written.sha256)
    return written


def _read_own(shard: Shard, files: Sequence[tuple[str, str]]) -> bool:
    for url, sha256 in files:
        verify(Location.of(url), sha256)
    try:
        for url, _ in files:
            for piece in read_values(Location.of(url)):
                restore_piece(shard, piece)
    except OSError:
        shard.clear(*shard.memories)
        raise
    return True

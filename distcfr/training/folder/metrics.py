"""Writes a run's rows of metrics to `metrics.jsonl` and to TensorBoard."""

import contextlib
import functools
import json
import logging
import math
import struct
import tempfile
import time
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from google.protobuf.message import DecodeError  # type: ignore[import-untyped]
from tensorboard.compat.proto.event_pb2 import Event, SessionLog
from tensorboard.summary.writer.record_writer import RecordWriter

from distcfr.base.storage import Location, retrying_for
from distcfr.training.folder.run_folder import RunFolder

log = logging.getLogger(__name__)


Row = dict[str, Any]
_TEXT_COLUMNS = ("bet_menu", "best/policy")

_HEADER_BYTES, _FOOTER_BYTES = 12, 4
"""A record consists of its length, the length's checksum, an event, and the event's checksum."""


class MetricsLog:
    """Appends to local files. For a remote folder they are temporary, and `sync` uploads them."""

    def __init__(self, folder: RunFolder, iteration: int) -> None:
        """Continues the log after `iteration`. Later rows describe lost work, and are dropped."""
        self._folder = folder
        saved = read_rows(folder)
        self.rows = [row for row in saved if row["iteration"] <= iteration]
        if len(self.rows) < len(saved):
            reached = saved[-1]["iteration"]
            log.info(
                "The run had reached iteration %d, but it goes back to %d because it has no "
                "later checkpoint.",
                reached,
                iteration,
            )
            drop_events_after(iteration, folder.tensorboard)
        self._rewrite()
        folder.tensorboard.make_folder()
        self._name = f"events.out.tfevents.{time.time():.6f}.distcfr"
        self._cleanup = contextlib.ExitStack()
        if folder.location.is_local:
            self._events_path = Path(folder.tensorboard.path, self._name)
        else:
            staging = self._cleanup.enter_context(tempfile.TemporaryDirectory(prefix="distcfr"))
            self._events_path = Path(staging, self._name)
        self._events = RecordWriter(self._cleanup.enter_context(self._events_path.open("wb", 0)))
        self._emit(file_version="brain.Event:2")
        # This event makes a running TensorBoard drop the lost rows. TensorBoard obeys it only if
        # the run's first start wrote one too.
        self._emit(step=iteration + 1, session_log=SessionLog(status=SessionLog.START))

    def add(self, row: Row) -> None:
        """Adds a row. If the last row has the same iteration, the two are merged."""
        replaces = bool(self.rows) and self.rows[-1]["iteration"] == row["iteration"]
        earlier = self.rows.pop() if replaces else {}
        # The last policy may have been fitted again, and be the best by now.
        self.rows.append({k: v for k, v in earlier.items() if not k.startswith("best/")} | row)
        if self._folder.location.is_local:
            self._write_locally(row, replaces)
        new = {
            key: value for key, value in row.items() if key != "iteration" and key not in earlier
        }
        self._emit_scalars(row["iteration"], new)

    def add_late(self, iteration: int, figures: Row) -> None:
        """Adds `figures` to the row of `iteration`, which may no longer be the last row."""
        row = next(row for row in reversed(self.rows) if row["iteration"] == iteration)
        row.update(figures)
        if self._folder.location.is_local:
            self._write_locally(row, replaces=True)
        self._emit_scalars(iteration, figures)

    def add_pictures(self, iteration: int, pictures: Mapping[str, bytes]) -> None:
        """Logs PNG files by their tags, to TensorBoard only."""
        for tag, png in pictures.items():
            width, height = struct.unpack(">II", png[16:24])
            image = {"width": width, "height": height, "encoded_image_string": png}
            self._emit(step=iteration, summary={"value": [{"tag": tag, "image": image}]})

    def sync(self) -> None:
        """Writes all rows to the run folder, and uploads the events if the folder is remote."""
        self._rewrite()
        if not self._folder.location.is_local:
            (self._folder.tensorboard / self._name).write(self._events_path.read_bytes())

    def close(self) -> None:
        self._cleanup.close()

    def _write_locally(self, row: Row, replaces: bool) -> None:
        # If the disk is failing, the next `sync` reports that, and writes this row too.
        with contextlib.suppress(OSError), retrying_for(0):
            if replaces:
                self._rewrite()
            else:
                with open(self._folder.metrics.path, "a") as file:
                    file.write(json.dumps(row) + "\n")

    def _rewrite(self) -> None:
        self._folder.metrics.write("".join(json.dumps(row) + "\n" for row in self.rows).encode())

    def _emit_scalars(self, iteration: int, scalars: Row) -> None:
        numbers = {key: value for key, value in scalars.items() if not isinstance(value, str)}
        values = [{"tag": _tag(key), "simple_value": value} for key, value in numbers.items()]
        self._emit(step=iteration, summary={"value": values})

    def _emit(self, **fields: Any) -> None:
        with contextlib.suppress(OSError):  # A gap in a chart is no reason to end a run.
            self._events.write(Event(wall_time=time.time(), **fields).SerializeToString())


def _tag(key: str) -> str:
    """Returns the key's tag. TensorBoard groups its charts by the text before the slash."""
    return f"progress/{key}" if key in ("seconds", "episodes", "nodes") else key


def read_rows(folder: RunFolder) -> list[Row]:
    """Reads the rows of `metrics.jsonl`, and skips damaged lines."""
    rows = []
    lines = folder.metrics.read().splitlines(keepends=True) if folder.metrics.exists() else []
    for number, line in enumerate(lines, 1):
        if (row := _parsed(line)) is not None:
            rows.append(row)
        elif line.endswith(b"\n") and line.strip():  # A live or killed run leaves half a line.
            _warn_once(str(folder.metrics), number)
    return rows


def _parsed(line: bytes) -> Row | None:
    try:
        row = dict(json.loads(line))
        for key in row.keys() - _TEXT_COLUMNS:
            math.isnan(row[key])  # This raises an error for anything but a number.
    except (ValueError, TypeError, OverflowError, RecursionError):
        return None
    is_placed = type(row.get("iteration")) is int and 0 <= row.get("seconds", -1) < math.inf
    return row if is_placed else None


@functools.cache
def _warn_once(file: str, line: int) -> None:
    log.warning("Line %d of %s is damaged, and is left out.", line, file)


def drop_events_after(iteration: int, folder: Location) -> None:
    """Removes the events of lost work from TensorBoard's files.

    TensorBoard has an event that asks it to drop them, but its default reader ignores that event.
    """
    for file in (folder / name for name in folder.names() if name.endswith(".distcfr")):
        data = file.read()
        kept = b"".join(record for step, record in _records(data) if step <= iteration)
        if kept != data:
            file.write(kept)


def _records(data: bytes) -> Iterator[tuple[int, bytes]]:
    """Yields each record with its step, up to the first that is damaged or truncated."""
    start = 0
    while start + _HEADER_BYTES <= len(data):
        (length,) = struct.unpack_from("<Q", data, start)
        end = start + _HEADER_BYTES + length + _FOOTER_BYTES
        if end > len(data):
            return
        try:
            event = Event.FromString(data[start + _HEADER_BYTES : end - _FOOTER_BYTES])
        except DecodeError:
            return
        yield event.step, data[start:end]
        start = end

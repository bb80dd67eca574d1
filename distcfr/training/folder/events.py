"""Removes the events of lost work from TensorBoard's files.

TensorBoard has an event that asks it to drop them, but its default reader ignores that event.
"""

import struct
from collections.abc import Iterator

from google.protobuf.message import DecodeError  # type: ignore[import-untyped]
from tensorboard.compat.proto.event_pb2 import Event

from distcfr.base.storage import Location

_HEADER_BYTES, _FOOTER_BYTES = 12, 4
"""A record consists of its length, the length's checksum, an event, and the event's checksum."""


def drop_events_after(iteration: int, folder: Location) -> None:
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

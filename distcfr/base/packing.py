"""The file encoding: msgpack with raw arrays.

A *sealed* file holds one value, with a format version and a checksum. A file of *values* holds many
that follow one another, and is never in memory whole.
"""

import hashlib
import itertools
import posixpath
from collections.abc import Iterable, Iterator
from typing import Any

import msgpack
import numpy as np

from distcfr.base.errors import InputError
from distcfr.base.storage import Location

_ARRAY_KEYS = {"dtype", "shape", "data"}
_BIN_32 = b"\xc6"
"""msgpack's marker for a string of bytes whose length follows in four bytes."""
MOST_BYTES = 2**32


class DamagedFileError(InputError):
    """A file is truncated, altered, or not of the kind that was expected."""


def _array_to_map(value: Any) -> Any:
    if isinstance(value, np.generic):
        return value.item()
    if isinstance(value, np.ndarray):
        data = np.ascontiguousarray(value).reshape(-1).view(np.uint8).data
        return {"dtype": value.dtype.str, "shape": value.shape, "data": data}
    raise TypeError(f"A {type(value).__name__} cannot be saved.")


def _map_to_array(value: dict[str, Any]) -> Any:
    if value.keys() != _ARRAY_KEYS:
        return value
    # frombuffer refuses object types, so a file cannot smuggle in anything but numbers.
    return np.frombuffer(value["data"], np.dtype(value["dtype"])).reshape(value["shape"]).copy()


def encode(value: Any) -> bytes:
    return bytes(msgpack.packb(value, default=_array_to_map))


def decode(data: bytes) -> Any:
    return msgpack.unpackb(data, object_hook=_map_to_array)


def decode_stream(blocks: Iterable[bytes]) -> Iterator[Any]:
    """Yields values that were encoded one after another, however the bytes are cut into blocks."""
    values = msgpack.Unpacker(object_hook=_map_to_array, max_buffer_size=0)
    for block in blocks:
        values.feed(block)
        yield from values


def seal(kind: str, version: int, value: Any) -> bytes:
    return b"".join(sealed_blocks(kind, version, value))


def sealed_blocks(kind: str, version: int, value: Any) -> Iterator[bytes | memoryview]:
    """Returns a sealed file in pieces. Arrays are not copied, since a policy can be gigabytes."""
    body, digest = list(_blocks(value)), hashlib.sha256()
    for block in body:
        digest.update(block)
    envelope = {"format": f"distcfr.{kind}", "version": version, "sha256": digest.hexdigest()}
    return _map_ending_in_bytes(envelope, "body", body)


def _blocks(value: Any) -> Iterator[bytes | memoryview]:
    """Yields the pieces of an encoding of `value` that `decode` reads."""
    if isinstance(value, np.ndarray):
        fields = _array_to_map(value)
        data = fields.pop("data")
        yield from _map_ending_in_bytes(fields, "data", [data])
    elif isinstance(value, dict):
        yield msgpack.Packer().pack_map_header(len(value))
        for part in itertools.chain(*value.items()):
            yield from _blocks(part)
    elif isinstance(value, list) and value and isinstance(value[0], np.ndarray):
        yield msgpack.Packer().pack_array_header(len(value))
        for part in value:
            yield from _blocks(part)
    else:
        yield encode(value)


def _map_ending_in_bytes(
    fields: dict[str, Any], last_key: str, blocks: list[bytes | memoryview]
) -> Iterator[bytes | memoryview]:
    if (size := sum(map(len, blocks))) >= MOST_BYTES:
        raise InputError(f"A file cannot hold {size / 1e9:.1f} GB: the limit is 4.2 GB.")
    # The map is encoded with empty bytes, whose header of two bytes is then replaced.
    yield encode(fields | {last_key: b""})[:-2] + _BIN_32 + size.to_bytes(4, "big")
    yield from blocks


def unseal(kind: str, version: int, data: bytes, source: str) -> Any:
    """Checks a sealed file of `kind`, and returns its value. `version` is the newest it reads."""
    try:
        envelope = msgpack.unpackb(data)
        is_kind = envelope["format"] == f"distcfr.{kind}" and envelope["version"] >= 1
        if is_kind and envelope["version"] <= version:
            if hashlib.sha256(envelope["body"]).hexdigest() == envelope["sha256"]:
                return decode(envelope["body"])
            is_kind = False
    except (ValueError, TypeError, LookupError, msgpack.UnpackException):
        is_kind = False
    if is_kind:
        raise newer_format(source, envelope["version"], version)
    raise DamagedFileError(f"{source} is damaged, or is not a distcfr {kind} file.")


def newer_format(source: str, version: int, known: int) -> InputError:
    return InputError(
        f"{source} has format version {version}, and this distcfr reads up to {known}. "
        "Upgrade distcfr."
    )


def write_values(file: Location, values: Iterable[Any]) -> str:
    """Writes the values one after another, and returns the file's SHA-256 checksum."""
    digest = hashlib.sha256()

    def blocks() -> Iterator[bytes]:
        for value in values:
            digest.update(block := encode(value))
            yield block

    file.write_blocks(blocks())
    return digest.hexdigest()


def read_values(file: Location) -> Iterator[Any]:
    return decode_stream(file.read_blocks())


def verify(file: Location, sha256: str) -> None:
    digest = hashlib.sha256()
    for block in file.read_blocks():
        digest.update(block)
    if digest.hexdigest() != sha256:
        name = posixpath.basename(file.path)
        raise DamagedFileError(f"{name} does not match its checksum.")

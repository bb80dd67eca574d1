"""Files of values that follow one another, which are never held in memory whole."""

import hashlib
import posixpath
from collections.abc import Iterable, Iterator
from typing import Any

from distcfr.base import packing
from distcfr.base.storage import Location


def write_values(file: Location, values: Iterable[Any]) -> str:
    """Writes the values one after another, and returns the file's SHA-256 checksum."""
    digest = hashlib.sha256()

    def blocks() -> Iterator[bytes]:
        for value in values:
            digest.update(block := packing.encode(value))
            yield block

    file.write_blocks(blocks())
    return digest.hexdigest()


def read_values(file: Location) -> Iterator[Any]:
    return packing.decode_stream(file.read_blocks())


def verify(file: Location, sha256: str) -> None:
    digest = hashlib.sha256()
    for block in file.read_blocks():
        digest.update(block)
    if digest.hexdigest() != sha256:
        name = posixpath.basename(file.path)
        raise packing.DamagedFileError(f"{name} does not match its checksum.")

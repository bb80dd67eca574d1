"""Checkpoints: a folder of streamed files for each, valid once its manifest is written."""

import contextlib
import hashlib
import logging
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from distcfr.base import packing
from distcfr.base.errors import InputError
from distcfr.base.packing import DamagedFileError
from distcfr.base.storage import Location

log = logging.getLogger(__name__)

FORMAT_VERSION = 1
_MANIFEST = "manifest.msgpack"

Parts = Mapping[str, Iterable[Any]]
"""The contents of a checkpoint: for each file, its values one after another."""


@dataclass(frozen=True)
class Checkpoint:
    folder: Location
    iteration: int
    seconds: float

    def read(self, part: str) -> Iterator[Any]:
        with (self.folder / f"{part}.msgpack").reader() as file:
            yield from packing.decode_stream(file)


class Checkpoints:
    def __init__(self, folder: Location, identity: Mapping[str, Any], keep: int) -> None:
        self._folder = folder
        self._identity = identity
        self._keep = keep
        self._damaged: set[str] = set()

    def save(self, iteration: int, seconds: float, parts: Parts) -> None:
        """Nothing older is touched until the new checkpoint is whole."""
        name = f"{iteration:010d}"
        folder = self._folder / name
        try:
            folder.remove()
            folder.make_folder()
            digests = {part: _write(folder / f"{part}.msgpack", v) for part, v in parts.items()}
            manifest = {
                "iteration": iteration,
                "seconds": seconds,
                "run": self._identity,
                "sha256": digests,
            }
            (folder / _MANIFEST).write(packing.seal("checkpoint", FORMAT_VERSION, manifest))
        except BaseException:
            with contextlib.suppress(OSError):
                folder.remove()
            raise
        self._damaged.discard(name)
        sound = [name for name in self._complete() if name not in self._damaged]
        for old in set(self._names()) - set(sound[: self._keep]):
            (self._folder / old).remove()

    def latest(self) -> Checkpoint | None:
        """The newest checkpoint that passes its checksums; None if none was ever completed."""
        names = self._complete()
        for name in names:
            try:
                return self._verified(self._folder / name)
            except (DamagedFileError, FileNotFoundError) as error:
                self._damaged.add(name)
                log.warning("Skipping the damaged checkpoint %s: %s", name, error)
        if names:
            raise InputError(
                f"Every checkpoint in {self._folder} is damaged. Restore one from a backup, or "
                "remove that folder to train again from the start."
            )
        return None

    def _names(self) -> list[str]:
        return [name for name in reversed(self._folder.names()) if name.isdigit()]

    def _complete(self) -> list[str]:
        return [name for name in self._names() if (self._folder / name / _MANIFEST).is_file()]

    def _verified(self, folder: Location) -> Checkpoint:
        file = folder / _MANIFEST
        manifest = packing.unseal("checkpoint", FORMAT_VERSION, file.read(), str(file))
        for key, value in manifest["run"].items():
            if self._identity.get(key) != value:
                raise InputError(
                    f"The checkpoint {folder} is of another run: its {key} is {value!r}, not "
                    f"{self._identity.get(key)!r}."
                )
        for part, expected in manifest["sha256"].items():
            digest = hashlib.sha256()
            with (folder / f"{part}.msgpack").reader() as stream:
                while block := stream.read(2**22):
                    digest.update(block)
            if digest.hexdigest() != expected:
                raise DamagedFileError(f"{part}.msgpack does not match its checksum.")
        return Checkpoint(folder, manifest["iteration"], manifest["seconds"])


def _write(file: Location, values: Iterable[Any]) -> str:
    digest = hashlib.sha256()
    with file.writer() as stream:
        for value in values:
            data = packing.encode(value)
            digest.update(data)
            stream.write(data)
    return digest.hexdigest()

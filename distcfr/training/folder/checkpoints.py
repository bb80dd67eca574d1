"""Checkpoints: a folder of streamed files for each, valid once its manifest is written."""

import contextlib
import hashlib
import logging
import posixpath
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from distcfr.base import packing
from distcfr.base.errors import InputError, StorageError
from distcfr.base.packing import DamagedFileError
from distcfr.base.storage import Location
from distcfr.base.storage_requests import retrying_for
from distcfr.training.config.continuation import is_adjustable

log = logging.getLogger(__name__)

FORMAT_VERSION = 1
_MANIFEST = "manifest.msgpack"
_READ_BACK_SECONDS = 2.0
"""For each request. One failed read should not cost a checkpoint that has just been written."""

Parts = Mapping[str, Iterable[Any]]
"""The contents of a checkpoint: for each file, its values one after another."""


@dataclass(frozen=True)
class Checkpoint:
    folder: Location
    iteration: int
    seconds: float

    def read(self, part: str) -> Iterator[Any]:
        return packing.decode_stream((self.folder / f"{part}.msgpack").read_blocks())


class Checkpoints:
    def __init__(self, folder: Location, identity: Mapping[str, Any], keep: int) -> None:
        self._folder = folder
        self._identity = identity
        self._keep = keep
        self._damaged: set[str] = set()

    def save(self, iteration: int, seconds: float, parts: Parts) -> None:
        """Nothing older is touched until the new checkpoint has been read back whole."""
        name = f"{iteration:010d}"
        folder = self._folder / name
        _remove(folder)  # A damaged or unfinished attempt may have this name.
        try:
            folder.make_folder()
            digests = {part: _write(folder / f"{part}.msgpack", v) for part, v in parts.items()}
            manifest = {
                "iteration": iteration,
                "seconds": seconds,
                "run": self._identity,
                "sha256": digests,
            }
            (folder / _MANIFEST).write(packing.seal("checkpoint", FORMAT_VERSION, manifest))
            self._read_back(folder)
        except BaseException:
            with contextlib.suppress(OSError):  # The next save prunes whatever is left.
                _remove(folder)
            raise
        self._damaged.discard(name)
        try:
            self._prune(newest=name)
        except StorageError as error:
            log.warning("%s Older checkpoints are kept for now.", error)

    def latest(self) -> Checkpoint | None:
        """The newest checkpoint that passes its checksums; None if none was ever completed."""
        names = [name for name in self._names() if self._is_complete(name)]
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

    def _read_back(self, folder: Location) -> None:
        try:
            with retrying_for(_READ_BACK_SECONDS):
                self._verified(folder)
        except (DamagedFileError, FileNotFoundError) as error:
            self._damaged.add(posixpath.basename(folder.path))
            problem = f"The checkpoint {folder} does not read back as it was written."
            raise StorageError(problem, is_transient=True) from error

    def _prune(self, newest: str) -> None:
        """Keeps `newest`, and the latest of the others that are complete and not known as bad."""
        others = [name for name in self._names() if name != newest]
        sound = [name for name in others if name not in self._damaged and self._is_complete(name)]
        for name in set(others) - set(sound[: self._keep - 1]):
            _remove(self._folder / name)

    def _names(self) -> list[str]:
        return [name for name in reversed(self._folder.names()) if name.isdigit()]

    def _is_complete(self, name: str) -> bool:
        return (self._folder / name / _MANIFEST).is_file()

    def _verified(self, folder: Location) -> Checkpoint:
        file = folder / _MANIFEST
        manifest = packing.unseal("checkpoint", FORMAT_VERSION, file.read(), str(file))
        # A setting that was added after the checkpoint was written is not compared.
        for key, value in manifest["run"].items():
            if self._identity.get(key) != value and not is_adjustable(key):
                raise InputError(
                    f"The checkpoint {folder} is of another run: its {key} is {value!r}, not "
                    f"{self._identity.get(key)!r}."
                )
        for part, expected in manifest["sha256"].items():
            digest = hashlib.sha256()
            for block in (folder / f"{part}.msgpack").read_blocks():
                digest.update(block)
            if digest.hexdigest() != expected:
                raise DamagedFileError(f"{part}.msgpack does not match its checksum.")
        return Checkpoint(folder, manifest["iteration"], manifest["seconds"])


def _write(file: Location, values: Iterable[Any]) -> str:
    """Returns the checksum."""
    digest = hashlib.sha256()

    def blocks() -> Iterator[bytes]:
        for value in values:
            digest.update(block := packing.encode(value))
            yield block

    file.write_blocks(blocks())
    return digest.hexdigest()


def _remove(checkpoint: Location) -> None:
    """The manifest goes first, so that a half-removed checkpoint is not taken for a damaged one."""
    (checkpoint / _MANIFEST).remove_file()
    checkpoint.remove_folder()

"""Checkpoints: a folder of streamed files for each, valid once its manifest is written.

Every checkpoint is written whole. Release 0.1 also wrote incremental ones, which hold only the
changed rows and list the earlier checkpoints that they need in `builds_on`. These are still read.
"""

import contextlib
import logging
import posixpath
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from distcfr.base import packing
from distcfr.base.errors import InputError, StorageError
from distcfr.base.packing import DamagedFileError, read_values, verify, write_values
from distcfr.base.storage import Location, retrying_for
from distcfr.runtime.shard_files import FrozenMemories
from distcfr.training.config.continuation import may_change

log = logging.getLogger(__name__)

FORMAT_VERSION = 2
_MANIFEST = "manifest.msgpack"
_STATE = "state"
_READ_BACK_SECONDS = 2.0
"""How long each read is retried. One failed read should not cost a freshly written checkpoint."""


class Contents(NamedTuple):
    state: Iterable[Any]
    """The solver's state, as values that are written one after another."""
    memories: FrozenMemories | None = None


@dataclass(frozen=True)
class Checkpoint:
    folder: Location
    iteration: int
    seconds: float
    memory_files: Sequence[Sequence[tuple[Location, str]]]
    """Each shard's files with their checksums, in the order in which they are applied."""

    def read(self, part: str) -> Iterator[Any]:
        return read_values(_file(self.folder, part))


class Checkpoints:
    def __init__(self, folder: Location, identity: Mapping[str, Any], keep: int) -> None:
        self._folder = folder
        self._none_yet = folder.parent / "no-checkpoint-yet"
        """An empty file that distinguishes a run with no checkpoint yet from one that lost them."""
        self._identity = identity
        self._keep = keep
        self._damaged: set[str] = set()

    def note_none_yet(self) -> None:
        self._none_yet.write(b"")

    def has_none_yet(self) -> bool:
        """Returns whether the run ended before it had written its first checkpoint."""
        return self._none_yet.is_file()

    def save(self, iteration: int, seconds: float, contents: Contents) -> None:
        """Writes a checkpoint. Older ones are pruned only after it has been read back whole."""
        name = f"{iteration:010d}"
        folder = self._folder / name
        _remove(folder)  # A damaged or unfinished attempt may have this name.
        try:
            folder.make_folder()
            digests, checked = _write_parts(folder, contents)
            manifest = {
                "iteration": iteration,
                "seconds": seconds,
                "run": self._identity,
                "sha256": digests,
            }
            (folder / _MANIFEST).write(packing.seal("checkpoint", FORMAT_VERSION, manifest))
            self._read_back(folder, checked)
        except BaseException:
            with contextlib.suppress(OSError):  # The next save prunes whatever is left.
                _remove(folder)
            raise
        self._damaged.discard(name)
        try:
            if self.has_none_yet():
                self._none_yet.remove_file()
            self._prune(name)
        except StorageError as error:
            log.warning("%s Older checkpoints are kept for now.", error)

    def latest(self) -> Checkpoint | None:
        """Returns the newest checkpoint that passes its checksums, or None if none is complete."""
        all_names = self._names()
        names = [name for name in all_names if self._is_complete(name)]
        if names and names[0] != all_names[0]:
            log.warning("Skipping the checkpoint %s, which is incomplete.", all_names[0])
        for name in names:
            try:
                return self._verified(self._folder / name)
            except (DamagedFileError, FileNotFoundError) as error:
                self._damaged.add(name)
                log.warning("Skipping the damaged checkpoint %s: %s", name, error)
        if names:
            raise InputError(
                f"Every checkpoint in {self._folder} is damaged. Restore one from a backup, or "
                "train again in another run folder."
            )
        return None

    def _read_back(self, folder: Location, checked: Collection[str]) -> None:
        try:
            with retrying_for(_READ_BACK_SECONDS):
                for part, digest in _read_manifest(folder)["sha256"].items():
                    if part not in checked:
                        verify(_file(folder, part), digest)
        except (DamagedFileError, FileNotFoundError) as error:
            self._damaged.add(posixpath.basename(folder.path))
            problem = f"The checkpoint {folder} does not read back as it was written."
            raise StorageError(problem, is_transient=True) from error

    def _prune(self, newest: str) -> None:
        """Keeps the newest complete checkpoints that are not known to be damaged.

        The checkpoints that an incremental one builds on stay for as long as it does.
        """
        others = [name for name in self._names() if name != newest]
        sound = [name for name in others if name not in self._damaged and self._is_complete(name)]
        kept = sound[: self._keep - 1]
        if len(kept) < len(others):
            for name in kept.copy():
                with contextlib.suppress(InputError, FileNotFoundError):
                    kept.extend(_read_manifest(self._folder / name)["builds_on"])
        # Removal goes from new to old, so that no checkpoint outlasts one that it builds on.
        for name in (name for name in others if name not in kept):
            _remove(self._folder / name)

    def _names(self) -> list[str]:
        return [name for name in reversed(self._folder.names()) if name.isdigit()]

    def _is_complete(self, name: str) -> bool:
        return (self._folder / name / _MANIFEST).is_file()

    def _verified(self, folder: Location) -> Checkpoint:
        manifest = _read_manifest(folder)
        # A setting that was added or removed after the checkpoint was written is not compared.
        for key, value in manifest["run"].items():
            now = self._identity.get(key, value)
            if now != value and not may_change(key, value, now):
                raise InputError(
                    f"The checkpoint {folder} is of another run: its {key} is {value!r}, not "
                    f"{now!r}."
                )
        earlier = [(self._folder / name, sums) for name, sums in manifest["builds_on"].items()]
        files: dict[str, list[tuple[Location, str]]] = {}
        for link, digests in [*earlier, (folder, manifest["sha256"])]:
            for part, digest in digests.items():
                verify(_file(link, part), digest)
                files.setdefault(part, []).append((_file(link, part), digest))
        of_shards = [files[_shard_part(shard)] for shard in range(len(files) - 1)]
        return Checkpoint(folder, manifest["iteration"], manifest["seconds"], of_shards)


def _write_parts(folder: Location, contents: Contents) -> tuple[dict[str, str], set[str]]:
    """Returns each part's checksum, and the parts that their shards have already read back."""
    state_file, checked = _file(folder, _STATE), set()
    digests = {_STATE: write_values(state_file, contents.state)}
    if contents.memories is not None:
        parts = [_shard_part(shard) for shard in range(len(contents.memories))]
        outcomes = contents.memories.write([_file(folder, part) for part in parts], state_file)
        for part, (digest, is_checked) in zip(parts, outcomes, strict=True):
            digests[part] = digest
            if is_checked:
                checked.add(part)
    return digests, checked


def _read_manifest(folder: Location) -> dict[str, Any]:
    file = folder / _MANIFEST
    manifest = packing.unseal("checkpoint", FORMAT_VERSION, file.read(), str(file))
    return {"builds_on": {}, **manifest}


def _shard_part(shard: int) -> str:
    return f"shard-{shard}"


def _file(folder: Location, part: str) -> Location:
    return folder / f"{part}.msgpack"


def _remove(checkpoint: Location) -> None:
    """Removes the manifest first, so that a half-removed checkpoint is not taken as damaged."""
    (checkpoint / _MANIFEST).remove_file()
    checkpoint.remove_folder()

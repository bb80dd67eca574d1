"""Checkpoints: a folder of streamed files for each, valid once its manifest is written.

Of large memories, a checkpoint may hold only the rows that changed since the one before. Then its
manifest lists the chain of checkpoints that it builds on, from a whole one onwards.
"""

import contextlib
import logging
import posixpath
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from distcfr.base import packing
from distcfr.base.errors import InputError, StorageError
from distcfr.base.packing import DamagedFileError
from distcfr.base.storage import Location
from distcfr.base.storage_requests import retrying_for
from distcfr.base.value_files import Written, read_values, verify, write_values
from distcfr.runtime.shard_files import FrozenMemories
from distcfr.training.config.continuation import may_change

log = logging.getLogger(__name__)

FORMAT_VERSION = 2
_MANIFEST = "manifest.msgpack"
_STATE = "state"
_READ_BACK_SECONDS = 2.0
"""For each request. One failed read should not cost a checkpoint that has just been written."""
_ALWAYS_WHOLE_BYTES = 64 * 2**20
_LONGEST_CHAIN = 16


class Contents(NamedTuple):
    state: Iterable[Any]
    """Values, which are written one after another."""
    memories: FrozenMemories | None = None


class _Link(NamedTuple):
    name: str
    sha256: dict[str, str]
    """Of each shard's file."""
    size: int


@dataclass(frozen=True)
class Checkpoint:
    folder: Location
    iteration: int
    seconds: float
    memory_files: Sequence[Sequence[tuple[Location, str]]]
    """For each shard, the files to apply in order, with their checksums."""

    def read(self, part: str) -> Iterator[Any]:
        return read_values(_file(self.folder, part))


class Checkpoints:
    def __init__(self, folder: Location, identity: Mapping[str, Any], keep: int) -> None:
        self._folder = folder
        self._none_yet = folder.parent / "no-checkpoint-yet"
        """This empty file tells a run that has written no checkpoint from one that has lost all."""
        self._identity = identity
        self._keep = keep
        self._damaged: set[str] = set()
        self._chain: list[_Link] = []
        """What the next checkpoint can build on. The shards know what has changed since its end."""

    def note_none_yet(self) -> None:
        self._none_yet.write(b"")

    def has_none_yet(self) -> bool:
        """Whether the run ended before it had written its first checkpoint."""
        return self._none_yet.is_file()

    def save(self, iteration: int, seconds: float, contents: Contents) -> None:
        """Nothing older is touched until the new checkpoint has been read back whole."""
        chain, self._chain = self._chain if _is_worth_extending(self._chain) else [], []
        name = f"{iteration:010d}"
        folder = self._folder / name
        _remove(folder)  # A damaged or unfinished attempt may have this name.
        try:
            folder.make_folder()
            files, checked = _write_parts(folder, contents, whole=not chain)
            digests = {part: written.sha256 for part, written in files.items()}
            manifest = {
                "iteration": iteration,
                "seconds": seconds,
                "run": self._identity,
                "sha256": digests,
                "builds_on": {link.name: link.sha256 for link in chain},
            }
            (folder / _MANIFEST).write(packing.seal("checkpoint", FORMAT_VERSION, manifest))
            self._read_back(folder, checked)
        except BaseException:
            with contextlib.suppress(OSError):  # The next save prunes whatever is left.
                _remove(folder)
            raise
        self._damaged.discard(name)
        if of_shards := {part: digest for part, digest in digests.items() if part != _STATE}:
            self._chain = [*chain, _Link(name, of_shards, sum(f.size for f in files.values()))]
        try:
            if self.has_none_yet():
                self._none_yet.remove_file()
            self._prune([*(link.name for link in chain), name])
        except StorageError as error:
            log.warning("%s Older checkpoints are kept for now.", error)

    def latest(self) -> Checkpoint | None:
        """The newest checkpoint that passes its checksums; None if none is complete."""
        self._chain = []  # The shards are about to be built again.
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

    def _prune(self, newest_chain: Sequence[str]) -> None:
        """Keeps the latest that are complete and not known as bad, with all that they build on.

        One of them is from before the newest chain, so that no one damaged file spoils them all.
        """
        others = [name for name in self._names() if name != newest_chain[-1]]
        sound = [name for name in others if name not in self._damaged and self._is_complete(name)]
        independent = [name for name in sound if name < newest_chain[0]][:1]
        kept = {*newest_chain, *sound[: self._keep - 1], *independent}
        if set(others) - kept:
            for name in kept.difference(newest_chain):
                with contextlib.suppress(InputError, FileNotFoundError):
                    kept.update(_read_manifest(self._folder / name)["builds_on"])
        # The newest goes first, so that none is ever without what it builds on.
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


def _is_worth_extending(chain: Sequence[_Link]) -> bool:
    """A new chain begins once the changes are as large as the whole that they build on."""
    if not 0 < len(chain) < _LONGEST_CHAIN:
        return False
    whole, *changes = (link.size for link in chain)
    return whole > max(_ALWAYS_WHOLE_BYTES, sum(changes))


def _write_parts(
    folder: Location, contents: Contents, whole: bool
) -> tuple[dict[str, Written], set[str]]:
    """Returns them by name, and the names of those that their shards have read back."""
    state_file, checked = _file(folder, _STATE), set()
    files = {_STATE: write_values(state_file, contents.state)}
    if contents.memories is not None:
        parts = [_shard_part(shard) for shard in range(len(contents.memories))]
        outcomes = contents.memories.write([_file(folder, p) for p in parts], whole, state_file)
        for part, (written, is_checked) in zip(parts, outcomes, strict=True):
            files[part] = written
            if is_checked:
                checked.add(part)
    return files, checked


def _read_manifest(folder: Location) -> dict[str, Any]:
    file = folder / _MANIFEST
    manifest = packing.unseal("checkpoint", FORMAT_VERSION, file.read(), str(file))
    return {"builds_on": {}, **manifest}  # In version 1 every checkpoint is whole.


def _shard_part(shard: int) -> str:
    return f"shard-{shard}"


def _file(folder: Location, part: str) -> Location:
    return folder / f"{part}.msgpack"


def _remove(checkpoint: Location) -> None:
    """The manifest goes first, so that a half-removed checkpoint is not taken for a damaged one."""
    (checkpoint / _MANIFEST).remove_file()
    checkpoint.remove_folder()

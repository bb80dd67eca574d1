"""Paths on any file system that fsspec knows, with writes that are whole or absent."""

import contextlib
import os
import posixpath
import uuid
from collections.abc import Iterator
from dataclasses import dataclass
from typing import IO, Any

import fsspec
from fsspec.implementations.local import LocalFileSystem

from distcfr.base.errors import InputError

PathLike = str | os.PathLike[str]


@dataclass(frozen=True)
class Location:
    """A file or folder, local or remote."""

    filesystem: Any
    path: str

    @classmethod
    def of(cls, url: PathLike) -> "Location":
        text = os.fspath(url)
        if "://" not in text:
            # Not through fsspec's parser, which gives "::" and "*" in a name a meaning.
            return cls(LocalFileSystem(), os.path.abspath(os.path.expanduser(text)))
        try:
            # Another run may write here, so a remembered listing would be wrong.
            return cls(*fsspec.core.url_to_fs(text, use_listings_cache=False))
        except (ImportError, ValueError) as error:
            raise InputError(f"Cannot open {text}: {error}") from error

    def __truediv__(self, name: str) -> "Location":
        return Location(self.filesystem, posixpath.join(self.path, name))

    def __str__(self) -> str:
        return self.path if self.is_local else str(self.filesystem.unstrip_protocol(self.path))

    @property
    def is_local(self) -> bool:
        return isinstance(self.filesystem, LocalFileSystem)

    def exists(self) -> bool:
        return bool(self.filesystem.exists(self.path))

    def is_file(self) -> bool:
        return bool(self.filesystem.isfile(self.path))

    def names(self) -> list[str]:
        """What this folder holds, sorted; nothing if it does not exist."""
        try:
            entries = self.filesystem.ls(self.path, detail=False)
        except FileNotFoundError:
            return []
        return sorted(posixpath.basename(entry.rstrip("/")) for entry in entries)

    def make_folder(self) -> None:
        self.filesystem.makedirs(self.path, exist_ok=True)

    def remove(self) -> None:
        """Removes a file, or a folder of files. What is already gone is no error."""
        with contextlib.suppress(FileNotFoundError):
            if self.is_file():
                self.filesystem.rm_file(self.path)
                return
            for name in self.names():
                (self / name).remove()
            self.filesystem.rmdir(self.path)

    def read(self) -> bytes:
        return bytes(self.filesystem.cat_file(self.path))

    def reader(self) -> contextlib.AbstractContextManager[IO[bytes]]:
        return contextlib.closing(self.filesystem.open(self.path, "rb"))

    def write(self, data: bytes) -> None:
        with self.writer() as file:
            file.write(data)

    def save(self, data: bytes) -> None:
        """`write`, for a file that a user asked for: its folder is made, and failure is said."""
        try:
            Location(self.filesystem, posixpath.dirname(self.path)).make_folder()
            self.write(data)
        except OSError as error:
            raise InputError(f"Cannot write {self}: {error.strerror or error}") from error

    @contextlib.contextmanager
    def writer(self) -> Iterator[IO[bytes]]:
        """A file that replaces this one when it is complete, and never before."""
        if not self.is_local:
            # An object store shows an object only once its upload has ended.
            with self.filesystem.open(self.path, "wb") as remote:
                yield remote
            return
        partial = f"{self.path}.{uuid.uuid4().hex[:8]}.partial"
        try:
            with open(partial, "wb") as file:
                yield file
                file.flush()
                os.fsync(file.fileno())
            os.replace(partial, self.path)
        finally:
            with contextlib.suppress(FileNotFoundError):
                os.remove(partial)


def cache_folder() -> Location:
    usual = os.path.join(os.environ.get("XDG_CACHE_HOME") or "~/.cache", "distcfr")
    return Location.of(os.environ.get("DISTCFR_CACHE") or usual)

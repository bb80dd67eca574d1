"""Paths on any file system that fsspec knows, with atomic writes.

Object stores raise errors of many kinds, and most of them are transient. Here they all become a
`StorageError`, after retries where those may help. No error is ever taken for a missing file. For
that reason fsspec's `exists` and `isfile`, which answer False when the store is unreachable, are
not used.
"""

import contextlib
import errno
import os
import posixpath
import time
import uuid
from collections.abc import Callable, Iterable, Iterator
from contextvars import ContextVar
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeVar

import fsspec
from fsspec.implementations.local import LocalFileSystem

from distcfr.base.errors import InputError, StorageError, first_line

PathLike = str | os.PathLike[str]

_BLOCK_BYTES = 2**24
_OBJECT_STORES = {"s3", "s3a", "gs", "gcs", "abfs", "abfss", "az", "oss"}
"""These stores have no folders. Asked to make or remove one, they would do so to the bucket."""

Answer = TypeVar("Answer")

_FIRST_PAUSE_SECONDS = 0.1
_LONGEST_PAUSE_SECONDS = 30.0
_TRANSIENT_LOCAL_ERRORS = (errno.EIO, errno.ESTALE, errno.ETIMEDOUT, errno.EHOSTDOWN, errno.EAGAIN)
"""The errors that a network file system reports while its server is unreachable."""

_retry_seconds = ContextVar("retry_seconds", default=15.0)


@dataclass(frozen=True)
class Location:
    """A file or folder, local or remote."""

    filesystem: Any
    path: str

    @classmethod
    def of(cls, url: PathLike) -> "Location":
        text = os.fspath(url)
        if "://" not in text:
            # fsspec's parser is bypassed, because it gives "::" and "*" in a name a meaning.
            return cls(LocalFileSystem(), os.path.abspath(os.path.expanduser(text)))
        try:
            # Another run may write here, so a remembered listing would be wrong.
            return cls(*fsspec.core.url_to_fs(text, use_listings_cache=False))
        except Exception as error:  # Some file systems connect, or look for credentials, at once.
            raise InputError(f"Cannot open {text}: {first_line(error)}") from error

    def __truediv__(self, name: str) -> "Location":
        return Location(self.filesystem, posixpath.join(self.path, name))

    def __str__(self) -> str:
        return self.path if self.is_local else str(self.filesystem.unstrip_protocol(self.path))

    @property
    def parent(self) -> "Location":
        return Location(self.filesystem, posixpath.dirname(self.path))

    @property
    def is_local(self) -> bool:
        return isinstance(self.filesystem, LocalFileSystem)

    def exists(self) -> bool:
        return self._details() is not None

    def is_file(self) -> bool:
        details = self._details()
        return details is not None and details["type"] == "file"

    def stamp(self) -> str | None:
        """Returns text that changes whenever the file is rewritten, or None if there is no file."""
        details = self._details()
        kept = "size", "mtime", "ino", "created", "ETag", "etag", "LastModified", "updated"
        return None if details is None else repr([details.get(key) for key in kept])

    def names(self) -> list[str]:
        """Returns the sorted names in this folder, or [] if it does not exist."""
        try:
            entries = self._request("list", partial(self.filesystem.ls, self.path, detail=False))
        except FileNotFoundError:
            return []
        # An object store may list a placeholder for the folder itself.
        paths = {entry.rstrip("/") for entry in entries} - {self.path.rstrip("/")}
        return sorted(map(posixpath.basename, paths))

    def make_folder(self) -> None:
        if self._has_folders:
            self._request("create", partial(self.filesystem.makedirs, self.path, exist_ok=True))

    def remove_file(self) -> None:
        """Removes the file. It is not an error if the file is already gone."""
        with contextlib.suppress(FileNotFoundError):
            self._request("delete", partial(self.filesystem.rm_file, self.path))

    def remove_folder(self) -> None:
        """Removes a folder that holds only files."""
        for name in self.names():
            (self / name).remove_file()
        if self._has_folders:
            with contextlib.suppress(FileNotFoundError):
                self._request("delete", partial(self.filesystem.rmdir, self.path))

    def read(self) -> bytes:
        """Reads one consistent version of the file, even if a live run replaces it meanwhile."""
        # By default s3fs fetches a large object in ranges, each of whichever version is current.
        options = {"max_concurrency": 1} if "s3" in self.filesystem.protocol else {}
        return bytes(self._request("read", partial(self.filesystem.cat_file, self.path, **options)))

    def read_start(self, most_bytes: int) -> bytes:
        def send() -> bytes:
            with self.filesystem.open(self.path, "rb") as file:
                return bytes(file.read(most_bytes))

        return self._request("read", send)

    def read_blocks(self) -> Iterator[bytes]:
        """Yields the contents a few megabytes at a time. A retry repeats only the failed block."""
        size = self._request("read", partial(self.filesystem.info, self.path))["size"]
        for start in range(0, size, _BLOCK_BYTES):
            end = min(start + _BLOCK_BYTES, size)
            yield self._request(
                "read", partial(self.filesystem.cat_file, self.path, start=start, end=end)
            )

    def write(self, *parts: Any) -> None:
        """Replaces the file with these bytes, or views of bytes, one after another."""
        if self.is_local:
            self.write_blocks(parts)
        else:
            self._request("write", partial(self.filesystem.pipe_file, self.path, b"".join(parts)))

    def write_blocks(self, blocks: Iterable[bytes]) -> None:
        """Replaces the file once the last block has been written.

        This method does not retry, because `blocks` can be read only once.
        """
        if self.is_local:
            self._replace_locally(blocks)
        else:
            self._upload(blocks)

    def save(self, data: bytes | Iterable[bytes]) -> None:
        """Writes a file that a user asked for.

        It creates the folder first, and reports a failure as an `InputError`.
        """
        try:
            self.parent.make_folder()
            if isinstance(data, bytes):
                self.write(data)
            else:
                self.write_blocks(data)
        except OSError as error:
            raise InputError(problem_with(self, "write", error)) from error

    @property
    def _has_folders(self) -> bool:
        # `fs` is the file system below a cache, if there is one.
        protocol = getattr(self.filesystem, "fs", self.filesystem).protocol
        return _OBJECT_STORES.isdisjoint([protocol] if isinstance(protocol, str) else protocol)

    def _request(self, verb: str, send: Callable[[], Answer]) -> Answer:
        return request(send, f"{verb} {self}", self.is_local)

    def _writing(self) -> contextlib.AbstractContextManager[None]:
        return storage_errors(f"write {self}", self.is_local)

    def _details(self) -> dict[str, Any] | None:
        def send() -> dict[str, Any] | None:
            with contextlib.suppress(NotADirectoryError):  # A path below a file cannot exist.
                return dict(self.filesystem.info(self.path))
            return None

        try:
            return self._request("look up", send)
        except FileNotFoundError:
            return None

    def _copy(self, blocks: Iterable[bytes], file: Any) -> None:
        for block in blocks:  # An error in producing a block is not a storage error.
            with self._writing():
                file.write(block)

    def _replace_locally(self, blocks: Iterable[bytes]) -> None:
        unfinished = f"{self.path}.{uuid.uuid4().hex[:8]}.partial"
        with self._writing():
            file = open(unfinished, "wb")  # noqa: SIM115
        try:
            self._copy(blocks, file)
            with self._writing():
                file.flush()
                os.fsync(file.fileno())
                file.close()
                os.replace(unfinished, self.path)
        except BaseException:
            for clean_up in (file.close, partial(os.remove, unfinished)):
                with contextlib.suppress(OSError):
                    clean_up()
            raise

    def _upload(self, blocks: Iterable[bytes]) -> None:
        """Streams the blocks to an object store, which shows the object only once it is closed."""
        with self._writing():
            file = self.filesystem.open(self.path, "wb")
        try:
            self._copy(blocks, file)
            with self._writing():
                file.close()
        except BaseException:
            # The upload is discarded. Closing it, as fsspec would, publishes the part that has been
            # written.
            with contextlib.suppress(Exception):
                file.closed = True
                file.discard()
            raise


def problem_with(location: Location, verb: str, error: OSError) -> str:
    """Describes a failed request or a missing file in one line."""
    if isinstance(error, StorageError):
        return str(error)
    return f"Cannot {verb} {location}: {error.strerror or 'there is no such file'}."


def cache_folder() -> Location:
    usual = os.path.join(os.environ.get("XDG_CACHE_HOME") or "~/.cache", "distcfr")
    return Location.of(os.environ.get("DISTCFR_CACHE") or usual)


@contextlib.contextmanager
def retrying_for(seconds: float) -> Iterator[None]:
    """Sets how long each request of this thread is tried again before its error is raised."""
    token = _retry_seconds.set(seconds)
    try:
        yield
    finally:
        _retry_seconds.reset(token)


def pauses() -> Iterator[float]:
    """Yields the seconds to wait after each failure in a row, with exponential backoff."""
    pause = _FIRST_PAUSE_SECONDS
    while True:
        yield pause
        pause = min(2 * pause, _LONGEST_PAUSE_SECONDS)


def request(send: Callable[[], Answer], purpose: str, is_local: bool) -> Answer:
    """Calls `send`, which must be safe to repeat. `purpose` reads like "read FILE"."""
    deadline, backoff = time.monotonic() + _retry_seconds.get(), pauses()
    while True:
        try:
            with storage_errors(purpose, is_local):
                return send()
        except StorageError as error:
            pause = next(backoff)
            if not error.is_transient or error.is_denial or time.monotonic() + pause > deadline:
                raise
            time.sleep(pause)


@contextlib.contextmanager
def storage_errors(purpose: str, is_local: bool) -> Iterator[None]:
    """Lets `FileNotFoundError` through, and turns every other failure into a `StorageError`."""
    try:
        yield
    except Exception as error:
        cause = getattr(error, "strerror", None) or first_line(error) or type(error).__name__
        if "bucket does not exist" in cause:  # Both S3 and Google Cloud Storage use these words.
            raise StorageError(f"Cannot {purpose}: the bucket does not exist.") from error
        if isinstance(error, FileNotFoundError):
            raise
        is_transient = not is_local or getattr(error, "errno", None) in _TRANSIENT_LOCAL_ERRORS
        is_denial = isinstance(error, PermissionError) or "Credential" in type(error).__name__
        advice = " Check the credentials and their permissions." * (is_denial and not is_local)
        message = f"Cannot {purpose}: {cause.rstrip('.')}.{advice}"
        raise StorageError(message, is_transient, is_denial) from error

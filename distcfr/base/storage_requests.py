"""Sends one request to a file system. It ends in an answer, a missing file, or a storage error.

Object stores raise errors of many kinds, and most of them are transient. Here they all become a
`StorageError`, after retries where those may help. No error is ever taken for a missing file.
"""

import contextlib
import errno
import time
from collections.abc import Callable, Iterator
from contextvars import ContextVar
from typing import TypeVar

from distcfr.base.errors import StorageError, first_line

Answer = TypeVar("Answer")

_FIRST_PAUSE_SECONDS = 0.1
_LONGEST_PAUSE_SECONDS = 30.0
_TRANSIENT_LOCAL_ERRORS = (errno.EIO, errno.ESTALE, errno.ETIMEDOUT, errno.EHOSTDOWN, errno.EAGAIN)
"""The errors that a network file system reports while its server is unreachable."""

_retry_seconds = ContextVar("retry_seconds", default=15.0)


@contextlib.contextmanager
def retrying_for(seconds: float) -> Iterator[None]:
    """Sets how long each request of this thread is tried again before its error is raised."""
    token = _retry_seconds.set(seconds)
    try:
        yield
    finally:
        _retry_seconds.reset(token)


def pauses() -> Iterator[float]:
    """Exponential backoff: the seconds to wait after each failure in a row."""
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

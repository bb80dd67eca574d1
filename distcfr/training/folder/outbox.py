"""Holds a run's writes while its storage is down, so that training can go on meanwhile."""

import logging
import time
from collections.abc import Callable

from distcfr.base.errors import StorageError
from distcfr.base.storage_requests import pauses, retrying_for

log = logging.getLogger(__name__)


class Outbox:
    def __init__(self, timeout: float) -> None:
        """Creates an empty outbox. An outage of `timeout` seconds raises its `StorageError`."""
        self._timeout = timeout
        self._waiting: dict[str, Callable[[], None]] = {}
        self._down_since: float | None = None
        self._next_attempt, self._pauses = 0.0, pauses()

    def send(self, name: str, write: Callable[[], None]) -> None:
        """Writes now, or after the outage. A waiting write of the same name is replaced."""
        self._waiting[name] = write
        self.retry_if_due()

    def holds(self, name: str) -> bool:
        return name in self._waiting

    def retry_if_due(self) -> None:
        if not self._waiting or time.monotonic() < self._next_attempt:
            return
        try:
            with retrying_for(0):
                for name, write in list(self._waiting.items()):
                    write()
                    del self._waiting[name]
        except StorageError as error:
            self._note_failure(error)
            return
        if self._down_since is not None:
            log.warning("The run folder can be written again, and is up to date.")
            self._down_since, self._pauses = None, pauses()

    def flush(self) -> None:
        """Waits until everything is written."""
        while self._waiting:
            time.sleep(max(self._next_attempt - time.monotonic(), 0))
            self.retry_if_due()

    def _note_failure(self, error: StorageError) -> None:
        now = time.monotonic()
        if not error.is_transient:
            raise error
        if self._down_since is None:
            self._down_since = now
            log.warning("%s Trying again for up to %g s (storage_timeout).", error, self._timeout)
        if now >= self._down_since + self._timeout:
            raise StorageError(f"{error} That lasted {now - self._down_since:.0f} s.") from error
        self._next_attempt = min(now + next(self._pauses), self._down_since + self._timeout)

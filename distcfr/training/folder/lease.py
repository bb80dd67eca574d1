"""Keeps two live runs out of one folder.

The holder rewrites a small file every few seconds, and the lease lapses when it stops changing. No
clocks are compared, so this works across machines and on object stores. On one machine a file lock
gives the answer at once.
"""

import contextlib
import fcntl
import json
import logging
import os
import socket
import threading
import time
import uuid
from typing import Any

from distcfr.base.errors import InputError, TrainingError
from distcfr.base.storage import Location, retrying_for

log = logging.getLogger(__name__)

LEASE_FILE = "lease.json"
_RENEW_SECONDS = 2.0
_LAPSE_SECONDS = 20.0
_SETTLE_SECONDS = 0.5


class Lease:
    def __init__(self, folder: Location) -> None:
        self._folder = folder
        self._file = folder / LEASE_FILE
        self._holder = {"id": uuid.uuid4().hex, "host": socket.gethostname(), "pid": os.getpid()}
        self._released = threading.Event()
        self._lost = False
        self._cleanup = contextlib.ExitStack()

    def __enter__(self) -> "Lease":
        with contextlib.ExitStack() as stack:
            locked = self._lock(stack)
            holder = self._read()
            if holder and not (locked and holder.get("host") == self._holder["host"]):
                self._wait_for_lapse(holder)
            self._write(0)
            if not locked:
                # If two runs start together, only the later writer still finds its own name.
                time.sleep(_SETTLE_SECONDS)
                if not self._is_mine(holder := self._read()):
                    raise self._in_use(holder)
            stack.callback(self._remove)
            renewer = threading.Thread(target=self._renew, daemon=True)
            renewer.start()
            stack.callback(renewer.join)
            stack.callback(self._released.set)
            self._cleanup = stack.pop_all()
        return self

    def __exit__(self, *exception: object) -> None:
        self._cleanup.close()

    def check(self) -> None:
        """Raises if the lease was lost, as after a long freeze. Call this before writing."""
        if self._lost or self._is_taken():
            raise TrainingError(f"Another run has taken over {self._folder}, so this one stops.")

    def _lock(self, stack: contextlib.ExitStack) -> bool:
        if not self._folder.is_local:
            return False
        descriptor = os.open(self._folder.path, os.O_RDONLY)
        stack.callback(os.close, descriptor)
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise self._in_use(self._read()) from None
        except OSError:  # Some network file systems have no locks.
            return False
        return True

    def _wait_for_lapse(self, holder: dict[str, Any]) -> None:
        log.info(
            "An earlier run did not release this folder. Waiting up to %.0f s to see whether it is "
            "still running.",
            _LAPSE_SECONDS,
        )
        deadline = time.monotonic() + _LAPSE_SECONDS
        while time.monotonic() < deadline and (now := self._read()):
            if now != holder:
                raise self._in_use(now)
            time.sleep(_RENEW_SECONDS / 4)

    def _renew(self) -> None:
        renewals = 0
        while not self._released.wait(_RENEW_SECONDS) and not self._lost:
            renewals += 1
            # Storage that fails for a moment must not end the renewals for good.
            with contextlib.suppress(OSError), retrying_for(0):
                self._lost = self._is_taken()
                if not self._lost:
                    self._write(renewals)

    def _remove(self) -> None:
        with contextlib.suppress(OSError), retrying_for(0):  # If this fails, the lease lapses.
            if self._is_mine(self._read()):
                self._file.remove_file()

    def _read(self) -> dict[str, Any]:
        try:
            return dict(json.loads(self._file.read()))
        except (FileNotFoundError, ValueError, TypeError):
            return {}

    def _write(self, renewals: int) -> None:
        self._file.write(json.dumps(self._holder | {"renewals": renewals}).encode())

    def _is_mine(self, holder: dict[str, Any]) -> bool:
        return holder.get("id") == self._holder["id"]

    def _is_taken(self) -> bool:
        holder = self._read()
        return bool(holder) and not self._is_mine(holder)

    def _in_use(self, holder: dict[str, Any]) -> InputError:
        who = f" (process {holder.get('pid')} on {holder.get('host')})" if holder else ""
        return InputError(
            f"Another run is using {self._folder}{who}. Stop it, or choose another --out."
        )

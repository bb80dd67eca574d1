"""Turns Ctrl-C and SIGTERM into a request to stop at the end of the iteration."""

import _thread
import logging
import math
import os
import signal
import threading
import time
from typing import Any

log = logging.getLogger(__name__)

_NOTICE = "Stopping after this iteration, with a checkpoint and a policy. Ctrl-C now skips that."
_JOB_GRACE = "RAY_JOB_STOP_WAIT_TIME_S"
_NO_GRACE = (
    "`ray job stop` would kill this job after 3 s, which may be before its last checkpoint and "
    f"policy. Set {_JOB_GRACE} in the job's environment to allow longer."
)
_REASONS = {signal.SIGINT: "interrupt", signal.SIGTERM: "terminate"}


class Interrupts:
    def __init__(self, raises_at_exit: bool) -> None:
        """If `raises_at_exit` is true, a signal also ends the caller once the run is saved."""
        self._raises_at_exit = raises_at_exit
        self.reason: str | None = None
        self._terminated_at = math.inf
        self._previous: dict[signal.Signals, Any] = {}

    def __enter__(self) -> "Interrupts":
        """Saves the signal handlers. Enter before Ray starts, since Ray replaces one for good."""
        if threading.current_thread() is threading.main_thread():
            self._previous = {number: signal.getsignal(number) for number in _REASONS}
        return self

    def __exit__(self, *exception: object) -> None:
        for number, handler in self._previous.items():
            signal.signal(number, signal.SIG_DFL if handler is None else handler)
        if self._raises_at_exit and self.reason == "interrupt":
            raise KeyboardInterrupt
        if self._raises_at_exit and self.reason == "terminate":
            raise SystemExit(128 + signal.SIGTERM)

    def listen(self) -> None:
        if "RAY_JOB_CONFIG_JSON_ENV_VAR" in os.environ and _JOB_GRACE not in os.environ:
            log.warning(_NO_GRACE)
        for number in self._previous:
            signal.signal(number, self._handle)

    def seconds_since_sigterm(self) -> float:
        """Returns the seconds since the first SIGTERM, or a negative number if there was none."""
        return time.monotonic() - self._terminated_at

    def _handle(self, number: int, frame: object) -> None:
        if self.reason is not None and number == signal.SIGINT:
            raise KeyboardInterrupt
        self.reason = _REASONS[signal.Signals(number)]
        if number == signal.SIGTERM:
            self._terminated_at = min(self._terminated_at, time.monotonic())
        # Another thread logs, because the signal may have interrupted a write to the same stream.
        _thread.start_new_thread(log.warning, (_NOTICE,))

"""What is printed while a game is opened: OpenSpiel is muted, and slow steps report progress."""

import contextlib
import logging
import os
import sys
import time
from collections.abc import Iterator

_real_standard_errors: list[int] = []
"""While standard error is muted, the first of these is a descriptor of the real one."""

log = logging.getLogger(__name__)

_FIRST_REPORT_SECONDS = 3.0
_SECONDS_BETWEEN_REPORTS = 10.0


@contextlib.contextmanager
def muted_openspiel() -> Iterator[None]:
    """Discards all that is written to standard error within the block.

    OpenSpiel prints each error before it raises it, often with pages of a game's state.
    """
    with open(os.devnull, "wb") as nowhere, _standard_error_to(nowhere.fileno()):
        yield


def unmuted() -> contextlib.AbstractContextManager[None]:
    """Lets a message of our own through while OpenSpiel is muted."""
    real = _real_standard_errors
    return _standard_error_to(real[0]) if real else contextlib.nullcontext()


@contextlib.contextmanager
def _standard_error_to(descriptor: int) -> Iterator[None]:
    with contextlib.ExitStack() as stack:
        with contextlib.suppress(OSError, ValueError, AttributeError):  # There may be no stderr.
            sys.stderr.flush()
            stack.callback(os.close, usual := os.dup(2))
            stack.callback(os.dup2, usual, 2)
            _real_standard_errors.append(usual)
            stack.callback(_real_standard_errors.remove, usual)
            os.dup2(descriptor, 2)
        yield


class ProgressLog:
    def __init__(self, task: str, unit: str) -> None:
        """`unit` names what the task counts, such as "histories"."""
        self._task, self._unit = task, unit
        self._start, self._next_report = time.monotonic(), _FIRST_REPORT_SECONDS

    @property
    def seconds(self) -> float:
        return time.monotonic() - self._start

    def report(self, count: int) -> None:
        """Logs how far the task has come, if a report is due."""
        if (seconds := self.seconds) >= self._next_report:
            self._next_report = seconds + _SECONDS_BETWEEN_REPORTS
            with unmuted():
                log.info("%s: %s %s so far.", self._task, f"{count:,}", self._unit)

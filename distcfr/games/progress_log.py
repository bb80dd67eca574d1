"""Tells the user what is going on when a step of opening a game takes long."""

import logging
import time

from distcfr.games.muting import unmuted

log = logging.getLogger(__name__)

_FIRST_REPORT_SECONDS = 3.0
_SECONDS_BETWEEN_REPORTS = 10.0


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

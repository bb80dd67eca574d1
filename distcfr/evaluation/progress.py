"""Logs how far a long evaluation has come, and how much time is left."""

import logging
import time

from distcfr.base.threads import Report

log = logging.getLogger(__name__)

_SECONDS_BETWEEN_REPORTS = 10.0, 600.0


class Progress:
    """Logs how many of the `total` are done, less and less often as the time passes."""

    def __init__(self, noun: str, total: int, decimals: int = 0) -> None:
        self._noun, self._total, self._decimals, self._begun = noun, total, decimals, 0
        self._start = self._latest = time.monotonic()

    def of_next(self, count: int) -> Report:
        """Returns the report of a map that does the next `count` of the total."""
        before, self._begun = self._begun, self._begun + count
        return lambda done, items: self._show(before + count * done / items)

    def _show(self, done: float) -> None:
        now, (least, most) = time.monotonic(), _SECONDS_BETWEEN_REPORTS
        if now - self._latest >= min(max((now - self._start) / 10, least), most):
            self._latest, left = now, (now - self._start) * (self._total / done - 1)
            share = f"{done:,.{self._decimals}f} of {self._total:,} {self._noun}"
            log.info("%s, %s left", share, in_words(left))


def in_words(seconds: float) -> str:
    """Writes a rough time in the largest unit of which it has two."""
    units = {"days": 86_400, "hours": 3600, "minutes": 60}
    name = next((name for name, size in units.items() if seconds >= 2 * size), "seconds")
    return f"about {seconds / units.get(name, 1):,.0f} {name}"

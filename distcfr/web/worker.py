"""Does the work of requests one after another, so that many requests take no more memory than one.

A repeated request also finds the first one's result in the explorer's or the policy's cache.
"""

import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

from werkzeug.exceptions import ServiceUnavailable

Result = TypeVar("Result")

MOST_WAITING = 200


class Worker:
    def __init__(self) -> None:
        self._places = threading.Semaphore(MOST_WAITING)
        # Requests wait for this lock and not in the executor, whose queue Python finishes on exit.
        self._turn = threading.Lock()
        # The C library keeps freed memory for each thread, so the work stays on a single one.
        self._thread = ThreadPoolExecutor(1)

    def run(self, work: Callable[..., Result], *arguments: Any) -> Result:
        if not self._places.acquire(blocking=False):
            raise ServiceUnavailable(f"{MOST_WAITING} requests are waiting already. Try again.")
        try:
            with self._turn:
                return self._thread.submit(work, *arguments).result()
        finally:
            self._places.release()

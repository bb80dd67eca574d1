"""How a run keeps time: stopwatches that leave out compilation, and the deadline of an iteration.

Each stretch in which kernels are compiled, or loaded from their cache, is noted as a pause. A
`Stopwatch` leaves the pauses out, so that a machine's first run behaves like its second. Pauses of
several threads or workers may overlap, and count once.

The loops within an iteration call `check_deadline` between chunks or gradient steps, so that the
training loop can give up an iteration that has gone on for too long.
"""

import contextlib
import functools
import logging
import time
from collections.abc import Callable, Iterator
from contextvars import ContextVar
from typing import Any, NamedTuple

log = logging.getLogger(__name__)

_is_overdue: ContextVar[Callable[[], bool]] = ContextVar("is_overdue", default=lambda: False)


class _Pause(NamedTuple):
    start: float
    end: float
    is_compiling: bool
    """This is true if kernels were compiled. Otherwise they were only loaded, as in every run."""


_of_this_process: list[_Pause] = []
_pauses = ContextVar("pauses", default=_of_this_process)


class Stopwatch:
    def __init__(self, started: float | None = None, counts_loading: bool = False) -> None:
        """Starts the stopwatch now, or at `started` on the monotonic clock."""
        self._pauses, self._counts_loading = _pauses.get(), counts_loading
        self._first_pause = len(self._pauses) if started is None else 0
        self._started = time.monotonic() if started is None else started

    def seconds(self) -> float:
        """Returns the time elapsed outside pauses. It is above 0, so it is safe to divide by."""
        counted, position = 1e-9, self._started
        for pause in sorted(self._pauses[self._first_pause :]):
            if pause.is_compiling or not self._counts_loading:
                counted += max(pause.start - position, 0)
                position = max(position, pause.end)
        return counted + (time.monotonic() - position)


def note_pause(start: float, is_compiling: bool) -> None:
    """Notes a pause from `start` on the monotonic clock until now."""
    _pauses.get().append(_Pause(start, time.monotonic(), is_compiling))


@contextlib.contextmanager
def off_the_clock() -> Iterator[None]:
    """Keeps the block's time from counting against a time limit, as if it compiled kernels."""
    start = time.monotonic()
    yield
    note_pause(start, is_compiling=True)


@functools.cache
def announce_compiling() -> None:
    """Tells the user that kernels are being compiled, once in each process."""
    log.info("Compiling kernels, once for this machine. That does not count against a time limit.")


@contextlib.contextmanager
def in_the_background() -> Iterator[None]:
    """Keeps the block's pauses from stopping any stopwatch that was started outside it.

    This is for a thread that the run does not wait for.
    """
    token = _pauses.set([])
    try:
        yield
    finally:
        _pauses.reset(token)


class PauseReporter:
    """Sends a worker's pauses along with its answers, to the process that waits for the answers."""

    def __init__(self) -> None:
        self._reported = 0

    def attach_to(self, answer: Any) -> Any:
        """Wraps `answer` so that unpickling it records the new pauses and gives `answer` back."""
        new, now = _of_this_process[self._reported :], time.monotonic()
        self._reported += len(new)
        # Machines share no clock, so the times are counted from now.
        pauses = [_Pause(pause.start - now, pause.end - now, pause.is_compiling) for pause in new]
        return _Report(answer, pauses) if pauses else answer


class _Report:
    def __init__(self, answer: Any, pauses: list[_Pause]) -> None:
        self._contents = answer, pauses

    def __reduce__(self) -> tuple[Any, ...]:
        return _receive, self._contents


def _receive(answer: Any, pauses: list[_Pause]) -> Any:
    now = time.monotonic()
    for start, end, is_compiling in pauses:
        _pauses.get().append(_Pause(now + start, now + end, is_compiling))
        if is_compiling:
            announce_compiling()
    return answer


class OverdueError(Exception):
    """The work was abandoned half done, so whatever it was changing is unusable."""


@contextlib.contextmanager
def given_up_when(is_overdue: Callable[[], bool]) -> Iterator[None]:
    """Makes `check_deadline` raise `OverdueError` within the block once `is_overdue()` is true."""
    token = _is_overdue.set(is_overdue)
    try:
        yield
    finally:
        _is_overdue.reset(token)


def check_deadline() -> None:
    if _is_overdue.get()():
        raise OverdueError

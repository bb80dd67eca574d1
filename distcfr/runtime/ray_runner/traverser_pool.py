"""Hands batches of chunks to whichever traverser is free, and replaces those that die or hang."""

import functools
import logging
import math
import threading
import time
from collections import Counter, deque
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import ray

from distcfr.base.errors import TrainingError, WorkerLostError
from distcfr.base.threads import Report, no_report, torch_threads
from distcfr.base.timing import check_deadline
from distcfr.runtime.ray_runner.actors import Actor, Reference, Timeouts, failures_of

log = logging.getLogger(__name__)

_ROLE = "A traverser"
_ATTEMPTS = 4
_RESIZE_SECONDS = 2.0
_POLL_SECONDS = 0.5
_QUIET_WAIT_SECONDS = 15.0
_BATCHES_IN_A_TIMEOUT = 10
_HANDOUT_SECONDS = 0.001
"""The time that the driver takes to hand out one batch."""

Work = Callable[[Any, Any], Any]


class _Assignment(NamedTuple):
    traverser: Actor
    since: float
    batch: Sequence[int] = ()
    """The indices of the chunks that the traverser is running. A starting traverser has none."""


class TraverserPool:
    def __init__(
        self, spawn: Callable[[], Actor], wanted: Callable[[int], int], timeouts: Timeouts
    ) -> None:
        """`wanted` returns how many traversers there should be, given how many are running."""
        self._spawn = spawn
        self._wanted = wanted
        self._timeouts = timeouts
        self._starting: dict[Reference, _Assignment] = {}
        self._idle: deque[Actor] = deque()
        self._busy: dict[Reference, _Assignment] = {}
        self._failed_starts = 0
        self._peak_size = 1
        self._next_resize = 0.0
        self._chunk_seconds = math.inf
        """The seconds per chunk in the slowest batch of the latest call of `sample`."""
        self._is_closed = False
        self._handing_out = threading.Lock()

    @property
    def size(self) -> int:
        return len(self._idle) + len(self._busy)

    def start(self) -> None:
        """Starts the traversers now. Without this call they start when there is work."""
        self._top_up()

    def wait_for_start(self, seconds: float) -> None:
        """Waits up to `seconds` for the traversers. Slower ones join when they are ready."""
        calls = list(self._starting)
        for call in ray.wait(calls, num_returns=len(calls), timeout=seconds)[0]:
            self._admit(call)

    def sample(self, method: Callable[..., Any], chunks: Sequence[Any], shared: Reference) -> Any:
        """Calls `method(traverser, batch, shared)` on batches. Returns the chunks' results."""
        most = int(self._timeouts.answer / _BATCHES_IN_A_TIMEOUT / self._chunk_seconds)
        # A batch should last until the driver has served every other traverser.
        least = int(self.size * _HANDOUT_SECONDS / self._chunk_seconds)
        batches = shrinking_batches(len(chunks), max(1, self.size), least, max(1, most))
        results, self._chunk_seconds = self._run(method, chunks, deque(batches), shared)
        return results

    def parallel_map(
        self, work: Work, shared: Any, items: Sequence[Any], report: Report = no_report
    ) -> list[Any]:
        singly: deque[Sequence[int]] = deque([number] for number in range(len(items)))
        method = functools.partial(_perform, work)
        return self._run(method, items, singly, ray.put(shared), report)[0]

    def close(self) -> None:
        """Kills the traversers. Work that another thread is handing out fails as a lost worker."""
        self._is_closed = True
        with self._handing_out:
            at_work = (a.traverser for a in (*self._starting.values(), *self._busy.values()))
            for traverser in (*self._idle, *at_work):
                ray.kill(traverser)

    def _run(
        self,
        method: Callable[..., Any],
        chunks: Sequence[Any],
        queue: deque[Sequence[int]],
        shared: Reference,
        report: Report = no_report,
    ) -> tuple[list[Any], float]:
        results: dict[int, Any] = {}
        attempts: Counter[int] = Counter()
        slowest = 1e-6
        with self._handing_out:
            while queue or self._busy:
                check_deadline()
                self._wait_for_a_traverser()
                while queue and self._idle:
                    traverser, batch = self._idle.popleft(), queue.popleft()
                    call = traverser.run.remote(method, [chunks[n] for n in batch], shared)
                    self._busy[call] = _Assignment(traverser, time.monotonic(), batch)
                for call in self._finished_or_overdue():
                    traverser, since, batch = self._busy[call]
                    try:
                        with failures_of(_ROLE):
                            results.update(zip(batch, ray.get(call, timeout=0.1), strict=True))
                        self._idle.append(traverser)
                        slowest = max(slowest, (time.monotonic() - since) / len(batch))
                        report(len(results), len(chunks))
                    except WorkerLostError as fault:
                        if fault.who != _ROLE:  # Another role was lost, which needs a rollback.
                            raise
                        attempts.update(batch)
                        self._replace(traverser, fault, attempts[batch[0]])
                        queue.extendleft([number] for number in reversed(batch))
                    del self._busy[call]
        return [results[number] for number in range(len(chunks))], slowest

    def _wait_for_a_traverser(self) -> None:
        began, has_said_so = time.monotonic(), False
        self._top_up()
        while not self.size:
            waited, limit = time.monotonic() - began, self._timeouts.cluster
            if waited > limit:
                raise TrainingError(
                    f"No traverser could be started in {limit:g} s (cluster_timeout), for lack of "
                    "a free CPU. The run can be resumed."
                )
            if waited > _QUIET_WAIT_SECONDS and not has_said_so:
                log.warning("Waiting up to %g s for a free CPU (cluster_timeout).", limit)
                has_said_so = True
            self._finished_or_overdue()
            self._top_up()

    def _top_up(self) -> None:
        if self._is_closed:
            raise WorkerLostError(_ROLE, "was stopped.")
        if (now := time.monotonic()) < self._next_resize:
            return
        self._next_resize = now + _RESIZE_SECONDS
        # A traverser that finds no CPU is killed, or an autoscaler would add nodes for it.
        for call, (traverser, since, _) in list(self._starting.items()):
            if now - since > self._timeouts.start and not ray.wait([call], timeout=0)[0]:
                ray.kill(traverser)
                del self._starting[call]
        for _ in range(self._wanted(self.size) - self.size - len(self._starting)):
            traverser = self._spawn()
            self._starting[traverser.ready.remote()] = _Assignment(traverser, now)

    def _finished_or_overdue(self) -> list[Reference]:
        """Waits briefly for finished or overdue batches, and admits newly started traversers."""
        done, pending = ray.wait([*self._busy, *self._starting], timeout=_POLL_SECONDS)
        if pending:
            done += ray.wait(pending, num_returns=len(pending), timeout=0)[0]
        for call in self._starting.keys() & done:
            self._admit(call)
        deadline, finished = time.monotonic() - self._timeouts.answer, set(done)
        return [c for c, work in self._busy.items() if c in finished or work.since < deadline]

    def _admit(self, call: Reference) -> None:
        traverser = self._starting.pop(call).traverser
        try:
            with failures_of(_ROLE):
                ray.get(call)
        except WorkerLostError:
            self._failed_starts += 1
            if self._failed_starts >= _ATTEMPTS * max(self._peak_size, len(self._starting)):
                raise
        else:
            self._failed_starts = 0
            self._idle.append(traverser)
            self._peak_size = max(self._peak_size, self.size)

    def _replace(self, traverser: Actor, fault: Exception, attempts: int) -> None:
        ray.kill(traverser)
        self._next_resize = 0.0
        # A lost node takes many traversers with it, and a chunk may be sent to one of them after
        # another.
        if attempts >= _ATTEMPTS + self._peak_size:
            raise TrainingError(
                f"{fault} The same piece of work has now failed {attempts} times. It may need more "
                "memory or time than a traverser has: lower sampler.chunk, or raise worker_timeout."
            )
        log.warning("%s It is replaced, and its work is redone.", fault)


def shrinking_batches(
    chunks: int, traversers: int, least: int, most: int
) -> Iterator[Sequence[int]]:
    """Yields batches of chunks by factoring (Hummel et al. 1992), so that later ones are smaller.

    Each round shares out half of the remaining chunks among the traversers, with the size of a
    batch kept between `least` and `most`. A batch takes every n-th chunk, for n traversers, so that
    the chunks reach the shards nearly in the order in which they are stored.
    """
    start = 0
    while start < chunks:
        size = min(most, max(least, math.ceil((chunks - start) / (2 * traversers))))
        stop = min(chunks, start + size * traversers)
        yield from (range(first, stop, traversers) for first in range(start, stop)[:traversers])
        start = stop


def _perform(work: Work, traverser: object, items: Sequence[Any], shared: Any) -> list[Any]:
    with torch_threads(1):
        return [work(shared, item) for item in items]

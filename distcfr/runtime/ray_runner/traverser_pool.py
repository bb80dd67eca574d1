"""Hands chunks to whichever traverser is free, and replaces those that die or hang."""

import functools
import logging
import time
from collections import Counter, deque
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import ray

from distcfr.base.errors import TrainingError, WorkerLostError
from distcfr.base.threads import torch_threads
from distcfr.runtime.ray_runner.actors import Actor, Reference, failures_of

log = logging.getLogger(__name__)

_ROLE = "A traverser"
_ATTEMPTS = 4
_RESIZE_SECONDS = 2.0
_POLL_SECONDS = 0.5


class _Assignment(NamedTuple):
    traverser: Actor
    number: int
    since: float


class TraverserPool:
    def __init__(
        self,
        spawn: Callable[[], Actor],
        wanted: Callable[[], int],
        timeout: float,
        start_timeout: float,
    ) -> None:
        self._spawn = spawn
        self._wanted = wanted
        self._timeout = timeout
        self._start_timeout = start_timeout
        self._starting: dict[Reference, Actor] = {}
        self._idle: deque[Actor] = deque()
        self._busy: dict[Reference, _Assignment] = {}
        self._failed_starts = 0
        self._next_resize = 0.0
        self._top_up()

    def wait_for_start(self, seconds: float) -> None:
        """Those that take longer join when they are ready."""
        ray.wait(list(self._starting), num_returns=len(self._starting), timeout=seconds)

    def parallel_map(
        self, work: Callable[[Any, Any], Any], shared: Any, items: Sequence[Any]
    ) -> list[Any]:
        return self.run(functools.partial(_perform, work), items, ray.put(shared))

    def run(
        self, method: Callable[..., Any], chunks: Sequence[Any], shared: Reference
    ) -> list[Any]:
        """`method(traverser, chunk, shared)` for each chunk, in order."""
        queue, results = deque(range(len(chunks))), {}
        attempts: Counter[int] = Counter()
        last_active = time.monotonic()
        while queue or self._busy:
            self._top_up()
            while queue and self._idle:
                traverser, number = self._idle.popleft(), queue.popleft()
                call = traverser.run.remote(method, chunks[number], shared)
                self._busy[call] = _Assignment(traverser, number, time.monotonic())
            if self._busy:
                last_active = time.monotonic()
            elif time.monotonic() - last_active > self._start_timeout:
                raise WorkerLostError(_ROLE, "could not be started: there is no free CPU.")
            for call in self._finished_or_overdue():
                traverser, number, _ = self._busy[call]
                try:
                    with failures_of(_ROLE):
                        results[number] = ray.get(call, timeout=0.1)
                    self._idle.append(traverser)
                except WorkerLostError as fault:
                    if fault.who != _ROLE:  # It reports a lost shard, which takes a rollback.
                        raise
                    attempts[number] += 1
                    self._replace(traverser, fault, attempts[number])
                    queue.appendleft(number)
                del self._busy[call]
        return [results[number] for number in range(len(chunks))]

    def close(self) -> None:
        busy = (assignment.traverser for assignment in self._busy.values())
        for traverser in (*self._starting.values(), *self._idle, *busy):
            ray.kill(traverser)

    def _top_up(self) -> None:
        if time.monotonic() < self._next_resize:
            return
        self._next_resize = time.monotonic() + _RESIZE_SECONDS
        for _ in range(self._wanted() - len(self._starting) - len(self._idle) - len(self._busy)):
            traverser = self._spawn()
            self._starting[traverser.ready.remote()] = traverser

    def _finished_or_overdue(self) -> list[Reference]:
        """Waits a moment for chunks, and takes in the traversers that have started meanwhile."""
        done, pending = ray.wait([*self._busy, *self._starting], timeout=_POLL_SECONDS)
        if pending:
            done += ray.wait(pending, num_returns=len(pending), timeout=0)[0]
        for call in self._starting.keys() & done:
            self._admit(call)
        deadline, finished = time.monotonic() - self._timeout, set(done)
        return [c for c, work in self._busy.items() if c in finished or work.since < deadline]

    def _admit(self, call: Reference) -> None:
        traverser = self._starting.pop(call)
        try:
            with failures_of(_ROLE):
                ray.get(call)
        except WorkerLostError:
            self._failed_starts += 1
            if self._failed_starts >= _ATTEMPTS * self._wanted():
                raise
        else:
            self._failed_starts = 0
            self._idle.append(traverser)

    def _replace(self, traverser: Actor, fault: Exception, attempts: int) -> None:
        ray.kill(traverser)
        self._next_resize = 0.0
        # A lost node takes many traversers along, and the chunk may meet each of them in turn.
        if attempts >= _ATTEMPTS + self._wanted():
            raise TrainingError(f"The same chunk failed {attempts} times. {fault}")
        log.warning("%s It is replaced, and its chunk is redone.", fault)


def _perform(work: Callable[[Any, Any], Any], traverser: object, item: Any, shared: Any) -> Any:
    with torch_threads(1):
        return work(shared, item)

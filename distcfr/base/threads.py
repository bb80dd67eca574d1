"""Shares work among threads, and keeps PyTorch's own threads out of their way."""

import contextlib
import contextvars
import sys
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from functools import partial
from typing import Any, NamedTuple, Protocol, TypeVar

from distcfr.base import machine

Item = TypeVar("Item")
Result = TypeVar("Result")

Report = Callable[[int, int], None]
"""A function that is told how many of a map's items are done, and how many there are."""

_ITEMS_AHEAD_PER_THREAD = 16


class ParallelMap(Protocol):
    """How an evaluation shares its work: over threads here, or over a run's traversers."""

    def __call__(
        self, work: Callable[[Any, Item], Result], shared: Any, items: Sequence[Item]
    ) -> list[Result]:
        """Returns `work(shared, item)` for each item, in order. All three must be picklable."""


class MapPool(NamedTuple):
    """Threads or processes that serve one map after another."""

    map_with: Callable[[Report], ParallelMap]
    """Returns a map over these workers that reports its progress."""
    size: int


class ContextThreadPool(ThreadPoolExecutor):
    """A thread pool whose work sees the submitter's context variables, such as a deadline."""

    def submit(self, work: Callable[..., Result], /, *args: Any, **options: Any) -> Future[Result]:
        return super().submit(contextvars.copy_context().run, partial(work, *args, **options))


def one_by_one(
    work: Callable[[Any, Item], Result], shared: Any, items: Sequence[Item]
) -> list[Result]:
    """Does all the work of a `ParallelMap` in the calling thread."""
    return [work(shared, item) for item in items]


def no_report(done: int, total: int) -> None:
    """The `Report` that shows nothing."""


def over_threads(threads: int | None = None, report: Report = no_report) -> ParallelMap:
    def parallel_map(
        work: Callable[[Any, Item], Result], shared: Any, items: Sequence[Item]
    ) -> list[Result]:
        results = []
        for result in threaded_map(partial(work, shared), items, threads):
            results.append(result)
            report(len(results), len(items))
        return results

    return parallel_map


def threaded_map(
    work: Callable[[Item], Result], items: Iterable[Item], threads: int | None = None
) -> Iterator[Result]:
    """Yields `work(item)` for each item in order, by default with a thread for every core.

    Only a few results are computed before they are asked for.
    """
    threads = threads or machine.cores()
    with torch_threads(1), ThreadPoolExecutor(threads) as pool:
        begun: deque[Future[Result]] = deque()
        try:
            for item in items:
                begun.append(pool.submit(work, item))
                if len(begun) > _ITEMS_AHEAD_PER_THREAD * threads:
                    yield begun.popleft().result()
            while begun:
                yield begun.popleft().result()
        finally:
            pool.shutdown(cancel_futures=True)


@contextlib.contextmanager
def torch_threads(count: int) -> Iterator[None]:
    """Sets the number of PyTorch's threads within the block, since results can depend on it.

    If PyTorch has not been imported, this does nothing, and so avoids the slow import.
    """
    torch = sys.modules.get("torch")
    if torch is None or (before := torch.get_num_threads()) == count:
        yield
        return
    torch.set_num_threads(count)
    try:
        yield
    finally:
        torch.set_num_threads(before)


def in_background(work: Callable[[], Result]) -> Future[Result]:
    """Starts `work` in a thread that does not hold up the end of the process."""
    future: Future[Result] = Future()

    def run() -> None:
        try:
            future.set_result(work())
        except BaseException as error:
            future.set_exception(error)

    threading.Thread(target=contextvars.copy_context().run, args=(run,), daemon=True).start()
    return future

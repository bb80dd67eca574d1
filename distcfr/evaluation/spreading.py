"""How an evaluation shares its work: over threads here, or over whatever the caller has."""

import contextlib
import sys
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, Protocol, TypeVar

from distcfr.base import machine

Item = TypeVar("Item")
Result = TypeVar("Result")


class Spread(Protocol):
    def __call__(
        self, work: Callable[[Any, Item], Result], shared: Any, items: Sequence[Item]
    ) -> list[Result]:
        """`work(shared, item)` for each item, in order. All three must be picklable."""


def over_threads(threads: int | None = None) -> Spread:
    def spread(
        work: Callable[[Any, Item], Result], shared: Any, items: Sequence[Item]
    ) -> list[Result]:
        with single_threaded(), ThreadPoolExecutor(threads or int(machine.cores())) as pool:
            return list(pool.map(lambda item: work(shared, item), items))

    return spread


def single_threaded() -> contextlib.AbstractContextManager[None]:
    """Keeps PyTorch to one thread for each worker, if a policy has brought it in."""
    if "torch" not in sys.modules:
        return contextlib.nullcontext()
    from distcfr.networks.threads import torch_threads

    return torch_threads(1)

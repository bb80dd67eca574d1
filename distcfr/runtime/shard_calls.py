"""The interface through which the driver, the traversers and the learners call the shards."""

import threading
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from typing import Any

from distcfr.runtime.shard import Result, Shard

Arguments = Mapping[int, tuple[Any, ...]]
"""The arguments of a call, by the number of each shard that is called."""


class Shards(ABC):
    """All shards of a run, wherever they are."""

    is_remote: bool

    @abstractmethod
    def __len__(self) -> int: ...

    @abstractmethod
    def send(
        self, method: Callable[..., Result], arguments: Arguments
    ) -> Callable[[], list[Result]]:
        """Starts `method` on the shards, and returns a function that waits for the results."""

    def call(self, method: Callable[..., Result], arguments: Arguments) -> list[Result]:
        return self.send(method, arguments)()

    def call_all(self, method: Callable[..., Result], *arguments: Any) -> list[Result]:
        return self.call(method, dict.fromkeys(range(len(self)), arguments))


class FrozenShards(Shards):
    """One named snapshot of every shard, with the same interface as the live shards."""

    def __init__(self, live: Shards, snapshot: str) -> None:
        self.is_remote = live.is_remote
        self._live, self._snapshot = live, snapshot

    def __len__(self) -> int:
        return len(self._live)

    def send(
        self, method: Callable[..., Result], arguments: Arguments
    ) -> Callable[[], list[Result]]:
        named = {shard: (self._snapshot, method, *values) for shard, values in arguments.items()}
        return self._live.send(Shard.on_snapshot, named)

    def freeze(self) -> None:
        self._live.call_all(Shard.freeze, self._snapshot)

    def forget(self) -> None:
        self._live.call_all(Shard.forget, self._snapshot)


class LocalShards(Shards):
    """Shards that are objects in this process, indexed by their numbers."""

    is_remote = False

    def __init__(self, shards: Mapping[int, Shard]) -> None:
        self._shards, self._lock = shards, threading.Lock()

    def __len__(self) -> int:
        return len(self._shards)

    def send(
        self, method: Callable[..., Result], arguments: Arguments
    ) -> Callable[[], list[Result]]:
        with self._lock:
            answers = [self._shards[n].perform(method, *values) for n, values in arguments.items()]
        return lambda: answers

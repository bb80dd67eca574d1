"""Gives a role a process of its own, and turns Ray's many failures into two."""

import contextlib
import functools
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import ray
from ray.exceptions import GetTimeoutError, RayError, RayTaskError

from distcfr.base.errors import DistcfrError, TrainingError, WorkerLostError
from distcfr.runtime.settings import RuntimeSettings
from distcfr.runtime.shard import Result, Shard
from distcfr.runtime.shard_calls import Arguments, Shards

Actor = Any
Reference = Any

_SHORTEST_START_TIMEOUT = 120.0
"""A new process imports PyTorch and may have to compile Numba's kernels."""


class Timeouts(NamedTuple):
    """In seconds."""

    answer: float
    start: float
    cluster: float

    @classmethod
    def of(cls, settings: RuntimeSettings) -> "Timeouts":
        answer = settings.worker_timeout
        return cls(answer, max(answer, _SHORTEST_START_TIMEOUT), settings.cluster_timeout)


class Host:
    """An actor that holds one role and runs its methods."""

    def __init__(self, make_role: Callable[..., Any], *arguments: Any) -> None:
        self._role = make_role(*arguments)

    def run(self, method: Callable[..., Result], *arguments: Any) -> Result:
        return method(self._role, *arguments)

    def ready(self) -> None:
        """Answers once the role is built."""


class WatchedHost(Host):
    """A host for a role that counts its `progress`, with a second thread to report it."""

    @ray.method(concurrency_group="pulse")
    def pulse(self) -> int:
        """Answers even while the role is busy."""
        return int(self._role.progress)


def spawn(role: type, options: Mapping[str, Any], *arguments: Any) -> Actor:
    """Starts `role(*arguments)` in a process of its own."""
    return _actor_class(role).options(**options).remote(role, *arguments)


@functools.cache
def _actor_class(role: type) -> Any:
    """A host under the role's name, which is what `ps` and Ray's dashboard show."""
    # A restarted shard would come back empty, and a retried call could run twice.
    options: dict[str, Any] = {"max_restarts": 0, "max_task_retries": 0}
    if is_watched := hasattr(role, "progress"):
        options["concurrency_groups"] = {"pulse": 1}
    return ray.remote(**options)(type(role.__name__, (WatchedHost if is_watched else Host,), {}))


@contextlib.contextmanager
def failures_of(who: str) -> Iterator[None]:
    """A lost worker may be retried. An error in the work itself would only happen again."""
    try:
        yield
    except RayTaskError as error:
        cause = error.cause
        if isinstance(cause, DistcfrError):
            raise cause from None
        if isinstance(cause, RayError):
            raise WorkerLostError(who, f"lost an input: {_summary(cause)}") from error
        raise TrainingError(f"{who} failed: {type(cause).__name__}: {cause}") from error
    except GetTimeoutError as error:
        raise WorkerLostError(who, "did not answer in time (see worker_timeout).") from error
    except RayError as error:
        raise WorkerLostError(who, f"was lost: {_summary(error)}") from error


def _summary(error: BaseException) -> str:
    """Ray's errors end with their cause, whose first sentence is enough."""
    cause = str(error).strip().rpartition("\n")[2].partition(". ")[0]
    return f"{type(error).__name__}: {cause.strip(' .')[:300]}."


class RemoteShards(Shards):
    is_remote = True

    def __init__(self, actors: Sequence[Actor], timeout: float) -> None:
        self._actors = actors
        self._timeout = timeout

    def __len__(self) -> int:
        return len(self._actors)

    def send(
        self, method: Callable[..., Result], arguments: Arguments
    ) -> Callable[[], list[Result]]:
        calls = [
            self._actors[shard].run.remote(Shard.perform, method, *values)
            for shard, values in arguments.items()
        ]
        return functools.partial(self._answers, calls)

    def _answers(self, calls: list[Reference]) -> list[Any]:
        with failures_of("A shard"):
            return list(ray.get(calls, timeout=self._timeout))


class Published:
    """A learner's parcel in the object store. It is lost with that learner."""

    def __init__(self, contents: Any, timeout: float) -> None:
        self._reference, self._timeout = ray.put(contents), timeout

    def open(self) -> Any:
        with failures_of("A learner"):
            return ray.get(self._reference, timeout=self._timeout)

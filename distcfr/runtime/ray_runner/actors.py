"""Runs each role in a Ray actor, sends it the user's code, and translates Ray's errors."""

import contextlib
import functools
import os
import sys
import sysconfig
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from types import ModuleType
from typing import Any, ClassVar, NamedTuple

import ray
from ray.exceptions import GetTimeoutError, RayError, RayTaskError

from distcfr.base.errors import DistcfrError, TrainingError, WorkerLostError
from distcfr.base.registry import registered_in_this_process
from distcfr.base.timing import PauseReporter
from distcfr.games.rules import Rules
from distcfr.runtime.settings import RuntimeSettings
from distcfr.runtime.shard import Arguments, Result, Shard, Shards

Actor = Any
Reference = Any

_SHORTEST_START_TIMEOUT = 120.0
"""The least time allowed for a new process, which imports PyTorch and may compile kernels."""


class Timeouts(NamedTuple):
    """The seconds to wait for a worker's answer, for a worker's start, and for the cluster."""

    answer: float
    start: float
    cluster: float

    @classmethod
    def of(cls, settings: RuntimeSettings) -> "Timeouts":
        answer = settings.worker_timeout
        return cls(answer, max(answer, _SHORTEST_START_TIMEOUT), settings.cluster_timeout)


class Host:
    """An actor that holds one role and runs its methods."""

    extra_threads: ClassVar[tuple[str, ...]] = ()
    """The names of Ray's concurrency groups, whose calls run beside the actor's other calls."""

    def __init__(self, make_role: Callable[..., Any], *arguments: Any) -> None:
        self._role = make_role(*arguments)
        self._pauses = PauseReporter()

    def run(self, method: Callable[..., Any], *arguments: Any) -> Any:
        """Runs `method` on the role. The result also carries the time spent compiling kernels."""
        return self._pauses.attach_to(method(self._role, *arguments))

    def ready(self) -> None:
        """Returns once the role has been built."""


class ShardHost(Host):
    """A shard's actor. A second thread writes a checkpoint while the first takes in new rows.

    This module does not import PyTorch, so a shard's process does without it.
    """

    extra_threads = ("files",)


def spawn(
    role: type, options: Mapping[str, Any], *arguments: Any, host: type[Host] = Host
) -> Actor:
    """Starts `role(*arguments)` in a process of its own."""
    actor_class = _actor_class(role.__name__, host)  # type: ignore[arg-type]
    return actor_class.options(**options).remote(role, *arguments)


@functools.cache
def _actor_class(name: str, host: type[Host]) -> Any:
    """Makes an actor class with the role's name, which is what `ps` and Ray's dashboard show."""
    # Ray must neither restart actors nor retry calls: a restarted shard would come back empty, and
    # a retried call could run twice.
    options: dict[str, Any] = {"max_restarts": 0, "max_task_retries": 0}
    if host.extra_threads:
        options["concurrency_groups"] = dict.fromkeys(host.extra_threads, 1)
    return ray.remote(**options)(type(name, (host,), {}))


@contextlib.contextmanager
def failures_of(who: str) -> Iterator[None]:
    """Translates Ray's errors into distcfr's. `who` names the worker in their messages.

    A lost worker gives a `WorkerLostError`, after which the work may be retried. An error in the
    work itself would recur on a retry, so it ends the run.
    """
    try:
        yield
    except RayTaskError as error:
        cause = error.cause
        if isinstance(cause, DistcfrError):
            raise cause from None
        if isinstance(cause, RayError):
            raise WorkerLostError(who, f"could not fetch its input: {_summary(cause)}") from error
        raise TrainingError(f"{who} failed: {type(cause).__name__}: {cause}") from error
    except GetTimeoutError as error:
        raise WorkerLostError(who, "did not answer within worker_timeout.") from error
    except RayError as error:
        raise WorkerLostError(who, f"was lost: {_summary(error)}") from error


def _summary(error: BaseException) -> str:
    """Returns an error's type and the first sentence of its last line, where Ray puts the cause."""
    cause = str(error).strip().rpartition("\n")[2].partition(". ")[0]
    return f"{type(error).__name__}: {cause.strip(' .')[:300]}."


class RemoteShards(Shards):
    """Shards in other processes. `actors` has each shard's own actor, or its `GpuWorker`'s."""

    def __init__(self, actors: Sequence[Actor], timeout: float) -> None:
        self._actors = actors
        self._timeout = timeout

    def __len__(self) -> int:
        return len(self._actors)

    def send(
        self, method: Callable[..., Result], arguments: Arguments
    ) -> Callable[[], list[Result]]:
        calls = [
            self._actors[shard].run.remote(_on_shard, shard, Shard.perform, method, *values)
            for shard, values in arguments.items()
        ]
        return partial(self._answers, calls)

    def work_on_files(
        self, method: Callable[..., Result | None], arguments: Arguments
    ) -> list[Result | None]:
        runs = [actor.run.options(concurrency_group="files") for actor in self._actors]
        calls = [runs[n].remote(_on_shard, n, method, *values) for n, values in arguments.items()]
        # A large file may take any time, so only the shards' signs of life have a timeout.
        while ray.wait(calls, num_returns=len(calls), timeout=self._timeout)[1]:
            self._answers([actor.ready.remote() for actor in self._actors])
        return self._answers(calls)

    def _answers(self, calls: list[Reference]) -> list[Any]:
        with failures_of("A shard"):
            return list(ray.get(calls, timeout=self._timeout))


def _on_shard(role: Any, shard: int, method: Callable[..., Result], *arguments: Any) -> Result:
    return method(role if isinstance(role, Shard) else role.shards[shard], *arguments)


class Published:
    """A value that a learner has put in Ray's object store. It is lost if that learner is lost."""

    def __init__(self, contents: Any, timeout: float) -> None:
        self._reference, self._timeout = ray.put(contents), timeout

    def open(self) -> Any:
        with failures_of("A learner"):
            return ray.get(self._reference, timeout=self._timeout)


@contextlib.contextmanager
def shipping_code(rules: Rules) -> Iterator[None]:
    """Pickles a user's game, network or algorithm by value, as other nodes may lack its file."""
    modules = _own_modules(rules)
    for module in modules:
        ray.cloudpickle.register_pickle_by_value(module)
    try:
        yield
    finally:
        for module in modules:
            ray.cloudpickle.unregister_pickle_by_value(module)


def _own_modules(rules: Rules) -> list[ModuleType]:
    """Lists the modules of the user's definitions, and those they import from the same folders."""
    homes = [_home(item) for item in registered_in_this_process()]
    # An installed package is expected on every node, so it is not sent. Sending all the modules of
    # a package such as PyTorch would take far too long.
    modules = [home for home in homes if home and not _is_installed(home)]
    game_module = _home(type(rules.original))
    if rules.is_python and game_module and not game_module.__name__.startswith("open_spiel."):
        modules.append(game_module)
    modules = list(dict.fromkeys(modules))
    for module in modules:
        for other in map(_home, list(vars(module).values())):
            if other and other not in modules and _folder(other) == _folder(module) != "":
                modules.append(other)
    return modules


def _is_installed(module: ModuleType) -> bool:
    libraries = tuple(sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib"))
    return module.__name__.startswith("distcfr.") or _folder(module).startswith(libraries)


def _home(value: object) -> ModuleType | None:
    if isinstance(value, ModuleType):
        return value
    if isinstance(value, partial):
        return _home(value.func)
    return sys.modules.get(str(getattr(value, "__module__", "")))


def _folder(module: ModuleType) -> str:
    return os.path.dirname(getattr(module, "__file__", None) or "")

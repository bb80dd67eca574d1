"""The interface through which the training loop drives an algorithm, neural or tabular."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from contextlib import AbstractContextManager
from typing import TYPE_CHECKING, Any, NamedTuple

from distcfr.base.devices import Device
from distcfr.base.errors import InputError
from distcfr.base.threads import ParallelMap, Result
from distcfr.policies.base import SavedPolicy
from distcfr.training.config.settings import Config
from distcfr.training.folder.checkpoints import Checkpoint, Contents

if TYPE_CHECKING:
    from torch import nn


class Counters(NamedTuple):
    iteration: int
    episodes: int
    nodes: int


def logged_state(state: Mapping[str, Any]) -> dict[str, float]:
    """Returns the part of an algorithm's state that goes into the metrics."""
    logged = "lambda", "phase", "subgames", "value_error"
    return {key: value for key, value in state.items() if key.partition("/")[0] in logged}


class PolicyJob(NamedTuple):
    """The work of making a policy, which another thread can do while training goes on."""

    make: Callable[[], SavedPolicy]
    """Returns the policy as it was when the job was requested."""
    parallel_map: ParallelMap
    share_of_cores: float


class Solver(ABC):
    """The methods that are not abstract suit a solver that runs in this process alone."""

    counters: Counters
    episodes_per_iteration: int
    """The episodes in one iteration, which is 0 for a solver that samples nothing."""
    parallel_map: ParallelMap
    """A map that spreads an evaluation's work over the solver's own threads or workers."""
    background_checkpoints = False

    @abstractmethod
    def start(self, checkpoint: Checkpoint | None) -> None:
        """Replaces the solver's state with that of `checkpoint`, or with the initial state."""

    @abstractmethod
    def advance(self, iterations: int) -> None: ...

    @abstractmethod
    def policy(self) -> SavedPolicy: ...

    @abstractmethod
    def contents(self) -> Contents:
        """Returns a checkpoint's contents.

        With `background_checkpoints`, later iterations do not change them.
        """

    def current_policy(self) -> SavedPolicy:
        """Returns the strategy that is played next, where `policy` is usually an average."""
        raise InputError("This solver gives its average policy only, and no current one.")

    def networks(self) -> dict[str, "nn.Module"]:
        """Returns a copy of each network, by its name."""
        return {}

    def measurements(self) -> dict[str, float]:
        """Returns extra columns for a row of metrics, covering the time since the last call."""
        return {}

    def on_gpu(self, work: Callable[[Device], Result]) -> Result | None:
        """Runs `work` on one of the run's GPUs, or returns None if the run has no GPU.

        `work` must be picklable.
        """
        return None

    def policy_effort(self) -> float:
        """Returns a number proportional to the time that `policy` would take now."""
        return 1.0

    def policy_job(self) -> PolicyJob | None:
        """Returns a job that makes a policy in the background, or None if there is no room."""
        return None

    def has_better_place(self) -> bool:
        """Returns whether calling `start` again would put the workers on better nodes."""
        return False

    def bottleneck(self, pauses: Mapping[str, float]) -> str | None:
        """Describes what has slowed the run most, or returns None if the solver cannot tell.

        `pauses` holds the seconds for which the training loop has paused the solver, by cause.
        """
        return None

    def stop(self) -> None:  # noqa: B027
        """Ends the solver's workers, if it has any, and with them any work in the background."""


class Preparation(NamedTuple):
    """A run that has passed every check, and for which nothing has been started or written."""

    config: Config
    """The config, with the choices that depend on the machine filled in."""
    open_solver: Callable[[], AbstractContextManager[Solver]]
    forecast: Mapping[str, Any] = {}
    """What the solver can tell of the run's size and time, for a dry run."""

"""What the training loop needs from an algorithm, neural or tabular."""

from collections.abc import Callable, Mapping
from contextlib import AbstractContextManager
from typing import Any, NamedTuple, Protocol

from distcfr.base.threads import ParallelMap
from distcfr.policies.base import SavedPolicy
from distcfr.training.config.resolution import Config
from distcfr.training.folder.checkpoints import Checkpoint, Parts


class Counters(NamedTuple):
    iteration: int
    episodes: int
    nodes: int


def logged_state(state: Mapping[str, Any]) -> dict[str, float]:
    """The part of an algorithm's state that goes into the metrics."""
    return {key: state[key] for key in state.keys() & {"lambda", "subgames", "value_error"}}


class Solver(Protocol):
    @property
    def counters(self) -> Counters: ...

    @property
    def episodes_per_iteration(self) -> int:
        """0 for a solver that samples nothing."""

    @property
    def parallel_map(self) -> ParallelMap:
        """Shares an evaluation's work among whatever does the solver's."""

    def start(self, checkpoint: Checkpoint | None) -> None:
        """Takes up the state of `checkpoint`, or the initial one, whatever the state was."""

    def advance(self, iterations: int) -> None: ...

    def measurements(self) -> dict[str, float]:
        """Extra columns for a row of metrics, covering the time since the last call."""

    def policy(self) -> SavedPolicy: ...

    def policy_effort(self) -> float:
        """In proportion to the time that `policy` would take now."""

    def parts(self) -> Parts:
        """The contents of a checkpoint."""


class Preparation(NamedTuple):
    """A run that has passed every check, and for which nothing has been started or written."""

    config: Config
    """With the choices that depend on the machine filled in."""
    open_solver: Callable[[], AbstractContextManager[Solver]]

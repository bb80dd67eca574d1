"""What a user's callback is shown after each iteration, and what it may do in return."""

from collections.abc import Callable
from functools import cached_property
from typing import TYPE_CHECKING, Any, SupportsFloat

from distcfr.base.errors import InputError
from distcfr.policies.base import SavedPolicy
from distcfr.training.folder.metrics import Row
from distcfr.training.solvers.protocol import Solver

if TYPE_CHECKING:
    from torch import nn

_OF_EVALUATIONS = ("exploitability", "nash_conv", "value", "bet_menu")
_GROUPS_OF_EVALUATIONS = ("best/", "point/", "lbr/", "match/")
"""A run logs these metrics and groups only now and then, and reads some of them back."""


class Iteration:
    """A run, as it is after one iteration.

    The policies and the networks are made when they are first read, which must be during the call.
    They are copies, so they can be kept, and reading or changing them does not affect the run.
    """

    def __init__(self, solver: Solver, metrics: Row) -> None:
        self.number: int = metrics["iteration"]
        self.metrics: dict[str, Any] = metrics
        """This iteration's row of metrics. It has an exploitability only if the run evaluated."""
        self.logged: Row = {}
        self.is_last = False
        self._solver: Solver | None = solver

    @cached_property
    def current_policy(self) -> SavedPolicy:
        """The strategy that the next iteration plays, without exploration."""
        return self._running().current_policy()

    @cached_property
    def average_policy(self) -> SavedPolicy:
        """The policy that the run would save now. Making it may take a fit of average networks."""
        return self._running().policy()

    @cached_property
    def networks(self) -> dict[str, "nn.Module"]:
        """Each network by its name, as a module from features to outputs."""
        return self._running().networks()

    def log(self, name: str, value: SupportsFloat) -> None:
        """Adds a number to this iteration's row of `metrics.jsonl` and TensorBoard."""
        self._running()
        is_taken = name in self.metrics and name not in self.logged
        is_figure = name.removesuffix("_mbb") in _OF_EVALUATIONS
        if is_taken or is_figure or name.startswith(_GROUPS_OF_EVALUATIONS):
            raise InputError(f"The run logs '{name}' itself. Use a name such as 'my/{name}'.")
        try:
            self.metrics[name] = self.logged[name] = float(value)
        except (TypeError, ValueError):
            raise InputError(
                f"The metric '{name}' must be one number, not {value!r:.60}."
            ) from None

    def stop(self) -> None:
        """Ends the run after this iteration, with a checkpoint and a policy."""
        self.is_last = True

    def show_to(self, callback: "Callback") -> None:
        try:
            callback(self)
        finally:
            self._solver = None

    def _running(self) -> Solver:
        if self._solver is None:
            raise InputError(
                f"The run has gone on since iteration {self.number}. Read what you need of an "
                "iteration during the callback."
            )
        return self._solver


Callback = Callable[[Iteration], object]

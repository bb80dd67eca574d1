"""What all tabular solvers share: their settings, and what the training loop asks of them."""

from typing import Any, Literal, Protocol

from distcfr.base.settings import Settings
from distcfr.tabular.warm_start import WarmStart, WarmStartSettings

DEFAULT_ITERATIONS = 2000


class TabularSettings(Settings):
    backend: Literal["tree"] = "tree"
    """This solver runs only on the compiled `tree`."""
    warm_start: WarmStartSettings = WarmStartSettings()
    """This group lets the solver start from a saved policy."""


class TabularAlgorithm(Protocol):
    """A tabular solver. Its constructor takes its settings, a game and a seed."""

    state: dict[str, Any]
    """Everything that a checkpoint has to hold. `iteration` includes the iterations of a warm
    start, and `average` [S] is the weighted sum of the realization plans so far.
    """
    episodes_per_iteration: int

    def advance(self, iterations: int) -> int:
        """Runs `iterations` iterations, and returns the number of nodes visited."""

    def warm_start(self, start: WarmStart) -> None: ...

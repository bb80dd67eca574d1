"""What the training loop asks of a tabular solver."""

from typing import Any, Protocol

from distcfr.tabular.warm_start import WarmStart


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

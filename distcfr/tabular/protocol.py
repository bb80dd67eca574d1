"""What the training loop asks of a tabular solver."""

from typing import Any, Protocol

from distcfr.tabular.warm_start import WarmStart


class TabularAlgorithm(Protocol):
    """Built from its settings, a game and a seed."""

    state: dict[str, Any]
    """All that a checkpoint has to hold. `iteration` counts those of a warm start too, and
    `average` [S] is the weighted sum of the realization plans so far."""
    episodes_per_iteration: int

    def advance(self, iterations: int) -> int:
        """Returns the number of nodes visited."""

    def warm_start(self, start: WarmStart) -> None: ...

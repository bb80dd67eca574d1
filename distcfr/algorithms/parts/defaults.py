"""Defaults that follow from a game's size and from the path that the user chose."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from distcfr.base.settings import flatten
from distcfr.games.game import BackendName, Game
from distcfr.sampling.settings import decisions_per_traversal, round_count, sampler_defaults

_VISITS_PER_INFOSET = 12
_MOST_ROWS = 2_000_000
_MOST_MEMORY_BYTES = 500_000_000


class Effort(NamedTuple):
    """The work of one fit."""

    steps: int
    batch_size: int
    learning_rate: float


# The decisions to sample and the fit that follows, by whether the memory is merged and whether a
# fit bootstraps from one iteration's samples. One that does needs many of them. One that averages
# all the past needs to find a mean in much noise.
_TURNS = {
    (True, True): (200_000, Effort(20, 2048, 0.01)),
    (True, False): (50_000, Effort(20, 2048, 0.004)),
    (False, True): (24_000, Effort(30, 2048, 0.005)),
    (False, False): (24_000, Effort(50, 4096, 0.005)),
}


class Defaults:
    """Values that are wrong for their settings are passed over, and left for validation."""

    def __init__(self, game: Game, given: Mapping[str, Any], sampler: str | None = None) -> None:
        self._game = game
        self._chosen = ({"sampler.kind": sampler} if sampler else {}) | flatten(given)
        asked = self._chosen.get("backend", "tree" if game.tree else "openspiel")
        self._backend: BackendName = "tree" if asked == "tree" else "openspiel"
        if self._backend == "tree":
            game.require_tree("backend=tree", "Use backend=openspiel.")
        kind = self._chosen.get("memory.kind", "merged")
        self._merges = self._backend == "tree" and kind == "merged"
        self._scale = 1 if game.tree else 4

    def sampling(self, decisions: float) -> dict[str, Any]:
        """Values for `NeuralSettings` and its sampler, and the budget in `iterations`."""
        game, backend = self._game, self._backend
        sampler = sampler_defaults(game, backend, self._chosen)
        traversals = round_count(self._scale * decisions / decisions_per_traversal(game, sampler))
        return {
            "iterations": 500 if game.tree else 200,
            "backend": backend,
            "traversals": traversals,
            # At least two chunks, so that a second core has something to do.
            "sampler": sampler | {"chunk": min(sampler["chunk"], -(-traversals // 2))},
            "memory": {
                "kind": "merged" if backend == "tree" else "reservoir",
                "capacity": self._capacity(_MOST_ROWS),
            },
            "network": {"width": 64 if game.tree else 128, "depth": 3},
        }

    def regrets(self, bootstraps: bool, decisions: int | None = None) -> dict[str, Any]:
        """Values for `RegretSettings`."""
        usual, effort = _TURNS[self._merges, bootstraps]
        if bootstraps and self._game.tree and self._merges:
            # With too few visits to each information set, noise stops the run early.
            usual = max(usual, _VISITS_PER_INFOSET * self._game.tree.num_infosets)
        return self.sampling(decisions or usual) | {"regret": self.fit(effort)}

    def fit(self, effort: Effort) -> dict[str, Any]:
        return {
            "steps": self._scale * effort.steps,
            "batch_size": effort.batch_size,
            "learning_rate": self._rate(effort.learning_rate),
        }

    def replay(self, effort: Effort, capacity: int, **more: Any) -> dict[str, Any]:
        """Values for `ReplaySettings`."""
        return self.fit(effort) | {"capacity": self._capacity(self._scale * capacity)} | more

    def average(self) -> dict[str, Any]:
        """Values for `AverageSettings`."""
        tree = self._game.tree
        is_small = tree is not None and tree.num_infosets <= 4096 and self._merges
        return {
            "steps": 1000 if is_small else 5000,
            "steps_per_iteration": 3 if is_small else 6,
            "batch_size": 2048,
            "learning_rate": self._rate(0.01 if tree else 0.005),
        }

    def _capacity(self, rows: int) -> int:
        row_bytes = 4 * self._game.rules.game.num_distinct_actions() + 2 * self._game.encoding.size
        return round_count(min(rows, _MOST_MEMORY_BYTES / row_bytes))

    def _rate(self, default: float) -> Any:
        shared = self._chosen.get("learning_rate")
        return shared if isinstance(shared, int | float) and shared > 0 else default

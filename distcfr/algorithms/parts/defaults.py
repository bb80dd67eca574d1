"""Defaults that follow from a game's size and from the path that the user chose."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from distcfr.base.settings import flatten
from distcfr.games.game import BackendName, Game
from distcfr.games.holdem.game import Holdem
from distcfr.sampling.settings import decisions_per_traversal, round_count, sampler_defaults

_VISITS_PER_INFOSET = 12
_MOST_ROWS = {"tree": 2_000_000, "openspiel": 2_000_000, "holdem": 10_000_000}
_MOST_MEMORY_BYTES = 500_000_000


class Effort(NamedTuple):
    """The work of one fit."""

    steps: int
    batch_size: int
    learning_rate: float
    grows: bool = True
    """Whether a game that is too large to compile gets more steps."""


# The decisions to sample and the fit that follows, by whether the memory is merged and whether a
# fit bootstraps from one iteration's samples. One that does needs many of them. One that averages
# all the past needs to find a mean in much noise.
_TURNS = {
    (True, True): (200_000, Effort(20, 2048, 0.01)),
    (True, False): (50_000, Effort(20, 2048, 0.004)),
    (False, True): (24_000, Effort(30, 2048, 0.005)),
    (False, False): (24_000, Effort(50, 4096, 0.005)),
}
_HOLDEM_EFFORTS = {True: Effort(15, 1024, 0.002), False: Effort(20, 2048, 0.003)}
_RANGE_EFFORT = Effort(20, 1024, 0.003)


class Defaults:
    """Values that are wrong for their settings are passed over, and left for validation."""

    def __init__(
        self,
        game: Game,
        given: Mapping[str, Any],
        sampler: str | None = None,
        prefers_ranges: bool = False,
    ) -> None:
        self._game, self._chosen = game, flatten(given)
        self._backend = _backend(game, self._chosen)
        self._tree = None if self._backend == "holdem" else game.tree
        self._embeds = self._chosen.get("network.kind") == "embedding"
        if prefers_ranges and self._backend == "holdem" and not self._embeds:
            sampler = "range"
        self._chosen = ({"sampler.kind": sampler} if sampler else {}) | self._chosen
        self._by_ranges = self._backend == "holdem" and self._chosen.get("sampler.kind") == "range"
        kind = self._chosen.get("memory.kind", "merged")
        self._merges = self._backend == "tree" and kind == "merged"
        # Multiplies the samples and the steps of a turn in a game that is too large to compile.
        self._scale = 1 if self._tree or self._by_ranges else 2 if self._backend == "holdem" else 4

    def sampling(self, decisions: float) -> dict[str, Any]:
        """Values for `NeuralSettings` and its sampler, and the budget in `iterations`."""
        game, backend = self._game, self._backend
        if self._by_ranges:
            sampler, traversals = _range_sampler(game.require_holdem())
        else:
            sampler = sampler_defaults(game, backend, self._chosen)
            traversals = round_count(
                self._scale * decisions / decisions_per_traversal(game, sampler)
            )
        return {
            "iterations": 1000 if self._by_ranges else 500 if self._tree else 200,
            "backend": backend,
            "traversals": traversals,
            # At least two chunks, so that a second core has something to do.
            "sampler": sampler | {"chunk": min(sampler["chunk"], -(-traversals // 2))},
            "memory": {
                "kind": "merged" if backend == "tree" else "reservoir",
                "capacity": self._capacity(_MOST_ROWS[backend]),
            },
            "network": {"width": 64 if self._tree or self._embeds else 128, "depth": 3},
            "hand_strength": backend == "holdem",
        }

    def regrets(self, bootstraps: bool, decisions: int | None = None) -> dict[str, Any]:
        """Values for `RegretSettings`."""
        usual, effort = _TURNS[self._merges, bootstraps]
        if bootstraps and self._tree and self._merges:
            # With too few visits to each information set, noise stops the run early.
            usual = max(usual, _VISITS_PER_INFOSET * self._tree.num_infosets)
        if self._backend == "holdem":
            effort = _RANGE_EFFORT if self._by_ranges else _HOLDEM_EFFORTS[bootstraps]
        return self.sampling(decisions or usual) | {"regret": self.fit(effort)}

    def fit(self, effort: Effort) -> dict[str, Any]:
        return {
            "steps": effort.steps * (self._scale if effort.grows else 1),
            "batch_size": effort.batch_size,
            "learning_rate": self._rate(effort.learning_rate),
        }

    def replay(self, effort: Effort, capacity: int, **more: Any) -> dict[str, Any]:
        """Values for `ReplaySettings`."""
        return self.fit(effort) | {"capacity": self._capacity(self._scale * capacity)} | more

    def average(self) -> dict[str, Any]:
        """Values for `AverageSettings`."""
        if self._by_ranges:  # Its rows are wide, seldom repeat, and have little noise.
            fit = self.fit(Effort(6000, 512, 0.004)) | {"merge_repeats": False}
            return fit | {"steps_per_iteration": 6}
        tree = self._tree
        is_small = tree is not None and tree.num_infosets <= 4096 and self._merges
        return {
            "steps": 1000 if is_small else 5000,
            "steps_per_iteration": 3 if is_small else 6,
            "batch_size": 2048,
            "learning_rate": self._rate(0.01 if tree else 0.005),
        }

    def _capacity(self, rows: int) -> int:
        game = self._game
        if self._backend == "holdem":
            holdem = game.require_holdem()
            decisions = holdem.betting.heads if self._by_ranges else 1
            row_bytes = holdem.deck.key_bytes + 12 * decisions
        else:
            row_bytes = 4 * game.rules.game.num_distinct_actions() + 2 * game.encoding.size
        return round_count(min(rows, _MOST_MEMORY_BYTES / row_bytes))

    def _rate(self, default: float) -> Any:
        shared = self._chosen.get("learning_rate")
        return shared if isinstance(shared, int | float) and shared > 0 else default


def _backend(game: Game, chosen: Mapping[str, Any]) -> BackendName:
    asked, merges = chosen.get("backend"), chosen.get("memory.kind") == "merged"
    if asked == "holdem" or (asked is None and game.rules.holdem and not (merges and game.tree)):
        game.require_holdem()
        return "holdem"
    if asked == "tree" or (asked is None and game.tree):
        game.require_tree(
            "backend=tree", f"Use backend={'holdem' if game.rules.holdem else 'openspiel'}."
        )
        return "tree"
    return "openspiel"


def _range_sampler(holdem: Holdem) -> tuple[dict[str, Any], int]:
    """Its settings, and the boards of a turn. A larger betting tree leaves room for fewer hands."""
    blocks = len(holdem.betting.decisions)
    hands = min(128, len(holdem.hands), max(16, 1200 // blocks))
    return {"kind": "range", "hands": hands, "chunk": 16}, 96 if blocks <= 2 else 32

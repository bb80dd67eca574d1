"""Picks a game's column of `table.py`, and turns it into values for an algorithm's settings."""

from typing import Any, NamedTuple

from distcfr.base.settings import overlay
from distcfr.defaults.choices import Choices
from distcfr.defaults.sampler import decisions_per_traversal, round_count, sampler_defaults
from distcfr.defaults.table import MOST_TINY_INFOSETS, TABLE, Column
from distcfr.games.families import engine_backends, engine_network_kinds
from distcfr.games.game import Game
from distcfr.sampling.settings import SamplerKind

_MOST_MEMORY_BYTES = 500_000_000
_BATCHES_IN_A_RING = 40
"""An on-policy ring has room for this many batches, although it is emptied after each one.

The spare room is for longer episodes, symmetric copies and a higher effort.
"""
_LEAST_EPISODES = 80
"""The fewest episodes for each player in an iteration.

A few payoffs are too noisy to learn from, however long their games were. More episodes also cost
little, because a chunk's time depends on its longest game far more than on the number of games.
"""
_ON_STATES = ("openspiel", "replica")
"""The back ends that play on OpenSpiel's states or a vectorized copy.

Both use the same samplers.
"""


class FitSize(NamedTuple):
    """The work of one fit."""

    steps: int
    batch_size: int
    learning_rate: float
    grows: bool = True
    """Whether the steps are multiplied by the column's `scale`."""


class Defaults:
    """The defaults that suit a game, and the back end, sampler and memory that the user chose."""

    def __init__(
        self,
        game: Game,
        choices: Choices,
        sampler: SamplerKind | None = None,
        prefers_ranges: bool = False,
    ) -> None:
        """`sampler` is the algorithm's default kind of sampler.

        If the algorithm `prefers_ranges` and the game has an engine, the default is range sampling
        instead.
        """
        self._game, self._choices, self._backend = game, choices, _backend(game, choices)
        self._on_engine = self._backend in engine_backends()
        if prefers_ranges and self._on_engine and choices.network not in engine_network_kinds():
            sampler = "range"
        self._sampler_kind = choices.sampler or sampler
        self._by_ranges = self._on_engine and self._sampler_kind == "range"
        self._column: Column
        if self._on_engine:
            engine = game.require_engine(self._backend)
            self._column = engine.defaults(self._by_ranges, choices.network)
        else:
            merges = self._backend == "tree" and choices.memory in (None, "merged")
            self._column = TABLE[_size_class(game, merges)]

    def sampling(self, decisions: float) -> dict[str, Any]:
        """Returns `NeuralSettings` values and `iterations` that sample about so many decisions."""
        return self._sampling(self._column["scale"] * decisions)

    def on_policy(self, decisions: float) -> dict[str, Any]:
        """Returns `OnPolicySettings` values that sample so many decisions for each player.

        The number is not scaled by the game's size.
        """
        may_be_long = self._backend == "openspiel" and self._game.encoding.is_summary
        least = self._least_decisions_in_long_games() if may_be_long else 0
        values = self._sampling(max(decisions, least))  # The ring has room for those too.
        if self._backend != "openspiel":
            # On arrays a small chunk is mostly Python's overhead, which threads cannot share.
            values["sampler"]["chunk"] = 4 * values["traversals"]
        elif may_be_long:
            # Long games have few episodes per update, and each level costs a call of the networks.
            values["sampler"]["chunk"] = min(values["traversals"], 3 * values["sampler"]["chunk"])
        usual = values["traversals"]
        batches = _BATCHES_IN_A_RING * ((self._choices.traversals or usual) / usual)
        capacity = self._capacity(round(batches * decisions))
        return overlay(values, {"memory": {"kind": "ring", "capacity": capacity}})

    def regrets(self, bootstraps: bool, decisions: int | None = None) -> dict[str, Any]:
        """Returns values for `RegretSettings` and `iterations`.

        `bootstraps` says whether a fit sees only one iteration's samples, or those of all.
        """
        group = "bootstrapped" if bootstraps else "accumulated"
        regret = {"regret": self._group(f"{group}.regret")}
        if decisions is not None:
            return self.sampling(decisions) | regret
        if self._by_ranges:
            return self._range_sampling() | regret
        usual = self._column[f"{group}.decisions"]
        # With too few visits to each information set, noise ends the progress early.
        if (visits := self._column.get(f"{group}.decisions_per_infoset")) and self._game.tree:
            usual = max(usual, visits * self._game.tree.num_infosets)
        return self._sampling(usual) | regret

    def average(self) -> dict[str, Any]:
        """Returns values for `AverageSettings`."""
        return self._group("average")

    def descent(self) -> dict[str, Any]:
        """Returns values for `DescentSettings`."""
        return self._group("descent")

    def favours_descent(self) -> bool:
        """Returns whether descent is on by default. That needs external or range sampling."""
        is_usual = self._sampler_kind in (None, "external", "range")
        return is_usual and bool(self._column["descends_by_default"])

    def fit(self, size: FitSize) -> dict[str, Any]:
        """Returns values for `FitSettings`."""
        return {
            "steps": size.steps * (self._column["scale"] if size.grows else 1),
            "batch_size": size.batch_size,
            "learning_rate": size.learning_rate,
        }

    def replay(self, size: FitSize, capacity: int, **more: Any) -> dict[str, Any]:
        """Returns values for `ReplaySettings`."""
        return (
            self.fit(size) | {"capacity": self._capacity(self._column["scale"] * capacity)} | more
        )

    def _sampling(self, decisions: float) -> dict[str, Any]:
        if self._by_ranges:
            return self._range_sampling()
        on_states, actions = self._backend in _ON_STATES, self._choices.robust_actions
        sampler = sampler_defaults(self._game, on_states, self._sampler_kind, actions)
        traversals = round_count(decisions / decisions_per_traversal(self._game, sampler))
        return self._neural_settings(sampler, traversals)

    def _range_sampling(self) -> dict[str, Any]:
        """Range sampling counts boards and hands instead of decisions, and the column has those."""
        return self._neural_settings(self._group("sampler"), self._column["traversals"])

    def _neural_settings(self, sampler: dict[str, Any], traversals: int) -> dict[str, Any]:
        column, recall = self._column, self._game.recall
        return {
            "iterations": column["iterations"],
            "recall": None if recall is None else list(recall),
            "backend": self._backend,
            "traversals": traversals,
            # Make at least two chunks, so that a second core has something to do.
            "sampler": sampler | {"chunk": min(sampler["chunk"], -(-traversals // 2))},
            "memory": {
                "kind": "merged" if self._backend == "tree" else "reservoir",
                "capacity": self._capacity(column["memory.capacity"]),
            },
            "network": self._group("network"),
            "hand_strength": self._on_engine,
        }

    def _least_decisions_in_long_games(self) -> float:
        """Returns the decisions in `_LEAST_EPISODES` episodes, or in a chunk if that has fewer."""
        chunk = sampler_defaults(self._game, on_states=True, kind="outcome")["chunk"]
        return float(min(_LEAST_EPISODES, chunk) * self._game.size.episode_decisions)

    def _group(self, name: str) -> dict[str, Any]:
        prefix, rows = f"{name}.", self._column.items()
        return {key.removeprefix(prefix): value for key, value in rows if key.startswith(prefix)}

    def _capacity(self, rows: int) -> int:
        game = self._game
        if self._on_engine:
            row_bytes = self._column["row_bytes"]
        else:
            row_bytes = 4 * game.rules.game.num_distinct_actions() + 2 * game.encoding.size
        return round_count(min(rows, _MOST_MEMORY_BYTES / row_bytes))


def _backend(game: Game, choices: Choices) -> str:
    """Returns the back end that the user chose, or else the fastest that suits the settings."""
    backend, engine = choices.backend, game.rules.engine
    if backend is None:
        merges = choices.memory == "merged" and game.tree
        if engine and not (merges or game.chosen_encoding):
            return engine.name
        return "tree" if game.tree else game.backend_on_tensors
    if backend == "tree":
        other = engine.name if engine else game.backend_on_tensors
        game.require_tree("backend=tree", f"Use backend={other}.")
    if backend == "replica":
        game.on_vectorized_game()  # Refuses a game that has none.
    return backend


def _size_class(game: Game, merges: bool) -> str:
    if game.tree is None:
        return "large"
    if not merges:
        return "compiled"
    return "tiny" if game.tree.num_infosets <= MOST_TINY_INFOSETS else "merged"

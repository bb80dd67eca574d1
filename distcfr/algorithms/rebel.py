"""ReBeL (Brown et al. 2020): self-play with search, and a value network on public belief states."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from pydantic import Field

from distcfr.algorithms.parts.average import share_of_latest
from distcfr.algorithms.parts.search_backends import (
    RebelSettings,
    has_many_deals,
    needs_the_opening_backend,
    search_backend,
)
from distcfr.algorithms.protocol import Fit, Layout, Samples, Simulator, Workers
from distcfr.base.arrays import Array
from distcfr.base.settings import flatten, overlay
from distcfr.base.threads import torch_threads
from distcfr.defaults.choices import Choices
from distcfr.defaults.neural import Defaults, FitSize
from distcfr.games.game import Game
from distcfr.games.rules import Rules
from distcfr.policies.base import SavedPolicy
from distcfr.public_tree.game import PublicGame
from distcfr.search.policy import public_game

_SEARCH_WITH_A_BOARD = {"search": {"steps": 1024, "exploration": 0.25}, "recency": None}
_SEARCH_BY_HEDGE = {
    "search": {
        "solver": "hedge",
        # Hedge needs far fewer steps than regret matching, so self-play can afford as many as play.
        "steps": 384,
        "exploration": 0.5,
        "belief_noise": 0.15,
        "weighted_stops": True,
        "zero_sum": True,
    },
    "play": {"steps": 384},
    "recency": 4.0,
}
_SEARCH_BY_ANOTHER_SOLVER = {
    "search": {
        "steps": 256,
        # Self-play takes as many steps here as play does, because the later steps reach beliefs
        # that the earlier ones never do.
        "opening_steps": 1024,
        "exploration": 0.5,
        "belief_noise": 0.25,
    },
    "recency": 4.0,
}


@dataclass(frozen=True)
class SelfPlayCollector:
    settings: RebelSettings
    rules: Rules
    iteration: int

    def __call__(self, simulator: Simulator, count: int, rng: np.random.Generator) -> Samples:
        backend = search_backend(self.rules, self.settings)
        return backend.self_play(_weights(backend.layout, simulator), count, self.iteration, rng)


class RebelChoices(Choices):
    solver: str | None = Field(None, validation_alias="search.solver")
    depth: int | None = Field(None, validation_alias="search.depth")
    warm_start: bool = Field(False, validation_alias="search.warm_start")
    zero_sum: bool = Field(False, validation_alias="search.zero_sum")
    belief_noise: float = Field(0, validation_alias="search.belief_noise")
    weighted_stops: bool = Field(False, validation_alias="search.weighted_stops")


class Rebel:
    Settings = RebelSettings
    Choices = RebelChoices

    @staticmethod
    def defaults(game: Game, choices: RebelChoices) -> dict[str, Any]:
        rules, defaults = game.rules, Defaults(game, choices, sampler="outcome")
        if rules.engine and _goes_round_by_round(rules, choices):
            own = rules.engine.search_defaults()
        else:
            own = _opening_defaults(public_game(rules), choices.solver)
        fit = defaults.fit(FitSize(150, 512, 0.003, grows=False)) | {"merge_repeats": False}
        shared = {
            "iterations": 300,
            "sampler": {"stratified": True},
            "memory": {"kind": "ring"},
            "hand_strength": False,
            "value": fit,
            "policy": fit,
        }
        return overlay(overlay(defaults.sampling(decisions=1), shared), own)

    @staticmethod
    def unused_settings(settings: RebelSettings, game: Game) -> dict[str, str]:
        """Maps each setting or group that has no effect to what it would need to have one."""
        policy = {} if settings.search.warm_start else {"policy": "search.warm_start=true"}
        return search_backend(game.rules, settings).unused_settings() | policy

    def __init__(self, settings: RebelSettings, game: Game) -> None:
        self.settings, self.rules = settings, game.rules
        self.backend = search_backend(game.rules, settings)
        self.layout = self.backend.layout
        self.state: dict[str, Any] = {"subgames": 0}

    def iterate(self, workers: Workers, iteration: int) -> None:
        settings = self.settings
        workers.broadcast(*self.layout.networks)
        collector = SelfPlayCollector(settings, self.rules, iteration)
        total = workers.sample(collector, 0, 2 * settings.traversals)
        rate = settings.value.learning_rate / (1 + iteration / settings.rate_halved_at)
        slowed = settings.value.model_copy(update={"learning_rate": rate})
        value = Fit("value", slowed, warm_start=True, loss=settings.value_loss)
        policy = Fit("policy", settings.policy, warm_start=True, loss="cross_entropy")
        workers.fit(value, *[policy] * settings.search.warm_start)
        weights = _weights(self.layout, workers)
        with torch_threads(1):
            self.backend.measure(self.state, total, weights, iteration)
        if settings.recency is not None:
            # Search amplifies the small errors that each fit leaves, and a mean of the weights has
            # fewer of them.
            share = np.float32(share_of_latest(settings.recency, iteration))
            mean = self.state.get("mean_weights", weights["value"])
            self.state["mean_weights"] = mean + share * (weights["value"] - mean)

    def policy(self, workers: Workers, iteration: int) -> SavedPolicy:
        weights = _weights(self.layout, workers)
        weights["value"] = self.state.get("mean_weights", weights["value"])
        return self.backend.policy(weights)

    def policy_effort(self, iteration: int) -> float:
        return 1.0


def _weights(layout: Layout, source: Simulator | Workers) -> dict[str, Array]:
    return {name: source.weights(name) for name in layout.networks}


def _goes_round_by_round(rules: Rules, choices: RebelChoices) -> bool:
    """Returns whether search goes round by round, in a game that has an engine.

    A game with few deals does not need that, because solving all of its deals is as quick.
    """
    if (public := rules.family.public_game()) is None:
        return True
    if choices.network is not None:
        return choices.network != "perceptron"
    given = flatten({"search": choices.model_dump()})
    return has_many_deals(public) and not needs_the_opening_backend(given)


def _opening_defaults(game: PublicGame, solver: str | None) -> dict[str, Any]:
    is_large = has_many_deals(game)
    chunk = 16 if is_large else 256
    sizes = {
        "traversals": chunk,
        "sampler": {"chunk": chunk},
        "memory": {"capacity": 20_000 if is_large else 100_000},
        "network": {"width": 64, "depth": 3},
        "search": {"depth": game.depth, "boards": 8, "board_steps": 64 if is_large else 128},
        "play": {"playthroughs": 8} if is_large else {},
    }
    if len(game.opening.deal_odds):
        return overlay(sizes, _SEARCH_WITH_A_BOARD)
    is_hedge = solver in (None, "hedge")
    return overlay(sizes, _SEARCH_BY_HEDGE if is_hedge else _SEARCH_BY_ANOTHER_SOLVER)

"""ReBeL's default settings, which depend on the kind of game and on its value network."""

from typing import Any

from pydantic import Field

from distcfr.algorithms.rebel.game import SearchGame
from distcfr.algorithms.rebel.policy import search_game, search_networks
from distcfr.algorithms.rebel.settings import SolverName, SolverSettings, ValueNetworkKind
from distcfr.base.settings import Count, overlay
from distcfr.defaults.choices import Choices
from distcfr.defaults.neural import Defaults, FitSize
from distcfr.games.game import Game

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
_ROUNDS_ON_A_GPU = {
    "traversals": 128,
    "sampler": {"chunk": 256},
    "memory": {"capacity": 2_000_000},
    "value": {"batch_size": 2048},
}
"""A chunk of 256 games has about ten thousand subgames in its last round."""


class RebelChoices(Choices):
    """Adds the settings that decide the default network, steps, sizes and kind of safe search."""

    network: ValueNetworkKind | None = Field(default=None, validation_alias="network.kind")
    solver: SolverName | None = Field(default=None, validation_alias="search.solver")
    depth: Count | None = Field(default=None, validation_alias="search.depth")
    warm_start: bool | None = Field(default=None, validation_alias="search.warm_start")
    zero_sum: bool | None = Field(default=None, validation_alias="search.zero_sum")
    playthroughs: Count | None = Field(default=None, validation_alias="play.playthroughs")
    on_gpu: bool | None = Field(default=None, validation_alias="search.on_gpu")


def rebel_defaults(game: Game, choices: RebelChoices) -> dict[str, Any]:
    defaults, kinds = Defaults(game, choices, sampler="outcome"), search_networks(game.rules)
    kind = "perceptron" if "perceptron" in kinds and needs_the_perceptron(choices) else kinds[0]
    searched = search_game(game.rules, choices.network or kind)
    own = searched.defaults() if searched.by_rounds else _opening_defaults(searched, choices.solver)
    own = overlay(own, _ROUNDS_ON_A_GPU) if searched.by_rounds and choices.on_gpu else own
    fit = defaults.fit(FitSize(150, 512, 0.003, grows=False)) | {"merge_repeats": False}
    shared = {
        "iterations": 300,
        "sampler": {"stratified": True},
        "memory": {"kind": "ring"},
        "hand_strength": False,
        "play": {"gadget": searched.by_rounds and choices.playthroughs is None},
        "value": fit,
        "policy": fit,
    }
    return overlay(overlay(defaults.sampling(decisions=1), shared), own)


def needs_the_perceptron(search: SolverSettings | RebelChoices) -> str | None:
    """Returns a setting of the group `search` that no network for every round supports, if any."""
    choices = {
        "search.depth": search.depth is not None,
        "search.warm_start": search.warm_start,
        "search.solver=cfr_avg": search.solver == "cfr_avg",
        "search.zero_sum": search.zero_sum,
    }
    return next((name for name, is_made in choices.items() if is_made), None)


def _opening_defaults(game: SearchGame, solver: SolverName | None) -> dict[str, Any]:
    is_large = game.has_many_boards
    chunk = 16 if is_large else 256
    sizes = {
        "traversals": chunk,
        "sampler": {"chunk": chunk},
        "memory": {"capacity": 20_000 if is_large else 100_000},
        "network": {"width": 64, "depth": 3},
        "search": {"depth": game.depth, "boards": 8, "board_steps": 64 if is_large else 128},
        "play": {"playthroughs": 8} if is_large else {},
    }
    if game.rounds > 1:
        return overlay(sizes, _SEARCH_WITH_A_BOARD)
    is_hedge = solver in (None, "hedge")
    return overlay(sizes, _SEARCH_BY_HEDGE if is_hedge else _SEARCH_BY_ANOTHER_SOLVER)

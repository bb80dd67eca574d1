"""One iteration of ReBeL: self-play, and then a fit of the networks to its examples."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from distcfr.algorithms.parts.average import share_of_latest
from distcfr.algorithms.protocol import Fit, Layout, Samples, Simulator, Workers
from distcfr.algorithms.rebel.defaults import RebelChoices, needs_the_perceptron, rebel_defaults
from distcfr.algorithms.rebel.game import Searchable, SearchGame
from distcfr.algorithms.rebel.policy import SearchPolicy, search_game
from distcfr.algorithms.rebel.round_play import RoundPlay, boundary_names
from distcfr.algorithms.rebel.searcher import Models, Searcher
from distcfr.algorithms.rebel.self_play import SelfPlay
from distcfr.algorithms.rebel.settings import RebelSettings
from distcfr.algorithms.rebel.subgames import subgame_sizes
from distcfr.base.arrays import Array
from distcfr.base.errors import InputError
from distcfr.games.game import Game
from distcfr.games.rules import Rules
from distcfr.policies.base import SavedPolicy
from distcfr.policies.file import policy_class

_LARGEST_SUBGAME = 50_000
"""The most nodes times classes of hands in a first subgame, unless it is one of a few rounds."""
_ERRORS_REMEMBERED = 0.8
"""The share of the past value errors that is kept in each iteration."""
_ROUND_BY_ROUND_ONLY = (
    "search.entropy",
    "search.random_boards",
    "search.least_stack",
    "search.most_stack",
    "search.size_noise",
    "stage_iterations",
    "play.board_steps",
    "play.gadget",
)


@dataclass(frozen=True)
class SelfPlayCollector:
    settings: RebelSettings
    rules: Rules
    iteration: int

    def __call__(self, simulator: Simulator, count: int, rng: np.random.Generator) -> Samples:
        settings = self.settings
        game = search_game(self.rules, settings.network.kind)
        models = Models(game, settings.network, settings.search)
        weights = {name: simulator.weights(name) for name in models.views}
        searcher = Searcher.of(game, settings.search, models, weights, simulator.device)
        if game.by_rounds:
            return RoundPlay(searcher, models, settings, self.iteration, rng).run(count)
        return SelfPlay(searcher, models, settings, rng).run(count)


class Rebel:
    Settings = RebelSettings
    Choices = RebelChoices

    @staticmethod
    def defaults(game: Game, choices: RebelChoices) -> dict[str, Any]:
        return rebel_defaults(game, choices)

    @staticmethod
    def unused_settings(settings: RebelSettings, game: Game) -> dict[str, str]:
        """Maps each setting or group that has no effect to what it would need to have one."""
        searched = _checked_game(game.rules, settings)
        unused = searched.unused_settings()
        if not searched.by_rounds:
            needs = "search round by round: see docs/rebel.md#games"
            unused |= dict.fromkeys(_ROUND_BY_ROUND_ONLY, needs)
        if searched.rounds == 1:
            unused["search.boards"] = "a game with a deal of board cards"
        if searched.rounds == 1 and not searched.by_rounds:
            unused["search.board_steps"] = "a game with a deal of board cards"
        if searched.by_rounds and settings.play.gadget:
            unused["play.playthroughs"] = "play.gadget=false"
        if not settings.search.warm_start:
            unused["policy"] = "search.warm_start=true"
        return unused

    def __init__(self, settings: RebelSettings, game: Game) -> None:
        self.settings, self.rules = settings, game.rules
        self._game = _checked_game(game.rules, settings)
        models = Models(self._game, settings.network, settings.search)
        names, architecture = tuple(models.views), models.value.architecture
        self.layout = Layout(names, names, views=models.views, architecture=architecture)
        self.state: dict[str, Any] = {"subgames": 0}

    def iterate(self, workers: Workers, iteration: int) -> None:
        settings = self.settings
        workers.broadcast(*self.layout.networks)
        collector = SelfPlayCollector(settings, self.rules, iteration)
        self._note_errors(np.array(workers.sample(collector, 0, 2 * settings.traversals)))
        rate = settings.value.learning_rate / (1 + iteration / settings.rate_halved_at)
        slowed = settings.value.model_copy(update={"learning_rate": rate})
        value = Fit("value", slowed, warm_start=True, loss=settings.value_loss)
        policy = Fit("policy", settings.policy, warm_start=True, loss="cross_entropy")
        workers.fit(value, *[policy] * settings.search.warm_start)
        if settings.recency is not None:
            # Search amplifies the small errors that each fit leaves, and a mean of the weights has
            # fewer of them.
            share = np.float32(share_of_latest(settings.recency, iteration))
            latest = workers.weights("value")
            mean = self.state.get("mean_weights", latest)
            self.state["mean_weights"] = mean + share * (latest - mean)

    def policy(self, workers: Workers, iteration: int) -> SavedPolicy:
        settings, weights = self.settings, {n: workers.weights(n) for n in self.layout.networks}
        weights["value"] = self.state.get("mean_weights", weights["value"])
        kind = Searchable.required_of(self.rules.family).search_policy_kind
        make: type[SearchPolicy] = policy_class(kind)
        search, play = settings.search.model_dump(), settings.play.model_dump()
        return make(self.rules, search, play, weights=weights, **settings.network.model_dump())

    def policy_effort(self, iteration: int) -> float:
        return 1.0

    def _note_errors(self, errors: Array) -> None:
        """Updates the moving averages of the value error from the total of `Examples.samples`."""
        state = self.state
        state["subgames"] += round(errors[0].sum())
        counts, sums = state["errors"] = _ERRORS_REMEMBERED * state.get("errors", 0.0) + errors
        for name, count, error in zip(boundary_names(self._game), counts, sums, strict=False):
            if count:
                state[f"value_error/{name}"] = 100 * float(error / count)
        if counts.any():
            state["value_error"] = float(sums.sum() / counts.sum() * self._game.opening.stakes[0])


def _checked_game(rules: Rules, settings: RebelSettings) -> SearchGame:
    """Returns the game to search, and refuses settings with which it cannot be searched."""
    game, search = search_game(rules, settings.network.kind), settings.search
    if game.by_rounds and (choice := needs_the_perceptron(search)):
        raise InputError(
            f"{choice} needs network.kind=perceptron, which plays limit betting with one deal."
        )
    nodes = subgame_sizes(game.opening.tree, search.depth).nodes[0]
    if not game.by_rounds and (size := nodes * (game.opening.classes.max() + 1)) > _LARGEST_SUBGAME:
        raise InputError(
            f"The first subgame of {rules.name} has {size:,.0f} nodes times hands. The "
            f"limit is {_LARGEST_SUBGAME:,}. Lower search.depth."
        )
    return game

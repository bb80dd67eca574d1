"""ReBeL (Brown et al. 2020): self-play with search, and a value network on public belief states."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

import numpy as np

from distcfr.algorithms.defaults.choosing import Defaults, FitSize
from distcfr.algorithms.parts.settings import NeuralSettings
from distcfr.algorithms.protocol import Fit, Layout, Samples, Simulator, Workers
from distcfr.base.errors import InputError
from distcfr.base.settings import Count, overlay
from distcfr.base.threads import torch_threads
from distcfr.games.game import Game
from distcfr.games.rules import Rules
from distcfr.memory.settings import MemorySettings
from distcfr.networks.mlp import Perceptron
from distcfr.networks.settings import FitSettings, NetworkSettings
from distcfr.policies.base import SavedPolicy
from distcfr.policies.file import policy_class
from distcfr.public_tree.game import PublicGame
from distcfr.sampling.settings import EpisodeSettings
from distcfr.search.exact import solved_leaves, value_error
from distcfr.search.networks import searcher_with, views
from distcfr.search.policy import SearchPolicy, public_game
from distcfr.search.searcher import Searcher
from distcfr.search.self_play import SelfPlay
from distcfr.search.settings import PlaySettings, SearchSettings
from distcfr.search.subgames import subgame_sizes

_MANY_DEALS = 100
_LARGEST_SUBGAME = 50_000


class _Check(NamedTuple):
    """The states on which the value network's error is measured."""

    drawn_at: tuple[int, ...]
    """These iterations draw them anew."""
    states: int
    effort: int
    """How many times `search.board_steps` they are solved for."""


# By whether the game has many deals, each of which has to be solved.
_CHECKS = {False: _Check((1, 32), 32, 8), True: _Check((32,), 2, 2)}


class ExampleSettings(MemorySettings):
    kind: Literal["reservoir", "ring"]


class PerceptronSettings(NetworkSettings):
    kind: Literal["perceptron"] = "perceptron"


class RebelSettings(NeuralSettings):
    sampler: EpisodeSettings
    memory: ExampleSettings
    network: PerceptronSettings
    hand_strength: Literal[False] = False
    search: SearchSettings
    play: PlaySettings
    value: FitSettings
    policy: FitSettings
    rate_halved_at: Count = 30
    """In iteration t the value network's learning rate is divided by 1 + t / this."""


def _searcher(settings: RebelSettings, rules: Rules, source: Simulator | Workers) -> Searcher:
    """With the networks that `source` has."""
    game, network = public_game(rules), settings.network
    weights = {name: source.weights(name) for name in views(game, settings.search)}
    return searcher_with(game, settings.search, network.width, network.depth, weights)


@dataclass(frozen=True)
class SelfPlayCollector:
    settings: RebelSettings
    rules: Rules

    def __call__(self, simulator: Simulator, count: int, rng: np.random.Generator) -> Samples:
        settings = self.settings
        play = SelfPlay(_searcher(settings, self.rules, simulator), settings.search, rng)
        rows = play.run(count, settings.sampler.stratified)
        return Samples(rows, play.nodes, total=len(rows["value"]["keys"]))


class Rebel:
    Settings = RebelSettings

    @staticmethod
    def defaults(game: Game, given: Mapping[str, Any]) -> dict[str, Any]:
        public, defaults = public_game(game.rules), Defaults(game, given, sampler="outcome")
        is_large = _has_many_deals(public)
        chunk = 16 if is_large else 256
        fit = defaults.fit(FitSize(150, 512, 0.003, grows=False)) | {"merge_repeats": False}
        own = {
            "iterations": 300,
            "traversals": chunk,
            "sampler": {"chunk": chunk, "stratified": True},
            "memory": {"kind": "ring", "capacity": 20_000 if is_large else 100_000},
            "network": {"width": 64, "depth": 3},
            "hand_strength": False,
            "search": {
                "depth": public.depth,
                "steps": 1024 if len(public.opening.deal_odds) else 64,
                "exploration": 0.25 if len(public.opening.deal_odds) else 0.5,
                "boards": 8,
                "board_steps": 64 if is_large else 128,
            },
            "play": {"playthroughs": 8} if is_large else {},
            "value": fit,
            "policy": fit,
        }
        return overlay(defaults.sampling(decisions=1), own)

    def __init__(self, settings: RebelSettings, game: Game) -> None:
        self.settings = settings
        self.rules, self.public = game.rules, public_game(game.rules)
        nodes = subgame_sizes(self.public.opening.tree, settings.search.depth).nodes[0]
        if (size := nodes * len(self.public.prior)) > _LARGEST_SUBGAME:
            raise InputError(
                f"The first subgame of {game.rules.name} has {size:,.0f} nodes times hands. The "
                f"limit is {_LARGEST_SUBGAME:,}. Lower search.depth."
            )
        own, network = views(self.public, settings.search), settings.network
        value = own["value"]
        perceptron = Perceptron(value.num_features, value.num_actions, network.width, network.depth)
        self.layout = Layout(tuple(own), tuple(own), views=own, architecture=perceptron)
        self.state: dict[str, Any] = {"subgames": 0}

    def iterate(self, workers: Workers, iteration: int) -> None:
        settings = self.settings
        workers.broadcast(*self.layout.networks)
        solved = workers.sample(SelfPlayCollector(settings, self.rules), 0, 2 * settings.traversals)
        self.state["subgames"] += round(solved)
        rate = settings.value.learning_rate / (1 + iteration / settings.rate_halved_at)
        value = Fit("value", settings.value.model_copy(update={"learning_rate": rate}), True)
        policy = Fit("policy", settings.policy, warm_start=True, loss="cross_entropy")
        workers.fit(value, *[policy] * settings.search.warm_start)
        with torch_threads(1):
            self._check_values(_searcher(settings, self.rules, workers), iteration)

    def policy(self, workers: Workers, iteration: int) -> SavedPolicy:
        settings, network = self.settings, self.settings.network
        weights = {name: workers.weights(name) for name in self.layout.networks}
        make: type[SearchPolicy] = policy_class(self.rules.family.search_policy_kind)
        search, play = settings.search.model_dump(), settings.play.model_dump()
        return make(self.rules, search, play, network.width, network.depth, weights)

    def policy_effort(self, iteration: int) -> float:
        return 1.0

    def _check_values(self, searcher: Searcher, iteration: int) -> None:
        check, search = _CHECKS[_has_many_deals(self.public)], self.settings.search
        if iteration in check.drawn_at:
            steps = check.effort * search.board_steps
            self.state["checked"] = solved_leaves(searcher, search, check.states, steps)
        if checked := self.state.get("checked"):
            self.state["value_error"] = value_error(self.public, searcher.values, *checked)


def _has_many_deals(game: PublicGame) -> bool:
    return len(game.opening.deal_odds) > _MANY_DEALS

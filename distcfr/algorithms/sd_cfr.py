"""Single Deep CFR (Steinberger 2019): Deep CFR that keeps its regret networks as the average."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import numpy as np

from distcfr.algorithms.parts.defaults import regret_defaults
from distcfr.algorithms.parts.regrets import REGRET, RegretCollector
from distcfr.algorithms.parts.settings import RegretSettings
from distcfr.algorithms.protocol import Fit, Workers
from distcfr.games.game import Game
from distcfr.policies.base import SavedPolicy
from distcfr.policies.mixture import MixturePolicy


class SdCfrSettings(RegretSettings):
    linear_weights: bool = True
    """Whether iteration t has weight t, as in Linear CFR, or weight 1."""


class SdCfr:
    Settings = SdCfrSettings
    networks: tuple[str, ...] = REGRET

    @staticmethod
    def defaults(game: Game, given: Mapping[str, Any]) -> dict[str, Any]:
        return regret_defaults(game, given, bootstraps=False)

    def __init__(self, settings: SdCfrSettings, game: Game) -> None:
        self.settings = settings
        self.game = game
        self.state: dict[str, Any] = {"networks": [], "shares": []}

    def iterate(self, workers: Workers, iteration: int) -> None:
        settings, scale = self.settings, self.game.rules.payoff_scale
        weight = iteration if settings.linear_weights else 1
        for player in (0, 1):
            workers.broadcast(*REGRET)
            collector = RegretCollector(settings, player, scale, weight, strategy_weight=None)
            workers.sample(collector, player, settings.traversals)
            workers.fit(Fit(REGRET[player], settings.regret, settings.regret.warm_start))
        self.state["networks"].append(np.stack([workers.weights(name) for name in REGRET]))
        self.state["shares"].append(weight)

    def policy(self, workers: Workers, iteration: int) -> SavedPolicy:
        return MixturePolicy(
            self.game.rules,
            dataclasses.asdict(self.game.encoding),
            dataclasses.asdict(self.settings.architecture(self.game)),
            weights=np.stack(self.state["networks"]),
            shares=np.array(self.state["shares"], np.float64),
            best_if_none_positive=self.settings.fallback == "best",
        )

    def policy_effort(self, iteration: int) -> float:
        return iteration

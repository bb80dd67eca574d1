"""Deep CFR (Brown, Lerer, Gross and Sandholm 2019), Algorithm 1."""

from collections.abc import Mapping
from typing import Any

from distcfr.algorithms.parts.average import AVERAGE, average_policy
from distcfr.algorithms.parts.defaults import average_defaults, regret_defaults
from distcfr.algorithms.parts.regrets import REGRET, RegretCollector
from distcfr.algorithms.parts.settings import AverageSettings, RegretSettings
from distcfr.algorithms.protocol import Fit, Workers
from distcfr.games.game import Game
from distcfr.policies.base import SavedPolicy


class DeepCfrSettings(RegretSettings):
    linear_weights: bool = True
    """Whether iteration t has weight t, as in Linear CFR, or weight 1."""
    average: AverageSettings


class DeepCfr:
    Settings = DeepCfrSettings
    networks: tuple[str, ...] = REGRET + AVERAGE

    @staticmethod
    def defaults(game: Game, given: Mapping[str, Any]) -> dict[str, Any]:
        return regret_defaults(game, given, bootstraps=False) | {
            "average": average_defaults(game, given)
        }

    def __init__(self, settings: DeepCfrSettings, game: Game) -> None:
        self.settings = settings
        self.game = game
        self.state: dict[str, Any] = {}

    def iterate(self, workers: Workers, iteration: int) -> None:
        settings, scale = self.settings, self.game.rules.payoff_scale
        weight = iteration if settings.linear_weights else 1
        for player in (0, 1):
            workers.broadcast(*REGRET)
            collector = RegretCollector(settings, player, scale, weight, strategy_weight=weight)
            workers.sample(collector, player, settings.traversals)
            workers.fit(Fit(REGRET[player], settings.regret, settings.regret.warm_start))

    def policy(self, workers: Workers, iteration: int) -> SavedPolicy:
        return average_policy(workers, self.settings, self.settings.average, self.game, iteration)

    def policy_effort(self, iteration: int) -> float:
        return self.settings.average.steps_after(iteration)

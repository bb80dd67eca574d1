"""DCFR+ on bootstrapped cumulative advantages.

This is VR-DeepDCFR+ (Xu et al., "Deep (Predictive) Discounted Counterfactual Regret Minimization",
Algorithm 1) without the history value network, which external sampling does not need.
"""

from collections.abc import Mapping
from functools import partial
from typing import Annotated, Any

from pydantic import Field
from torch import Tensor

from distcfr.algorithms.parts.average import AVERAGE, average_policy
from distcfr.algorithms.parts.defaults import average_defaults, regret_defaults
from distcfr.algorithms.parts.regrets import REGRET, RegretCollector
from distcfr.algorithms.parts.settings import AverageSettings, RegretSettings
from distcfr.algorithms.protocol import Fit, Workers
from distcfr.games.game import Game
from distcfr.policies.base import SavedPolicy


class DeepDcfrPlusSettings(RegretSettings):
    alpha: Annotated[float, Field(ge=0, le=10)] = 2.0
    """Past advantages are multiplied by (t-1)^alpha / ((t-1)^alpha + 1) in iteration t."""
    gamma: Annotated[float, Field(ge=0, le=4)] = 2.0
    """Iteration t has weight t^gamma in the average strategy."""
    average: AverageSettings


def cumulative_advantages(discount: float, previous: Tensor, advantages: Tensor) -> Tensor:
    """Algorithm 1, line 10. Clipping comes first, so that it does not bias the noisy new term."""
    return discount * previous.clamp(min=0) + advantages


class DeepDcfrPlus:
    Settings = DeepDcfrPlusSettings
    networks: tuple[str, ...] = REGRET + AVERAGE

    @staticmethod
    def defaults(game: Game, given: Mapping[str, Any]) -> dict[str, Any]:
        return regret_defaults(game, given, bootstraps=True) | {
            "average": average_defaults(game, given)
        }

    def __init__(self, settings: DeepDcfrPlusSettings, game: Game) -> None:
        self.settings = settings
        self.game = game
        self.state: dict[str, Any] = {}

    def iterate(self, workers: Workers, iteration: int) -> None:
        settings, scale = self.settings, self.game.rules.payoff_scale
        age = (iteration - 1) ** settings.alpha
        retarget = partial(cumulative_advantages, age / (age + 1))
        for player in (0, 1):
            workers.broadcast(*REGRET)
            collector = RegretCollector(settings, player, scale, 1, iteration**settings.gamma)
            workers.sample(collector, player, settings.traversals)
            regret = settings.regret
            workers.fit(Fit(REGRET[player], regret, regret.warm_start, retarget=retarget))
            workers.clear(REGRET[player])

    def policy(self, workers: Workers, iteration: int) -> SavedPolicy:
        return average_policy(workers, self.settings, self.settings.average, self.game, iteration)

    def policy_effort(self, iteration: int) -> float:
        return self.settings.average.steps_after(iteration)

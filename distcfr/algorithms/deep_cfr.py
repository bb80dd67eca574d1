"""Deep CFR (Brown, Lerer, Gross and Sandholm 2019), Algorithm 1."""

from typing import Any

from distcfr.algorithms.parts.average import AVERAGE, average_policy
from distcfr.algorithms.parts.regrets import REGRET, deep_cfr_iteration, playing_policy
from distcfr.algorithms.parts.settings import AverageSettings, RegretSettings
from distcfr.algorithms.protocol import Layout, Workers, inflows
from distcfr.defaults.choices import Choices
from distcfr.defaults.neural import Defaults
from distcfr.games.game import Game
from distcfr.policies.base import SavedPolicy


class DeepCfrSettings(RegretSettings):
    linear_weights: bool = True
    """If true, iteration t has weight t, as in Linear CFR, and otherwise weight 1."""
    average: AverageSettings
    """This group says how the average-strategy networks are fitted, each time from new weights."""


class DeepCfr:
    Settings = DeepCfrSettings
    layout = Layout(REGRET + AVERAGE, REGRET + AVERAGE, inflows=inflows(REGRET + AVERAGE))

    @staticmethod
    def defaults(game: Game, choices: Choices) -> dict[str, Any]:
        defaults = Defaults(game, choices)
        return defaults.regrets(bootstraps=False) | {"average": defaults.average()}

    def __init__(self, settings: DeepCfrSettings, game: Game) -> None:
        self.settings = settings
        self.game = game
        self.state: dict[str, Any] = {}

    def iterate(self, workers: Workers, iteration: int) -> None:
        weight = iteration if self.settings.linear_weights else 1
        deep_cfr_iteration(workers, self.settings, self.game, weight, keeps_strategies=True)

    def policy(self, workers: Workers, iteration: int) -> SavedPolicy:
        return average_policy(workers, self.settings, self.settings.average, self.game, iteration)

    def current_policy(self, workers: Workers, iteration: int) -> SavedPolicy:
        return playing_policy(workers, self.settings, self.game)

    def policy_effort(self, iteration: int) -> float:
        return self.settings.average.steps_after(iteration)

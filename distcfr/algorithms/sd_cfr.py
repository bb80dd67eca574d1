"""Single Deep CFR (Steinberger 2019): Deep CFR that keeps its regret networks as the average."""

from typing import Any

from distcfr.algorithms.parts.average import both_weights
from distcfr.algorithms.parts.regrets import (
    REGRET,
    deep_cfr_iteration,
    mixture_policy,
    playing_policy,
)
from distcfr.algorithms.parts.settings import RegretSettings
from distcfr.algorithms.protocol import Layout, Workers, inflows
from distcfr.defaults.choices import Choices
from distcfr.defaults.neural import Defaults
from distcfr.games.game import Game
from distcfr.policies.base import SavedPolicy


class SdCfrSettings(RegretSettings):
    linear_weights: bool = True
    """If true, iteration t has weight t, as in Linear CFR, and otherwise weight 1."""


class SdCfr:
    Settings = SdCfrSettings
    layout = Layout(REGRET, REGRET, inflows=inflows(REGRET), archived=REGRET)

    @staticmethod
    def defaults(game: Game, choices: Choices) -> dict[str, Any]:
        return Defaults(game, choices).regrets(bootstraps=False)

    def __init__(self, settings: SdCfrSettings, game: Game) -> None:
        self.settings = settings
        self.game = game
        self.state: dict[str, Any] = {"networks": [], "shares": []}

    def iterate(self, workers: Workers, iteration: int) -> None:
        weight = iteration if self.settings.linear_weights else 1
        deep_cfr_iteration(workers, self.settings, self.game, weight, keeps_strategies=False)
        self.state["networks"].append(both_weights(workers, REGRET))
        self.state["shares"].append(weight)

    def policy(self, workers: Workers, iteration: int) -> SavedPolicy:
        return mixture_policy(
            self.settings, self.game, self.state["networks"], self.state["shares"]
        )

    def current_policy(self, workers: Workers, iteration: int) -> SavedPolicy:
        return playing_policy(workers, self.settings, self.game)

    def policy_effort(self, iteration: int) -> float:
        return iteration

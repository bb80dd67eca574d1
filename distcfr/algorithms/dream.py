"""DREAM (Steinberger, Lerer and Brown 2020): Deep CFR on episodes, with a learned baseline."""

from typing import Any

from distcfr.algorithms.parts.average import average_policy
from distcfr.algorithms.parts.history_values import (
    deep_cfr_with_values,
    history_defaults,
    history_layout,
)
from distcfr.algorithms.parts.regrets import playing_policy
from distcfr.algorithms.parts.settings import HistoryValueSettings
from distcfr.algorithms.protocol import Workers
from distcfr.defaults.choices import Choices
from distcfr.games.game import Game
from distcfr.policies.base import SavedPolicy
from distcfr.sampling.traversal import backward_pass


class DreamSettings(HistoryValueSettings):
    linear_weights: bool = True
    """If true, iteration t has weight t, as in Linear CFR, and otherwise weight 1."""


class Dream:
    Settings = DreamSettings

    @staticmethod
    def defaults(game: Game, choices: Choices) -> dict[str, Any]:
        return history_defaults(game, choices, bootstraps=False)

    def __init__(self, settings: DreamSettings, game: Game) -> None:
        self.settings = settings
        self.game = game
        self.layout = history_layout(settings)
        self.state: dict[str, Any] = {}

    def iterate(self, workers: Workers, iteration: int) -> None:
        weight = iteration if self.settings.linear_weights else 1
        # Q is the baseline of the usual estimator, so its errors add noise and no bias.
        deep_cfr_with_values(workers, self.settings, self.game, weight, estimator=backward_pass)

    def policy(self, workers: Workers, iteration: int) -> SavedPolicy:
        return average_policy(workers, self.settings, self.settings.average, self.game, iteration)

    def current_policy(self, workers: Workers, iteration: int) -> SavedPolicy:
        return playing_policy(workers, self.settings, self.game)

    def policy_effort(self, iteration: int) -> float:
        return self.settings.average.steps_after(iteration)

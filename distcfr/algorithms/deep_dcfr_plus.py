"""DCFR+ on bootstrapped cumulative advantages.

This is VR-DeepDCFR+ (Xu et al., "Deep (Predictive) Discounted Counterfactual Regret Minimization",
Algorithm 1) without the history value network, which external sampling does not need. It then
hands its average over to exploitability descent.
"""

import logging
from collections.abc import Mapping
from functools import partial
from typing import Any

from distcfr.algorithms.defaults.choosing import Defaults
from distcfr.algorithms.parts.average import AVERAGE, average_policy, fit_average, softmax_policy
from distcfr.algorithms.parts.exploitability_descent import ExploitabilityDescent
from distcfr.algorithms.parts.regrets import (
    REGRET,
    RowBuilder,
    cumulative_advantages,
    discount,
    sample_regrets,
)
from distcfr.algorithms.parts.settings import Alpha, DescendingSettings, Gamma
from distcfr.algorithms.protocol import Fit, Layout, Workers
from distcfr.games.game import Game
from distcfr.policies.base import SavedPolicy

log = logging.getLogger(__name__)


class DeepDcfrPlusSettings(DescendingSettings):
    alpha: Alpha = 2.0
    """Past advantages are multiplied by (t-1)^alpha / ((t-1)^alpha + 1) in iteration t."""
    gamma: Gamma = 2.0
    """Iteration t has weight t^gamma in the average strategy."""


class DeepDcfrPlus:
    Settings = DeepDcfrPlusSettings
    layout = Layout(REGRET + AVERAGE, REGRET + AVERAGE)

    @staticmethod
    def defaults(game: Game, given: Mapping[str, Any]) -> dict[str, Any]:
        defaults = Defaults(game, given, prefers_ranges=True)
        own = {"average": defaults.average(), "descent": defaults.descent()}
        return defaults.regrets(bootstraps=True) | own

    def __init__(self, settings: DeepDcfrPlusSettings, game: Game) -> None:
        self.settings = settings
        self.game = game
        self.state: dict[str, Any] = {}
        self._descent = ExploitabilityDescent(settings, game)

    def iterate(self, workers: Workers, iteration: int) -> None:
        if self._descent_is_due(iteration) and not self._is_descending:
            fit_average(workers, self.settings.average, iteration - 1)
            self.state = self._descent.begin(workers)
        if self._is_descending:
            self._descent.iterate(workers, self.state)
        else:
            self._minimize_regret(workers, iteration)

    def policy(self, workers: Workers, iteration: int) -> SavedPolicy:
        settings = self.settings
        if not self._is_descending:
            return average_policy(workers, settings, settings.average, self.game, iteration)
        if not self._descent_is_due(iteration):
            log.warning("This run has begun its descent, and `descent.after` cannot undo that.")
        return softmax_policy(settings, self.game, self.state["mean_weights"])

    def policy_effort(self, iteration: int) -> float:
        return 1 if self._is_descending else self.settings.average.steps_after(iteration)

    @property
    def _is_descending(self) -> bool:
        return "descent_steps" in self.state

    def _descent_is_due(self, iteration: int) -> bool:
        after = self.settings.descent.after
        return after is not None and iteration > after

    def _minimize_regret(self, workers: Workers, iteration: int) -> None:
        settings, scale = self.settings, self.game.rules.payoff_scale
        retarget = partial(cumulative_advantages, discount(iteration - 1, settings.alpha), True)
        for player in (0, 1):
            sample_regrets(
                workers, settings, RowBuilder(player, scale, 1, iteration**settings.gamma)
            )
            regret = settings.regret
            workers.fit(Fit(REGRET[player], regret, regret.warm_start, retarget=retarget))
            workers.clear(REGRET[player])

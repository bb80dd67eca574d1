"""DCFR+ on bootstrapped cumulative advantages.

This is VR-DeepDCFR+ (Xu et al., "Deep (Predictive) Discounted Counterfactual Regret Minimization",
Algorithm 1) without the history value network, which external sampling does not need.
"""

from functools import partial
from typing import Any

from distcfr.algorithms.parts.average import AVERAGE, average_policy
from distcfr.algorithms.parts.regrets import (
    REGRET,
    RowBuilder,
    cumulative_advantages,
    playing_policy,
    sample_regrets,
)
from distcfr.algorithms.parts.settings import Alpha, AverageSettings, Gamma, RegretSettings
from distcfr.algorithms.protocol import EMPTIED, Fit, Layout, Workers, inflows
from distcfr.base.errors import InputError
from distcfr.defaults.choices import Choices
from distcfr.defaults.neural import Defaults
from distcfr.games.game import Game
from distcfr.policies.base import SavedPolicy
from distcfr.tabular.cfr import discount


class DeepDcfrPlusSettings(RegretSettings):
    average: AverageSettings
    """This group says how the average-strategy networks are fitted, each time from new weights."""
    alpha: Alpha = 2.0
    """In iteration t, past advantages are multiplied by (t-1)^alpha / ((t-1)^alpha + 1)."""
    gamma: Gamma = 2.0
    """Iteration t has weight t^gamma in the average strategy."""


class DeepDcfrPlus:
    Settings = DeepDcfrPlusSettings
    layout = Layout(
        REGRET + AVERAGE, REGRET + AVERAGE, inflows=inflows(REGRET, EMPTIED) | inflows(AVERAGE)
    )

    @staticmethod
    def defaults(game: Game, choices: Choices) -> dict[str, Any]:
        defaults = Defaults(game, choices, prefers_ranges=True)
        return defaults.regrets(bootstraps=True) | {"average": defaults.average()}

    def __init__(self, settings: DeepDcfrPlusSettings, game: Game) -> None:
        self.settings = settings
        self.game = game
        self.state: dict[str, Any] = {}

    def iterate(self, workers: Workers, iteration: int) -> None:
        self._refuse_a_descended_checkpoint()
        settings, scale = self.settings, self.game.rules.payoff_scale
        retarget = partial(cumulative_advantages, discount(iteration - 1, settings.alpha), True)
        for player in (0, 1):
            sample_regrets(
                workers, settings, RowBuilder(player, scale, 1, iteration**settings.gamma)
            )
            regret = settings.regret
            workers.fit(Fit(REGRET[player], regret, regret.warm_start, retarget=retarget))
            workers.clear(REGRET[player])

    def policy(self, workers: Workers, iteration: int) -> SavedPolicy:
        self._refuse_a_descended_checkpoint()
        return average_policy(workers, self.settings, self.settings.average, self.game, iteration)

    def current_policy(self, workers: Workers, iteration: int) -> SavedPolicy:
        return playing_policy(workers, self.settings, self.game)

    def policy_effort(self, iteration: int) -> float:
        return self.settings.average.steps_after(iteration)

    def _refuse_a_descended_checkpoint(self) -> None:
        if self.state:
            raise InputError(
                "This run has begun exploitability descent, which emptied the memories of CFR's "
                "average. Resume it as deep_dcfr_descent, with --set descent.after=1."
            )

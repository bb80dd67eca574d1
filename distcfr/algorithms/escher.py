"""ESCHER (McAleer, Farina, Lanctot and Sandholm 2023): regrets read off a history value network.

No sampled payoff enters a regret. The traverser plays uniformly in every iteration, so their
sampling reach only rescales each information set's regrets, and needs no importance weight.
"""

from typing import Any

import numpy as np

from distcfr.algorithms.parts.average import average_policy
from distcfr.algorithms.parts.history_values import (
    deep_cfr_with_values,
    history_defaults,
    history_layout,
)
from distcfr.algorithms.parts.regrets import playing_policy
from distcfr.algorithms.parts.settings import HistoryValueSettings
from distcfr.algorithms.protocol import Workers
from distcfr.base.arrays import Array
from distcfr.base.settings import overlay
from distcfr.defaults.choices import Choices
from distcfr.games.game import Game
from distcfr.policies.base import SavedPolicy
from distcfr.sampling.traversal import ForwardPass, Traversals, Visits, join_visits


class EscherSettings(HistoryValueSettings):
    linear_weights: bool = True
    """If true, iteration t has weight t, as in Linear CFR, and otherwise weight 1."""


def predicted_advantages(forward: ForwardPass, player: int, values: list[Array]) -> Traversals:
    """Computes Q(h, a) - Σ σ(I, b) Q(h, b) at the traverser's decisions, from player 0's Q."""
    advantages, strategies = [], []
    for (level, strategy, own, weights, _, _), action_values in zip(
        forward.records, values, strict=True
    ):
        gains = (
            (1 - 2 * player)
            * (action_values - np.einsum("ba,ba->b", strategy, action_values)[:, None])
            * level.legal
        )
        advantages.append(Visits(level.keys, gains, weights).where(own))
        strategies.append(Visits(level.keys, strategy, weights).where(~own))
    return Traversals(join_visits(advantages), join_visits(strategies), forward.nodes)


class Escher:
    Settings = EscherSettings

    @staticmethod
    def defaults(game: Game, choices: Choices) -> dict[str, Any]:
        uniform = {"sampler": {"exploration": 1.0}}
        return overlay(history_defaults(game, choices, bootstraps=False), uniform)

    def __init__(self, settings: EscherSettings, game: Game) -> None:
        self.settings = settings
        self.game = game
        self.layout = history_layout(settings)
        self.state: dict[str, Any] = {}

    def iterate(self, workers: Workers, iteration: int) -> None:
        weight = iteration if self.settings.linear_weights else 1
        deep_cfr_with_values(workers, self.settings, self.game, weight, predicted_advantages)

    def policy(self, workers: Workers, iteration: int) -> SavedPolicy:
        return average_policy(workers, self.settings, self.settings.average, self.game, iteration)

    def current_policy(self, workers: Workers, iteration: int) -> SavedPolicy:
        return playing_policy(workers, self.settings, self.game)

    def policy_effort(self, iteration: int) -> float:
        return self.settings.average.steps_after(iteration)

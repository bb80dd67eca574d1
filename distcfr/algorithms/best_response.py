"""A best response to a fixed policy, learned from episodes by Q-learning. It is for evaluation."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from distcfr.algorithms.defaults.choosing import Defaults, FitSize
from distcfr.algorithms.parts.action_values import VALUE, BestValue, EpsilonGreedy
from distcfr.algorithms.parts.replay import fit_replays
from distcfr.algorithms.parts.settings import NeuralSettings, ReplaySettings
from distcfr.algorithms.protocol import Label, Layout, Samples, Simulator, Workers
from distcfr.base.settings import overlay
from distcfr.games.game import Game
from distcfr.sampling.settings import EpisodeSettings
from distcfr.sampling.steps import Episodes, Opponent, play

_EPISODES = 4000
"""For each seat in each iteration."""
_LEAST_EXPLORATION = 0.1


class ResponseSettings(NeuralSettings):
    sampler: EpisodeSettings
    value: ReplaySettings


@dataclass(frozen=True)
class Challenge:
    """Episodes of the responder in one seat."""

    opponent: Opponent
    seat: int
    sampler: EpisodeSettings
    payoff_scale: float
    epsilon: float

    def play(self, simulator: Simulator, count: int, rng: np.random.Generator) -> Episodes:
        first, second = (EpsilonGreedy((name,), self.epsilon) for name in VALUE)
        return play(
            simulator.game,
            lambda at: simulator.strategies_at((first, second), at.players, at.keys),
            self.sampler,
            count,
            rng,
            fixed=(1 - self.seat, self.opponent),
        )

    def __call__(self, simulator: Simulator, count: int, rng: np.random.Generator) -> Samples:
        episodes = self.play(simulator, count, rng)
        rows = episodes.transitions(self.seat, episodes.next_own(), self.payoff_scale)
        return Samples({VALUE[self.seat]: rows}, episodes.nodes)


class BestResponse:
    @staticmethod
    def defaults(game: Game, given: Mapping[str, Any]) -> dict[str, Any]:
        defaults = Defaults(game, given, sampler="outcome")
        value = defaults.replay(FitSize(16, 1024, 0.003, grows=False), 50_000)
        own = {"traversals": _EPISODES, "sampler": {"chunk": _EPISODES // 8}, "value": value}
        return {k: v for k, v in overlay(defaults.sampling(1), own).items() if k != "iterations"}

    def __init__(self, settings: ResponseSettings, game: Game, opponent: Opponent) -> None:
        self._settings, self._scale, self._opponent = settings, game.rules.payoff_scale, opponent
        self.layout = Layout(VALUE, (), dict.fromkeys(VALUE, settings.value.capacity))

    def challenge(self, seat: int, epsilon: float) -> Challenge:
        return Challenge(self._opponent, seat, self._settings.sampler, self._scale, epsilon)

    def iterate(self, workers: Workers, progress: float) -> None:
        """Exploration and the learning rate both fall as `progress` goes from 0 towards 1."""
        settings, epsilon = self._settings, max(1 - 4 * progress, _LEAST_EXPLORATION)
        workers.broadcast(*VALUE)
        for seat in (0, 1):
            workers.sample(self.challenge(seat, epsilon), seat, settings.traversals)
        rate = settings.value.learning_rate * min(1, 2 * (1 - progress))
        labels: dict[str, Label] = {name: BestValue(name) for name in VALUE}
        fit_replays(
            workers, settings, settings.value.model_copy(update={"learning_rate": rate}), labels
        )

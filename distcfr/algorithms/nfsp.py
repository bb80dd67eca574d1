"""Neural fictitious self-play (Heinrich and Silver 2016), Algorithm 1, a batch at a time."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from distcfr.algorithms.parts.action_values import VALUE, BestValue, EpsilonGreedy, fit_replays
from distcfr.algorithms.parts.anticipation import (
    AVERAGES,
    AnticipatorySettings,
    anticipate,
    fresh_values,
)
from distcfr.algorithms.parts.average import AVERAGE, both_weights, softmax_policy, tabulated_policy
from distcfr.algorithms.parts.settings import ReplaySettings
from distcfr.algorithms.protocol import (
    Fit,
    Inflow,
    Label,
    Layout,
    Samples,
    Simulator,
    Workers,
    behaviour_of,
    inflows,
)
from distcfr.base.settings import Count, Fraction
from distcfr.defaults.choices import Choices
from distcfr.defaults.neural import Defaults, FitSize
from distcfr.games.game import Game
from distcfr.networks.settings import FitSettings
from distcfr.policies.base import SavedPolicy


class NfspSettings(AnticipatorySettings):
    value: ReplaySettings
    """This group says how the best response's action-value networks are fitted."""
    average: FitSettings
    """This group says how the average-strategy networks are fitted in each iteration."""
    epsilon: Fraction = 0.06
    """At the start, this share of the best response's play is uniformly random."""
    final_epsilon: Fraction = 0.001
    """In the end, this share of the best response's play is uniformly random."""
    epsilon_episodes: Count = 10_000_000
    """Exploration moves linearly from `epsilon` to `final_epsilon` over this many episodes."""


@dataclass(frozen=True)
class SelfPlay:
    """Collects episodes of self-play, from each of which both players learn."""

    settings: NfspSettings
    payoff_scale: float
    epsilon: float
    weight: float

    def __call__(self, simulator: Simulator, count: int, rng: np.random.Generator) -> Samples:
        first, second = (EpsilonGreedy((name,), self.epsilon) for name in VALUE)
        played = anticipate(
            simulator,
            self.settings,
            current=behaviour_of(simulator, (first, second)),
            usual=behaviour_of(simulator, AVERAGES),
            count=count,
            rng=rng,
        )
        episodes, following, rows = played.episodes, played.episodes.next_own(), {}
        for player in (0, 1):
            rows[VALUE[player]] = episodes.transitions(player, following, self.payoff_scale)
            rows[AVERAGE[player]] = played.behaviour(player, self.weight)
        return Samples(rows, episodes.nodes)


class Nfsp:
    Settings = NfspSettings

    @staticmethod
    def defaults(game: Game, choices: Choices) -> dict[str, Any]:
        defaults = Defaults(game, choices, sampler="outcome")
        return defaults.sampling(decisions=80_000) | {
            "value": fresh_values(defaults),
            "average": defaults.fit(FitSize(8, 2048, 0.01)),
        }

    def __init__(self, settings: NfspSettings, game: Game) -> None:
        self.settings = settings
        self.game = game
        replays = dict.fromkeys(VALUE, settings.value.capacity)
        # Only the episodes of a best response are stored for the average.
        filling = inflows(VALUE, Inflow(2)) | inflows(AVERAGE, Inflow(2 * settings.eta))
        self.layout = Layout(VALUE + AVERAGE, AVERAGE, replays, inflows=filling)
        self.state: dict[str, Any] = {}

    def iterate(self, workers: Workers, iteration: int) -> None:
        settings, episodes = self.settings, 2 * self.settings.traversals
        progress = min((iteration - 1) * episodes / settings.epsilon_episodes, 1)
        epsilon = settings.epsilon + progress * (settings.final_epsilon - settings.epsilon)
        workers.broadcast(*VALUE, *AVERAGE)
        scale, weight = self.game.rules.payoff_scale, iteration**settings.gamma
        workers.sample(SelfPlay(settings, scale, epsilon, weight), 0, episodes)
        labels: dict[str, Label] = {name: BestValue(name) for name in VALUE}
        averages = (Fit(name, settings.average, True, "cross_entropy") for name in AVERAGE)
        fit_replays(workers, settings, settings.value, labels, *averages)

    def policy(self, workers: Workers, iteration: int) -> SavedPolicy:
        return softmax_policy(self.settings, self.game, both_weights(workers, AVERAGE))

    def current_policy(self, workers: Workers, iteration: int) -> SavedPolicy:
        """Returns the learned best responses, without exploration."""
        first, second = (EpsilonGreedy((name,), 0.0) for name in VALUE)
        return tabulated_policy(workers, self.settings, self.game, (first, second))

    def policy_effort(self, iteration: int) -> float:
        return 1.0

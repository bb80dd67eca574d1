"""The algorithm `regularized_pg`, with regret matching+ in place of the policy gradient.

A regret network learns its own last output, clipped and discounted, plus the advantages of a small
batch. Those come from the critic of the joint state, in a game that pays the player who acts

    −magnet / 2 · ‖σ − reference‖²

That follows the reward transformation of Meng et al. (arXiv 2308.11256), under which the iterates
of tabular CFR+ converge. Here the reference is the strategy of a running mean of the weights, and
is also the result.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from distcfr.algorithms.parts.actor_critic import (
    CRITIC,
    critic_layout,
    fit_and_forget,
    on_policy_defaults,
    one_pass,
    run_critic,
)
from distcfr.algorithms.parts.average import both_weights, matching_policy
from distcfr.algorithms.parts.regrets import REGRET, cumulative_advantages
from distcfr.algorithms.parts.regularized_play import MEAN, MagnetSettings, update_means
from distcfr.algorithms.protocol import Samples, Simulator, Strategies, Workers, behaviour_of
from distcfr.base.arrays import Array
from distcfr.base.settings import Fraction
from distcfr.defaults.choices import Choices
from distcfr.games.game import Game
from distcfr.networks.settings import FitSettings
from distcfr.policies.base import SavedPolicy
from distcfr.sampling.episodes import play
from distcfr.sampling.strategies import regret_matching, uniform


class RegularizedCfrSettings(MagnetSettings):
    regret: FitSettings
    """This group says how each player's regret network is fitted."""
    discount: Fraction = 0.99
    """Past advantages are multiplied by this factor in each iteration."""
    exploration: Annotated[float, Field(gt=0, lt=1)] = 0.1
    """At the start, this share of play is uniformly random.

    The share falls as the learning rates do.
    """


@dataclass(frozen=True)
class PerturbedMatching:
    networks: tuple[str]
    exploration: float

    def __call__(self, outputs: Sequence[Array], legal: Array) -> Array:
        matched = regret_matching(outputs[0], legal, True)
        return (1 - self.exploration) * matched + self.exploration * uniform(legal)


@dataclass(frozen=True)
class RegularizedAdvantages:
    """Collects advantages. Both players explore, and the values are those of that play."""

    settings: RegularizedCfrSettings
    payoff_scale: float
    exploration: float

    def __call__(self, simulator: Simulator, count: int, rng: np.random.Generator) -> Samples:
        settings, current = self.settings, self._matching(REGRET)
        episodes = play(
            simulator.game, behaviour_of(simulator, current), settings.sampler, count, rng
        )
        at, strategies = episodes.decisions, episodes.strategies
        gaps = strategies - simulator.strategies_at(self._matching(MEAN), at.players, at.keys)
        bonuses = -settings.magnet / 2 * np.square(gaps).sum(axis=1)
        values, rows = run_critic(
            simulator, episodes, (0, 1), bonuses, settings.critic.trace_decay, self.payoff_scale
        )
        values -= settings.magnet * gaps
        matched = (strategies - self.exploration * uniform(at.legal)) / (1 - self.exploration)
        advantages = values - (matched * values).sum(axis=1, keepdims=True)
        rows |= {name: episodes.rows_of(player, advantages) for player, name in enumerate(REGRET)}
        return Samples(rows, episodes.nodes)

    def _matching(self, networks: tuple[str, str]) -> Strategies:
        first, second = (PerturbedMatching((name,), self.exploration) for name in networks)
        return first, second


class RegularizedCfr:
    Settings = RegularizedCfrSettings

    @staticmethod
    def defaults(game: Game, choices: Choices) -> dict[str, Any]:
        return on_policy_defaults(game, choices, actor="regret")

    def __init__(self, settings: RegularizedCfrSettings, game: Game) -> None:
        self.settings = settings
        self.game = game
        self.layout = critic_layout(settings, game, REGRET, MEAN)
        self.state: dict[str, Any] = {}

    def iterate(self, workers: Workers, iteration: int) -> None:
        settings, scale = self.settings, self.game.rules.payoff_scale
        rate_factor = settings.time(iteration) ** -settings.rate_decay
        workers.broadcast(*self.layout.networks)
        collector = RegularizedAdvantages(settings, scale, settings.exploration * rate_factor)
        workers.sample(collector, 0, 2 * settings.traversals)
        retarget = partial(cumulative_advantages, settings.discount, True)
        fit_and_forget(
            workers,
            one_pass(REGRET, settings.regret, rate_factor, retarget=retarget),
            one_pass(CRITIC, settings.critic, rate_factor),
        )
        update_means(workers, REGRET, settings, iteration)

    def policy(self, workers: Workers, iteration: int) -> SavedPolicy:
        return matching_policy(self.settings, self.game, [both_weights(workers, MEAN)], [1], True)

    def current_policy(self, workers: Workers, iteration: int) -> SavedPolicy:
        return matching_policy(self.settings, self.game, [both_weights(workers, REGRET)], [1], True)

    def policy_effort(self, iteration: int) -> float:
        return 1.0

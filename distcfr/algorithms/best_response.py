"""Learns a best response to a fixed policy, for evaluation, as `regularized_pg` learns."""

from typing import Any

import numpy as np

from distcfr.algorithms.parts.action_values import EpsilonGreedy
from distcfr.algorithms.parts.actor_critic import (
    CRITIC,
    POLICY,
    StateCriticSettings,
    bonus_scale,
    critic_layout,
    fit_and_forget,
    on_policy_defaults,
    one_pass,
)
from distcfr.algorithms.parts.regularized_play import RegularizedPlay
from distcfr.algorithms.protocol import Simulator, Workers
from distcfr.base.arrays import Array
from distcfr.defaults.choices import Choices
from distcfr.games.game import Game
from distcfr.networks.settings import FitSettings
from distcfr.sampling.episodes import Opponent

_FIRST_ENTROPY, _LAST_ENTROPY = 0.15, 0.005
"""Entropy keeps an action in play until what follows it has been learned."""
_MOST_LIKELY = (EpsilonGreedy((POLICY[0],), 0), EpsilonGreedy((POLICY[1],), 0))


class ResponseSettings(StateCriticSettings):
    policy: FitSettings
    """This group says how the best response's policy networks are fitted."""


class BestResponse:
    @staticmethod
    def defaults(game: Game, choices: Choices) -> dict[str, Any]:
        values = on_policy_defaults(game, choices, actor="policy")
        return {key: value for key, value in values.items() if key != "iterations"}

    def __init__(self, settings: ResponseSettings, game: Game, opponent: Opponent) -> None:
        self._settings, self._scale, self._opponent = settings, game.rules.payoff_scale, opponent
        self._bonus_scale = bonus_scale(game)
        self.layout = critic_layout(settings, game, POLICY)

    def iterate(self, workers: Workers, progress: float) -> None:
        """Runs one iteration.

        The entropy's weight and the learning rates fall as `progress` goes from 0 towards 1.
        """
        settings, left = self._settings, 1 - progress
        entropy = self._bonus_scale * _FIRST_ENTROPY**left * _LAST_ENTROPY**progress
        workers.broadcast(*POLICY, *CRITIC)
        for seat in (0, 1):
            challenge = self._challenge(seat, entropy)
            workers.sample(challenge, seat, settings.traversals)
        fit_and_forget(
            workers,
            one_pass(POLICY, settings.policy, left, loss=challenge.loss),
            one_pass(CRITIC, settings.critic, left),
        )

    def winnings(
        self, simulator: Simulator, seat: int, count: int, rng: np.random.Generator
    ) -> Array:
        """Returns the responder's payoffs [count] when it always takes its most likely action."""
        episodes = self._challenge(seat, 0).play(simulator, _MOST_LIKELY, count, rng)
        return episodes.payoffs.astype(np.float64) * (1 - 2 * seat)

    def _challenge(self, seat: int, entropy: float) -> RegularizedPlay:
        settings, fixed = self._settings, (1 - seat, self._opponent)
        trace_decay = settings.critic.trace_decay
        return RegularizedPlay(settings.sampler, self._scale, trace_decay, entropy, fixed=fixed)

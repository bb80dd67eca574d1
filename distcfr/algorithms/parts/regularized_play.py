"""Episodes of softmax policies in the game that entropy and a magnet have regularized.

At each decision the player who acts is paid

    spread · (entropy · H(σ) − magnet · KL(σ ‖ reference))

The spread is the standard deviation of the chunk's payoffs. The policies also climb a log barrier,
spread · barrier · mean log σ(a). That is no reward, so the critics do not see it.
"""

from dataclasses import dataclass

import numpy as np

from distcfr.algorithms.parts.average import Softmax
from distcfr.algorithms.parts.behaviour import behaviour_of
from distcfr.algorithms.parts.on_policy import POLICIES, POLICY
from distcfr.algorithms.parts.running_mean import MEAN
from distcfr.algorithms.parts.state_critic import run_critic
from distcfr.algorithms.protocol import Samples, Simulator, Strategies
from distcfr.base.arrays import Array
from distcfr.games.vectorized import Symmetries
from distcfr.networks.losses import Loss, policy_loss
from distcfr.sampling.settings import EpisodeSettings
from distcfr.sampling.steps import Episodes, Opponent, play
from distcfr.sampling.strategies import uniform
from distcfr.sampling.symmetric_copies import with_symmetric_copies

_MEANS = (Softmax((MEAN[0],)), Softmax((MEAN[1],)))
_LEAST_PROBABILITY = 1e-20
_LEAST_SPREAD = 0.02
_STEEPEST_BARRIER = 1e5
"""The largest slope of the barrier.

A fit changes σ, and a target that was divided by a tiny probability would then outweigh all others.
"""


@dataclass(frozen=True)
class RegularizedPlay:
    """Stores the values of all actions at each decision, and the critics' returns."""

    sampler: EpisodeSettings
    payoff_scale: float
    trace_decay: float
    entropy: float
    magnet: float = 0.0
    """The weight of the KL divergence from the reference, which is the policy of `MEAN`."""
    barrier: float = 0.0
    fixed: tuple[int, Opponent] | None = None
    """A player who follows a given policy, and does not learn."""
    symmetries: Symmetries | None = None

    @property
    def loss(self) -> Loss:
        """The loss for the stored rows.

        Their targets hold the part of the KL term that is linear in σ.
        """
        return policy_loss("value", self.entropy + self.magnet)

    def play(
        self, simulator: Simulator, strategies: Strategies, count: int, rng: np.random.Generator
    ) -> Episodes:
        return play(
            simulator.game,
            behaviour_of(simulator, strategies),
            self.sampler,
            count,
            rng,
            self.fixed,
        )

    def __call__(self, simulator: Simulator, count: int, rng: np.random.Generator) -> Samples:
        episodes = self.play(simulator, POLICIES, count, rng)
        if self.symmetries is not None:
            episodes = with_symmetric_copies(episodes, self.symmetries)
        decisions, strategies = episodes.decisions, episodes.strategies
        pull = np.zeros_like(strategies)
        if self.magnet:
            reference = simulator.strategies_at(_MEANS, decisions.players, decisions.keys)
            pull = self.magnet * _logs(reference) * decisions.legal
        rewards = pull - (self.entropy + self.magnet) * _logs(strategies)
        spread = np.float32(max(episodes.payoffs.std() / self.payoff_scale, _LEAST_SPREAD))
        bonuses = spread * np.einsum("ba,ba->b", strategies, rewards)

        learners = (0, 1) if self.fixed is None else (1 - self.fixed[0],)
        values, rows = run_critic(
            simulator, episodes, learners, bonuses, self.trace_decay, self.payoff_scale
        )
        targets = values / spread + pull
        if self.barrier:
            targets += self.barrier * _barrier_slopes(episodes)
        rows |= {POLICY[player]: episodes.rows_of(player, targets) for player in learners}
        return Samples(rows, episodes.nodes)


def _barrier_slopes(episodes: Episodes) -> Array:
    """Returns [D, A] the gradient of the mean of log σ(a) with respect to σ."""
    probabilities = np.maximum(episodes.strategies, 1 / _STEEPEST_BARRIER)
    return np.asarray(uniform(episodes.decisions.legal) / probabilities)


def _logs(probabilities: Array) -> Array:
    return np.asarray(np.log(np.maximum(probabilities, _LEAST_PROBABILITY)))

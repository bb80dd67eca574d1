"""Episodes of softmax policies in the game that entropy and a magnet have regularized.

At each decision the player who acts is paid

    spread · (entropy · H(σ) − magnet · KL(σ ‖ reference))

The spread is the standard deviation of the chunk's payoffs. The policies also climb a log barrier,
spread · barrier · mean log σ(a). That is no reward, so the critics do not see it.

The reference is the policy of a running mean of the players' weights, which steadies self-play and
is its result. Nothing here needs to know when the run will end, so it can be stopped or continued
at any time.
"""

from dataclasses import dataclass

import numpy as np

from distcfr.algorithms.parts.actor_critic import POLICIES, POLICY, StateCriticSettings, run_critic
from distcfr.algorithms.parts.average import Softmax, share_of_latest
from distcfr.algorithms.protocol import Samples, Simulator, Strategies, Workers, behaviour_of
from distcfr.base.arrays import Array
from distcfr.base.settings import Count, NonNegative
from distcfr.defaults.effort import Effort
from distcfr.games.vectorized import Symmetries
from distcfr.networks.losses import Loss, policy_loss
from distcfr.sampling.episodes import Episodes, Opponent, play, with_symmetric_copies
from distcfr.sampling.settings import EpisodeSettings
from distcfr.sampling.strategies import uniform

MEAN = ("mean_0", "mean_1")


class MagnetSettings(StateCriticSettings):
    sampling_phases = 1
    longest_scaled_limit = 120  # Many small iterations do better here than a few large ones.

    effort: Effort = 1.0
    """The effort scales the defaults of samples, steps, width and memories together.

    The default is 1, or under a `time_limit` grows with the cores and with the time up to 120
    seconds. See docs/configuration.md#effort.
    """
    magnet: NonNegative = 0.2
    """The policy is pulled towards the mean policy with this strength.

    The mean policy has a running mean of the networks' weights. The default is 0.2, and
    `regularized_pg` lowers it in long games as it does `entropy`. See
    docs/algorithms.md#regularized_pg.
    """
    recency: NonNegative = 4.0
    """In the mean policy, iteration t has a weight of about t to this power."""
    decay_after: Count = 100
    """The learning rates and any entropy bonus decay on a time scale of this many iterations."""
    rate_decay: NonNegative = 0.5
    """In iteration t, every learning rate is divided by (1 + t / `decay_after`) to this power."""

    def time(self, iteration: int) -> float:
        return 1 + iteration / self.decay_after


def update_means(
    workers: Workers, networks: tuple[str, str], settings: MagnetSettings, iteration: int
) -> None:
    for mean, network in zip(MEAN, networks, strict=True):
        workers.blend(mean, network, share_of_latest(settings.recency, iteration))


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

"""A running mean of the players' weights, which steadies self-play and is its result.

Nothing here needs to know when the run will end, so it can be stopped or continued at any time.
"""

from distcfr.algorithms.parts.average import share_of_latest
from distcfr.algorithms.parts.settings import Effort
from distcfr.algorithms.parts.state_critic import StateCriticSettings
from distcfr.algorithms.protocol import Workers
from distcfr.base.settings import Count, NonNegative

MEAN = ("mean_0", "mean_1")


class MagnetSettings(StateCriticSettings):
    turns = 1
    longest_scaled_limit = 120  # Many small iterations do better here than a few large ones.

    effort: Effort = 1.0
    magnet: NonNegative = 0.2
    """How strongly the policy is pulled towards the policy of the mean weights."""
    recency: NonNegative = 4.0
    """In the mean, iteration t counts about as t to this power."""
    decay_after: Count = 100
    """The iterations in one unit of `time`."""
    rate_decay: NonNegative = 0.5
    """The learning rates are divided by `time` to this power."""

    def time(self, iteration: int) -> float:
        return 1 + iteration / self.decay_after


def update_means(
    workers: Workers, networks: tuple[str, str], settings: MagnetSettings, iteration: int
) -> None:
    for mean, network in zip(MEAN, networks, strict=True):
        workers.blend(mean, network, share_of_latest(settings.recency, iteration))

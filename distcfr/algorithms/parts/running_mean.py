"""A running mean of the players' weights, which steadies self-play and is its result.

Nothing here needs to know when the run will end, so it can be stopped or continued at any time.
"""

from distcfr.algorithms.parts.average import share_of_latest
from distcfr.algorithms.parts.state_critic import StateCriticSettings
from distcfr.algorithms.protocol import Workers
from distcfr.base.settings import Count, NonNegative
from distcfr.defaults.effort import Effort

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

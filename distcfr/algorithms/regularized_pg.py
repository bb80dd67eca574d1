"""Policy gradient in a regularized game, with a critic of the joint state.

Entropy makes self-play converge, but to a softer policy than an equilibrium, so its weight falls.
A magnet steadies play without that bias: it pulls towards the running mean of the policy, which is
also the result. The parts are those of magnetic mirror descent (Sokota et al. 2023), of VRPO's
all-action critic, and of EMAgnet. A log barrier keeps rare actions within reach of the gradient.
"""

from typing import Any

from distcfr.algorithms.parts.actor_critic import (
    CRITIC,
    POLICY,
    bonus_scale,
    critic_layout,
    fit_and_forget,
    on_policy_defaults,
    one_pass,
)
from distcfr.algorithms.parts.average import both_weights, softmax_policy
from distcfr.algorithms.parts.regularized_play import (
    MEAN,
    MagnetSettings,
    RegularizedPlay,
    update_means,
)
from distcfr.algorithms.protocol import Workers
from distcfr.base.errors import SettingError
from distcfr.base.settings import NonNegative
from distcfr.defaults.choices import Choices
from distcfr.games.game import Game
from distcfr.games.vectorized import Symmetries
from distcfr.networks.settings import FitSettings
from distcfr.policies.base import SavedPolicy


class RegularizedPgSettings(MagnetSettings):
    policy: FitSettings
    """This group says how the policy networks are fitted."""
    entropy: NonNegative = 0.2
    """The entropy bonus starts at this weight, for payoffs with a standard deviation of 1.

    The default is 0.2. Where networks read observations and an episode has over 12 decisions, it is
    multiplied by about 12 / decisions.
    """
    entropy_decay: NonNegative = 0.85
    """In iteration t, the entropy bonus is divided by (1 + t / `decay_after`) to this power."""
    barrier: NonNegative = 0.005
    """A penalty that starts at this weight keeps every action in play.

    The weight falls as the learning rates do. The default is 0.005, and is lowered in long games as
    that of `entropy` is.
    """
    symmetry: bool = False
    """If true, networks also learn from every rotation and reflection of each episode.

    It needs `backend=replica`.
    """


class RegularizedPg:
    Settings = RegularizedPgSettings

    @staticmethod
    def defaults(game: Game, choices: Choices) -> dict[str, Any]:
        usual = RegularizedPgSettings.model_fields
        bonuses = {
            name: round(usual[name].default * bonus_scale(game), 9)
            for name in ("entropy", "barrier", "magnet")
        }
        return on_policy_defaults(game, choices, actor="policy") | bonuses

    def __init__(self, settings: RegularizedPgSettings, game: Game) -> None:
        self.settings = settings
        self.game = game
        self.state: dict[str, Any] = {}
        self._symmetries = _symmetries(settings, game) if settings.symmetry else None
        copies = len(self._symmetries.actions) if self._symmetries else 1
        self.layout = critic_layout(settings, game, POLICY, MEAN, copies)

    def iterate(self, workers: Workers, iteration: int) -> None:
        settings, time = self.settings, self.settings.time(iteration)
        rate_factor = time**-settings.rate_decay
        collector = RegularizedPlay(
            settings.sampler,
            self.game.rules.payoff_scale,
            settings.critic.trace_decay,
            settings.entropy / time**settings.entropy_decay,
            settings.magnet,
            settings.barrier * rate_factor,
            symmetries=self._symmetries,
        )
        workers.broadcast(*self.layout.networks)
        workers.sample(collector, 0, 2 * settings.traversals)
        fit_and_forget(
            workers,
            one_pass(POLICY, settings.policy, rate_factor, loss=collector.loss),
            one_pass(CRITIC, settings.critic, rate_factor),
        )
        update_means(workers, POLICY, settings, iteration)

    def policy(self, workers: Workers, iteration: int) -> SavedPolicy:
        return softmax_policy(self.settings, self.game, both_weights(workers, MEAN))

    def current_policy(self, workers: Workers, iteration: int) -> SavedPolicy:
        return softmax_policy(self.settings, self.game, both_weights(workers, POLICY))

    def policy_effort(self, iteration: int) -> float:
        return 1.0


def _symmetries(settings: RegularizedPgSettings, game: Game) -> Symmetries:
    vectorized = game.rules.family.vectorized
    if vectorized is None or settings.backend != "replica":
        problem = "symmetry needs backend=replica, the only one that knows a board's symmetries."
        raise SettingError({"symmetry": problem})
    return vectorized.symmetries

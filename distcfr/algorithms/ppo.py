"""PPO in self-play (Schulman et al. 2017), and magnetic mirror descent (Sokota et al. 2023).

MMD is PPO with a KL term towards the policy that played the batch. Its magnet is uniform play,
which makes that part the entropy. Both are as in Rudolph et al., "Reevaluating Policy Gradient
Methods for Imperfect-Information Games". The result is the last policy.

The last policy circles an equilibrium unless the entropy is strong and the steps shrink. So both
are the default, on a schedule that does not need to know when the run will end.
"""

from dataclasses import dataclass
from functools import partial
from typing import Any, Literal

import numpy as np
import torch
from torch import Tensor

from distcfr.algorithms.parts.actor_critic import CRITIC, POLICIES, POLICY, fit_and_forget, one_pass
from distcfr.algorithms.parts.average import both_weights, softmax_policy
from distcfr.algorithms.parts.backends import backend_of
from distcfr.algorithms.parts.settings import OnPolicySettings
from distcfr.algorithms.protocol import (
    Inflow,
    Layout,
    Samples,
    Simulator,
    Workers,
    behaviour_of,
    inflows,
)
from distcfr.base.arrays import Array, kernel
from distcfr.base.settings import Count, Fraction, NonNegative, Positive
from distcfr.defaults.choices import Choices
from distcfr.defaults.neural import Defaults, FitSize
from distcfr.games.batched.interface import View
from distcfr.games.families import engine_network_kinds
from distcfr.games.game import Game
from distcfr.networks.losses import differentiated, masked
from distcfr.networks.registry import PERCEPTRON, network_kind
from distcfr.networks.settings import FitSettings
from distcfr.policies.base import SavedPolicy
from distcfr.sampling.episodes import play


class EpochSettings(FitSettings):
    merge_repeats: Literal[False] = False
    """PPO never merges rows, because its clipped loss is not linear in its targets."""


class PpoSettings(OnPolicySettings):
    sampling_phases = 1
    fits_at_once = 4

    policy: EpochSettings
    """This group says how the policy networks are fitted."""
    critic: EpochSettings
    """This group says how the critics, which estimate the values of states, are fitted."""
    clip_range: Positive = 0.1
    """A fit gains nothing by moving a probability's ratio, or a value, further than this."""
    entropy: NonNegative = 0.2
    """The entropy bonus has this weight, for advantages with a standard deviation of 1."""
    proximity: NonNegative = 0.0
    """The KL divergence from the policy that played the batch has this weight in the loss."""
    discount: Fraction = 0.99
    """The payoff is discounted by this factor at each of the player's own decisions."""
    trace_decay: Fraction = 0.95
    """Generalized advantage estimation uses this λ."""
    decay_after: Count = 100
    """The learning rates decay on a time scale of this many iterations."""
    rate_decay: NonNegative = 0.5
    """In iteration t, every learning rate is divided by (1 + t / `decay_after`) to this power."""
    anneal_over: Count | None = None
    """The learning rates also fall linearly to 0 over this many iterations.

    With `null`, only `rate_decay` lowers them.
    """


@dataclass(frozen=True)
class _OneValue:
    """A view of information sets for a network with a single output."""

    infosets: View
    num_actions = 1

    @property
    def num_features(self) -> int:
        return self.infosets.num_features

    @property
    def key_bytes(self) -> int:
        return self.infosets.key_bytes

    def decode(self, keys: Array) -> tuple[Array, Array]:
        return self.infosets.decode(keys)[0], np.ones((len(keys), 1), bool)


@dataclass(frozen=True)
class Rollouts:
    """Collects episodes for the policies and the critics.

    A policy's targets are [old probabilities, the action taken, its advantage]. A critic's targets
    are [the return, the old value].
    """

    settings: PpoSettings
    payoff_scale: float

    def __call__(self, simulator: Simulator, count: int, rng: np.random.Generator) -> Samples:
        settings, game = self.settings, simulator.game
        episodes = play(game, behaviour_of(simulator, POLICIES), settings.sampler, count, rng)
        decisions, successors = episodes.decisions, episodes.successors
        values = np.empty(len(decisions.players), np.float32)
        for player, critic in enumerate(CRITIC):
            own = episodes.decisions_of(player)
            values[own] = simulator.outputs(critic, decisions.keys.take(own, axis=0))[0][:, 0]
        payoffs = successors.payoffs * (1 - 2 * decisions.players) / self.payoff_scale
        advantages = generalized_advantages(
            episodes.next_own(), payoffs, values, settings.discount, settings.trace_decay
        )
        taken = successors.actions[:, None] == np.arange(game.num_actions)
        for_policy = np.column_stack([episodes.strategies, taken, advantages])
        for_critic = np.column_stack([values + advantages, values])
        rows = {name: episodes.rows_of(player, for_policy) for player, name in enumerate(POLICY)}
        rows |= {name: episodes.rows_of(player, for_critic) for player, name in enumerate(CRITIC)}
        return Samples(rows, episodes.nodes)


@kernel
def generalized_advantages(
    next_own: Array, payoffs: Array, values: Array, discount: float, trace_decay: float
) -> Array:
    """Returns generalized advantage estimates [D] (Schulman et al. 2016).

    The payoff is the reward of a player's last decision.
    """
    advantages = np.empty(len(values), np.float32)
    for row in range(len(values) - 1, -1, -1):
        after = next_own[row]
        ahead = discount * (values[after] + trace_decay * advantages[after])
        advantages[row] = (payoffs[row] if after < 0 else ahead) - values[row]
    return advantages


def clipped_surrogate(
    settings: PpoSettings, logits: Tensor, targets: Tensor, legal: Tensor
) -> Tensor:
    old, taken, advantages = targets.split([legal.shape[1], legal.shape[1], 1], dim=1)
    advantages = (advantages[:, 0] - advantages.mean()) / (advantages.std(correction=0) + 1e-8)
    logs, old_logs = masked(logits, legal).log_softmax(dim=1), old.clamp(min=1e-30).log()
    ratios = ((logs - old_logs) * taken).sum(dim=1).exp()
    clipped = ratios.clamp(1 - settings.clip_range, 1 + settings.clip_range)
    costs: Tensor = settings.entropy * logs + settings.proximity * (logs - old_logs)
    penalties = logs.exp() * costs
    return penalties.sum(dim=1) - torch.minimum(ratios * advantages, clipped * advantages)


def clipped_value_error(clip_range: float, values: Tensor, targets: Tensor, _: Tensor) -> Tensor:
    returns, old = targets.split(1, dim=1)
    clipped = old + (values - old).clamp(-clip_range, clip_range)
    return torch.maximum((values - returns).square(), (clipped - returns).square())[:, 0] / 2


class Ppo:
    Settings = PpoSettings

    @staticmethod
    def defaults(game: Game, choices: Choices) -> dict[str, Any]:
        defaults = Defaults(game, choices, sampler="outcome")
        fit = defaults.fit(FitSize(8, 1024, 0.001, grows=False))
        fit |= {"optimizer": "adam", "anneal": False, "clip_norm": 0.5}
        values = defaults.on_policy(4000) | {"iterations": 2000, "policy": fit, "critic": fit}
        return values | ({"proximity": 0.05} if choices.algorithm == "mmd" else {})

    def __init__(self, settings: PpoSettings, game: Game) -> None:
        self.settings = settings
        self.game = game
        self.state: dict[str, Any] = {}
        view, network = _OneValue(backend_of(game, settings).batched()), settings.network
        kind = PERCEPTRON if network.kind in engine_network_kinds() else network.kind
        critic = network_kind(kind)(view.num_features, 1, network.width, network.depth)
        self.layout = Layout(
            POLICY + CRITIC,
            POLICY + CRITIC,
            views=dict.fromkeys(CRITIC, view),
            architectures=dict.fromkeys(CRITIC, critic),
            inflows=inflows(POLICY + CRITIC, Inflow(rate=2, iterations=1)),
        )

    def iterate(self, workers: Workers, iteration: int) -> None:
        settings = self.settings
        workers.broadcast(*POLICY, *CRITIC)
        workers.sample(Rollouts(settings, self.game.rules.payoff_scale), 0, 2 * settings.traversals)
        left = max(0, 1 - (iteration - 1) / settings.anneal_over) if settings.anneal_over else 1
        left *= (1 + iteration / settings.decay_after) ** -settings.rate_decay
        surrogate = differentiated(partial(clipped_surrogate, settings))
        value_error = differentiated(partial(clipped_value_error, settings.clip_range))
        fit_and_forget(
            workers,
            one_pass(POLICY, settings.policy, left, loss=surrogate),
            one_pass(CRITIC, settings.critic, left, loss=value_error),
        )

    def policy(self, workers: Workers, iteration: int) -> SavedPolicy:
        return softmax_policy(self.settings, self.game, both_weights(workers, POLICY))

    def current_policy(self, workers: Workers, iteration: int) -> SavedPolicy:
        return self.policy(workers, iteration)

    def policy_effort(self, iteration: int) -> float:
        return 1.0

"""Q-based and regret policy gradient, QPG and RPG (Srinivasan et al. 2018).

Both players follow their policy networks. A critic learns q(I, a) from the payoffs, and the policy
takes a few steps on all of the critic's actions at once. The result is the last policy.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from distcfr.algorithms.parts.actor_critic import CRITIC, POLICIES, POLICY
from distcfr.algorithms.parts.average import both_weights, softmax_policy
from distcfr.algorithms.parts.settings import OnPolicySettings
from distcfr.algorithms.protocol import (
    EMPTIED,
    Fit,
    Layout,
    Samples,
    Simulator,
    Workers,
    behaviour_of,
    inflows,
)
from distcfr.base.keys import number_keys
from distcfr.base.settings import NonNegative, overlay
from distcfr.defaults.choices import Choices
from distcfr.defaults.neural import Defaults, FitSize
from distcfr.games.game import Game
from distcfr.memory.rows import Rows
from distcfr.networks.losses import Objective, policy_loss
from distcfr.networks.settings import FitSettings
from distcfr.policies.base import SavedPolicy
from distcfr.sampling.episodes import play
from distcfr.sampling.settings import EpisodeSettings


class PolicyGradientSettings(OnPolicySettings):
    critic: FitSettings
    """This group says how the critics, which estimate action values, are fitted."""
    policy: FitSettings
    """This group says how the policy networks are fitted."""
    objective: Objective = "value"
    """The policy raises its expected `value` (QPG), or lowers its positive `regret` (RPG)."""
    entropy: NonNegative = 0.5
    """The entropy bonus has this weight in the first iteration, for payoffs scaled to ±1."""
    entropy_decay: NonNegative = 0.44
    """In iteration t, the entropy bonus is divided by t to this power."""
    rate_decay: NonNegative = 0.15
    """In iteration t, the policy's learning rate is divided by t to this power.

    With steps that stay large, the policies cycle for ever.
    """


@dataclass(frozen=True)
class Returns:
    """Stores, for each of the player's decisions, its action and what the episode paid them."""

    sampler: EpisodeSettings
    player: int
    payoff_scale: float

    def __call__(self, simulator: Simulator, count: int, rng: np.random.Generator) -> Samples:
        behaviour = behaviour_of(simulator, POLICIES)
        episodes = play(simulator.game, behaviour, self.sampler, count, rng)
        mine, successors = episodes.decisions_of(self.player), episodes.successors
        rows = {
            "keys": episodes.decisions.keys.take(mine, axis=0),
            "actions": successors.actions.take(mine),
            "targets": successors.payoffs.take(mine) * ((1 - 2 * self.player) / self.payoff_scale),
            "weights": np.ones(len(mine), np.float32),
        }
        return Samples({CRITIC[self.player]: rows}, episodes.nodes)


class CriticResult(NamedTuple):
    """Labels the visited information sets with the critic's values."""

    networks: tuple[str]

    def __call__(self, simulator: Simulator, rows: Rows) -> Rows:
        copy_of, keys = number_keys(rows["keys"])
        values = simulator.outputs(self.networks[0], keys)[0].take(copy_of, axis=0)
        return {"keys": rows["keys"], "targets": values, "weights": rows["weights"]}


class PolicyGradient:
    Settings = PolicyGradientSettings

    @staticmethod
    def defaults(game: Game, choices: Choices) -> dict[str, Any]:
        defaults = Defaults(game, choices, sampler="outcome")
        step = defaults.fit(FitSize(1, 2048, 1.5)) | {"optimizer": "sgd", "weight_power": 0.0}
        values = defaults.sampling(decisions=40_000)
        values |= {"critic": defaults.fit(FitSize(12, 2048, 0.02)), "policy": step | {"steps": 1}}
        if choices.algorithm == "rpg":
            values["objective"] = "regret"
        # Plain gradient steps are far better conditioned with one hidden layer.
        return overlay(values, {"network": {"depth": 1}, "memory": {"kind": "ring"}})

    def __init__(self, settings: PolicyGradientSettings, game: Game) -> None:
        self.settings = settings
        self.game = game
        replays = dict.fromkeys(CRITIC, settings.memory.capacity)
        self.layout = Layout(POLICY + CRITIC, (), replays, inflows=inflows(CRITIC, EMPTIED))
        self.state: dict[str, Any] = {}

    def iterate(self, workers: Workers, iteration: int) -> None:
        settings, scale = self.settings, self.game.rules.payoff_scale
        loss = policy_loss(settings.objective, settings.entropy / iteration**settings.entropy_decay)
        rate = settings.policy.learning_rate / iteration**settings.rate_decay
        steps = settings.policy.model_copy(update={"learning_rate": rate})
        # The players take turns, because simultaneous steps spiral away from an equilibrium.
        for player, (actor, critic) in enumerate(zip(POLICY, CRITIC, strict=True)):
            workers.broadcast(*POLICY)
            workers.sample(Returns(settings.sampler, player, scale), player, settings.traversals)
            workers.fit(Fit(critic, settings.critic, warm_start=True))
            workers.fit(Fit(actor, steps, True, loss, memory=critic, label=CriticResult((critic,))))
            workers.clear(critic)

    def policy(self, workers: Workers, iteration: int) -> SavedPolicy:
        return softmax_policy(self.settings, self.game, both_weights(workers, POLICY))

    def current_policy(self, workers: Workers, iteration: int) -> SavedPolicy:
        return self.policy(workers, iteration)

    def policy_effort(self, iteration: int) -> float:
        return 1.0

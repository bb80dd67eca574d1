"""What the on-policy algorithms share. They learn from each batch of episodes once.

Each player has a critic Q(s, a) for their own decisions. Its input s is the *joint state*: the
acting player's information set, with the other's latest one and the action that they took there. No
decision so far depended on anything else, so it is a Markov state.

A regularizer pays the player who acts a bonus b(s), at the other's cost. From the decision s to the
next one, s':

    G(s) = Σ σ(s', a) Q(s', a) + b(s') + λ (G(s') − Q(s', a'))     expected SARSA(λ)
    q(s, a) = Q(s, a) + [a was taken] (G(s) − Q(s, a)) / σ(s, a)
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from distcfr.algorithms.parts.average import Softmax
from distcfr.algorithms.parts.backends import backend_of
from distcfr.algorithms.parts.settings import OnPolicySettings
from distcfr.algorithms.protocol import Fit, Inflow, Layout, Simulator, Workers, inflows
from distcfr.base.arrays import Array, kernel
from distcfr.base.keys import number_keys
from distcfr.base.settings import Depth, Fraction, Width, overlay
from distcfr.defaults.choices import Choices
from distcfr.defaults.neural import Defaults, FitSize
from distcfr.games.batched.interface import BatchedGame
from distcfr.games.game import Game
from distcfr.memory.rows import Rows
from distcfr.networks.mlp import Perceptron
from distcfr.networks.settings import FitSettings
from distcfr.sampling.episodes import Episodes

POLICY = ("policy_0", "policy_1")
CRITIC = ("critic_0", "critic_1")
POLICIES = (Softmax((POLICY[0],)), Softmax((POLICY[1],)))

_ACTION_BYTES = 4
_NO_ACTION = -1

_SHORT_GAME = 12
"""The most decisions in an episode of a game that counts as short."""


def one_pass(
    networks: tuple[str, str], settings: FitSettings, rate_factor: float, **more: Any
) -> list[Fit]:
    """Returns both players' fits to one iteration's rows, with the learning rate scaled."""
    scaled = settings.model_copy(update={"learning_rate": settings.learning_rate * rate_factor})
    return [
        Fit(name, scaled, warm_start=True, whole=True, in_epochs=True, **more) for name in networks
    ]


def fit_and_forget(workers: Workers, actors: list[Fit], critics: list[Fit]) -> None:
    workers.fit(*actors, *critics)
    workers.clear(*(fit.name for fit in actors + critics))


@dataclass(frozen=True)
class JointStates:
    """A `View` of the keys of `joint_keys`."""

    game: BatchedGame

    @property
    def num_actions(self) -> int:
        return self.game.num_actions

    @property
    def num_features(self) -> int:
        return 2 * self.game.num_features + self.game.num_actions

    @property
    def key_bytes(self) -> int:
        return 2 * self.game.key_bytes + _ACTION_BYTES

    def decode(self, keys: Array) -> tuple[Array, Array]:
        own_keys, other_keys = np.split(keys[:, :-_ACTION_BYTES], 2, axis=1)
        actions = _as_numbers(keys[:, -_ACTION_BYTES:])
        own, legal = self._decode_infosets(own_keys)
        other, _ = self._decode_infosets(other_keys)
        other[actions == _NO_ACTION] = 0
        taken = actions[:, None] == np.arange(self.num_actions)
        return np.concatenate([own, other, taken], axis=1, dtype=np.float32), legal

    def _decode_infosets(self, keys: Array) -> tuple[Array, Array]:
        is_numbered = self.game.first_infoset is not None
        return self.game.decode(_as_numbers(keys) if is_numbered else np.ascontiguousarray(keys))


def joint_keys(episodes: Episodes) -> Array:
    """Returns the joint state of each decision, as bytes [D, ...]."""
    decisions, successors = episodes.decisions, episodes.successors
    keys = _as_bytes(decisions.keys) if decisions.keys.ndim == 1 else decisions.keys
    latest = _others_latest(decisions.players, successors.following)
    has_acted = latest >= 0
    actions = np.where(has_acted, successors.actions[latest], _NO_ACTION)
    other_keys = keys.take(np.where(has_acted, latest, np.arange(len(keys))), axis=0)
    return np.concatenate([keys, other_keys, _as_bytes(actions)], axis=1)


def _as_bytes(numbers: Array) -> Array:
    return numbers.astype(np.int32)[:, None].view(np.uint8)


def _as_numbers(rows: Array) -> Array:
    return np.ascontiguousarray(rows).view(np.int32)[:, 0]


@kernel
def _others_latest(players: Array, following: Array) -> Array:
    """Returns [D] the row of the other player's last decision before each one, or -1."""
    latest = np.full(len(players), -1, np.int32)
    for row, after in enumerate(following):
        if after >= 0:
            latest[after] = latest[row] if players[after] == players[row] else row
    return latest


class CriticSettings(FitSettings):
    width: Width
    """Each hidden layer of the critic has this many units.

    The default equals the default of `network.width`.
    """
    depth: Depth
    """The critic has this many hidden layers."""
    trace_decay: Fraction = 0.8
    """The critic's returns use this λ: 0 trusts its next value, and 1 only the payoff.

    The default is 0.8. Where networks read observations, it rises with the length of an episode, up
    to 0.98.
    """


class StateCriticSettings(OnPolicySettings):
    fits_at_once = 4

    critic: CriticSettings
    """This group says how the critics, which read both players' information sets, are fitted."""


def bonus_scale(game: Game) -> float:
    """Returns the factor on the bonus at each decision: 1 in a short game, less in a longer one.

    Unscaled, a bonus for entropy would outweigh the payoff at the end of hundreds of moves. Games
    that have information-state tensors keep the settings that were tuned for them.
    """
    if not game.encoding.is_summary:
        return 1.0
    return min(1.0, float(f"{_SHORT_GAME / max(game.size.episode_decisions, 1):.1g}"))


def on_policy_defaults(game: Game, choices: Choices, actor: str) -> dict[str, Any]:
    """Returns values for `StateCriticSettings` and the fit called `actor`. Rows are used once."""
    defaults = Defaults(game, choices, sampler="outcome")
    fit = defaults.fit(FitSize(4, 1024, 0.002, grows=False)) | {"anneal": False}
    values = defaults.on_policy(decisions=5000)
    critic = fit | {"width": values["network"]["width"], "depth": 2, "weight_power": 1.0}
    critic["trace_decay"] = round(1 - 0.2 * max(bonus_scale(game), 0.1), 3)
    return overlay(values, {"iterations": 2000, actor: fit, "critic": critic})


def critic_layout(
    settings: StateCriticSettings,
    game: Game,
    actors: tuple[str, ...],
    others: tuple[str, ...] = (),
    copies: int = 1,
) -> Layout:
    """Returns a layout with the critics, `actors` with a memory each, and `others` with none.

    Each sampled decision is stored in so many `copies`.
    """
    view, critic = JointStates(backend_of(game, settings).batched()), settings.critic
    shape = Perceptron(view.num_features, view.num_actions, critic.width, critic.depth)
    return Layout(
        networks=actors + others + CRITIC,
        memories=actors,
        replays=dict.fromkeys(CRITIC, settings.memory.capacity),
        views=dict.fromkeys(CRITIC, view),
        architectures=dict.fromkeys(CRITIC, shape),
        inflows=inflows(actors + CRITIC, Inflow(rate=2 * copies, iterations=1)),
    )


class CriticOutputs(NamedTuple):
    action_values: Array
    """[D, A] the action values q, for the player who acts."""
    rows: dict[str, Rows]
    """The rows from which the critics learn."""


def run_critic(
    simulator: Simulator,
    episodes: Episodes,
    learners: tuple[int, ...],
    bonuses: Array,
    trace_decay: float,
    payoff_scale: float,
) -> CriticOutputs:
    """Returns the critics' action values for the episodes, and the rows that train the critics.

    If only one player is among the `learners`, the other's decisions are skipped.
    """
    players, (actions, following, payoffs) = episodes.decisions.players, episodes.successors
    states, values = joint_keys(episodes), np.zeros_like(episodes.strategies)
    decisions = {CRITIC[player]: episodes.decisions_of(player) for player in learners}
    for critic, rows in decisions.items():
        copy_of, distinct = number_keys(states.take(rows, axis=0))
        values[rows] = simulator.outputs(critic, distinct)[0].take(copy_of, axis=0)

    taken = np.arange(len(actions)), actions
    returns = _lambda_returns(
        players,
        following if len(learners) == 2 else episodes.next_own(),
        payoffs / np.float32(payoff_scale),
        np.einsum("ba,ba->b", episodes.strategies, values) + bonuses,
        values[taken],
        trace_decay,
    )
    values[taken] += (returns - values[taken]) / episodes.strategies[taken]
    critics_rows = {
        critic: {
            "keys": states.take(rows, axis=0),
            "actions": actions.take(rows),
            "targets": returns.take(rows),
            "weights": np.ones(len(rows), np.float32),
        }
        for critic, rows in decisions.items()
    }
    return CriticOutputs(values, critics_rows)


@kernel
def _lambda_returns(
    players: Array,
    following: Array,
    payoffs: Array,
    state_values: Array,
    taken_values: Array,
    trace_decay: float,
) -> Array:
    """Returns the λ-returns G [D]. `payoffs` are player 0's, and values are the acting player's."""
    returns = np.empty(len(players), np.float32)
    for row in range(len(players) - 1, -1, -1):
        after = following[row]
        if after < 0:
            returns[row] = payoffs[row] * (1 - 2 * players[row])
        else:
            value = state_values[after] + trace_decay * (returns[after] - taken_values[after])
            returns[row] = value if players[after] == players[row] else -value
    return returns

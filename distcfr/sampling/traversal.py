"""Advantages by external and outcome sampling (Lanctot et al. 2009), and by robust sampling.

All are one estimator. With a baseline b, a move that was included with probability q has the value
b + (v(child) - b) / q, a move left out has b, and a decision is worth the strategy's mean of these.
That is unbiased for any b (Schmid et al. 2019), and the plain samplers have b = 0.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple, Protocol

import numpy as np

from distcfr.base.arrays import Array, kernel
from distcfr.base.devices import Device, DeviceArray, device_of
from distcfr.games.batched.interface import BatchedGame
from distcfr.sampling.descent import Descent, Moves, Profile, descend
from distcfr.sampling.settings import SamplerSettings

MOST_BOARDS_ON_THE_HOST = 32
"""On a CPU, range sampling walks a larger chunk in pieces of this many boards."""


class Visits(NamedTuple):
    """One row for each visit to an information set."""

    keys: Array
    values: Array
    """[B, A] float32, 0 for illegal actions."""
    weights: Array
    """[B] the weight of each visit.

    Under outcome sampling it is the traverser's reach under uniform play divided by their reach as
    sampled. Under range sampling it is the number of visits that were merged. Otherwise it is 1.
    """

    def where(self, mask: Array) -> "Visits":
        rows = np.flatnonzero(mask)
        return Visits(*(column.take(rows, axis=0) for column in self))


class Traversals(NamedTuple):
    """The rows that a batch of traversals produces.

    Under range sampling they hold softened advantages and realization plans, each [B, A × heads]. A
    softened advantage is a regret divided by the opponent's reach plus a constant.
    """

    advantages: Visits
    """The advantages v(I, a) - v(I) at the traverser's decisions.

    They are in the game's units (Deep CFR, Lemma 1).
    """
    strategies: Visits
    """The opponent's strategy at the opponent's decisions."""
    nodes: int


class Gradients(NamedTuple):
    """Each player's rows for exploitability descent, from play between a policy and responders."""

    policy: Mapping[int, Visits]
    """The gradient of the player's value by their logits."""
    responders: Mapping[int, Visits]
    """The softened advantages of the responder in that player's seat."""
    nodes: int


StrategyAt = Callable[[int, DeviceArray], DeviceArray]
"""A function from a player and information sets' keys to their strategies, on one device."""


class RangeSample(NamedTuple):
    """How many boards and hands range sampling draws, and on which device it works."""

    device: Device
    boards: int
    hands: int
    """The number of hands for each player on a board."""
    rng: np.random.Generator


class RangeGame(BatchedGame, Protocol):
    """The methods that an engine's batched game has under `sampler.kind=range`."""

    def traverse_ranges(
        self, strategy_at: StrategyAt, player: int, sample: RangeSample
    ) -> Traversals:
        """Samples the public cards, and walks the public tree for a sample of hands on each."""

    def meet_responders(
        self, policy_at: StrategyAt, responders_at: StrategyAt, sample: RangeSample
    ) -> Gradients:
        """Samples as `traverse_ranges` does, with each seat of a policy against a responder.

        Responders play a best response in the last round, and follow `responders_at` before it.
        """


def traverse(
    game: BatchedGame,
    profile: Profile,
    sampler: SamplerSettings,
    player: int,
    count: int,
    rng: np.random.Generator,
) -> Traversals:
    """Runs `count` traversals in which `player` is the traverser."""
    return ascend(descend(game, profile, sampler, player, count, rng), player)


def ascend(descent: Descent, player: int, baselines: Sequence[Array] | None = None) -> Traversals:
    """Backs values up through a descent, and returns the advantages and strategies on the way.

    `baselines` has, for each level, estimates [B, A] of the actions' values for player 0.
    """
    start, records, nodes = descent
    values, sign = np.empty(0, np.float32), np.float32(1 - 2 * player)
    nothing = Visits(start.keys[:0], start.legal[:0].astype(np.float32), values)
    advantages, strategies = [nothing], [nothing]
    for depth in reversed(range(len(records))):
        level, strategy, own, weights, moves, below = records[depth]
        guesses = np.zeros_like(strategy) if baselines is None else sign * baselines[depth]
        move_values = sign * below.payoffs
        move_values[below.live] = values
        values, gains = _back_up(strategy, level.legal, own, moves, move_values, guesses)
        mine = np.flatnonzero(own)
        advantages.append(Visits(level.keys.take(mine, axis=0), gains, weights.take(mine)))
        strategies.append(Visits(level.keys, strategy, weights).where(~own))
    return Traversals(join_visits(advantages), join_visits(strategies), nodes)


def join_visits(parts: Sequence[Visits]) -> Visits:
    if len(parts) == 1:
        return parts[0]
    xp = device_of(parts[0].keys).xp
    return Visits(*(xp.concatenate(column) for column in zip(*parts, strict=True)))


@kernel
def _back_up(
    strategy: Array,
    legal: Array,
    own: Array,
    moves: Moves,
    move_values: Array,
    action_values: Array,
) -> tuple[Array, Array]:
    """Returns each decision's value [B], and the advantages at the traverser's ones [own, A].

    `action_values` holds the baseline, and is overwritten.
    """
    rows, num_actions = strategy.shape
    values = np.zeros(rows, np.float32)
    for move in range(len(move_values)):
        row, action = moves.parents[move], moves.actions[move]
        surprise = move_values[move] - action_values[row, action]
        action_values[row, action] += surprise / moves.inclusion[move]
    count = 0
    for row in range(rows):
        for action in range(num_actions):
            values[row] += strategy[row, action] * action_values[row, action]
        if own[row]:
            for action in range(num_actions):
                gain = action_values[row, action] - values[row]
                action_values[count, action] = gain * legal[row, action]
            count += 1
    return values, action_values[:count]

"""Advantages by external and outcome sampling (Lanctot et al. 2009).

Both are one estimator. A move that was included with probability q has the value v(child) / q, a
move left out has 0, and a decision is worth the strategy's mean of these. They differ only in
which of the traverser's moves they include.
"""

from typing import NamedTuple

import numpy as np

from distcfr.base.arrays import Array, kernel
from distcfr.games.batched import BatchedGame
from distcfr.sampling.descent import Moves, Profile, descend
from distcfr.sampling.settings import SamplerSettings


class Visits(NamedTuple):
    """One row for each visit to an information set."""

    keys: Array
    values: Array
    """[B, A] float32, 0 for illegal actions."""
    weights: Array
    """[B] 1 under external sampling. Under outcome sampling, the traverser's reach under uniform
    play divided by their reach as sampled."""


class Traversals(NamedTuple):
    advantages: Visits
    """At the traverser's decisions: v(I, a) - v(I) in the game's units (Deep CFR, Lemma 1)."""
    strategies: Visits
    """At the opponent's decisions: the opponent's strategy."""
    nodes: int


def traverse(
    game: BatchedGame,
    profile: Profile,
    sampler: SamplerSettings,
    player: int,
    count: int,
    rng: np.random.Generator,
) -> Traversals:
    """Runs `count` traversals in which `player` is the traverser."""
    start, stages, nodes = descend(game, profile, sampler, player, count, rng)
    values = np.empty(0, np.float32)
    nothing = Visits(start.keys[:0], np.empty((0, game.num_actions), np.float32), values)
    advantages, strategies = [nothing], [nothing]
    for level, strategy, own, weights, moves, below in reversed(stages):
        move_values = below.payoffs * np.float32(1 - 2 * player)
        move_values[below.live] = values
        values, gains = _back_up(strategy, level.legal, own, moves, move_values)
        mine, theirs = np.flatnonzero(own), np.flatnonzero(~own)
        advantages.append(Visits(level.keys.take(mine, axis=0), gains, weights.take(mine)))
        strategies.append(
            Visits(*(a.take(theirs, axis=0) for a in (level.keys, strategy, weights)))
        )
    return Traversals(_join(advantages), _join(strategies), nodes)


def _join(parts: list[Visits]) -> Visits:
    return Visits(*(np.concatenate(column) for column in zip(*parts, strict=True)))


@kernel
def _back_up(
    strategy: Array, legal: Array, own: Array, moves: Moves, move_values: Array
) -> tuple[Array, Array]:
    """Each decision's value [B], and the advantages at the traverser's decisions [own, A]."""
    rows, num_actions = strategy.shape
    values = np.zeros(rows, np.float32)
    action_values = np.zeros((rows, num_actions), np.float32)
    for move in range(len(move_values)):
        row, action = moves.parents[move], moves.actions[move]
        action_values[row, action] = move_values[move] / moves.inclusion[move]
        values[row] += strategy[row, action] * action_values[row, action]
    count = 0
    for row in range(rows):
        if own[row]:
            for action in range(num_actions):
                gain = action_values[row, action] - values[row]
                action_values[count, action] = gain * legal[row, action]
            count += 1
    return values, action_values[:count]

"""The forward pass of every sampler, which advances a whole batch a level at a time."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from distcfr.base.arrays import Array, kernel
from distcfr.base.errors import TrainingError
from distcfr.games.batched.draws import UniformDraws
from distcfr.games.batched.interface import BatchedGame, Level
from distcfr.sampling.settings import EpisodeSettings, SamplerSettings

Profile = Callable[[Level], Array]
"""A function that returns the acting players' strategies at a level, [B, A] float32."""

_MAX_LEVEL_VALUES = 500_000_000
_WEIGHT_RANGE = 1e12
"""Keeps the weights of episodes that are hundreds of moves long within float32."""


class Moves(NamedTuple):
    """The E moves that leave a level."""

    parents: Array
    actions: Array
    inclusion: Array
    """The probability with which each move was sampled."""
    weights: Array
    """The weight of the visit that each move leads to."""


class LevelRecord(NamedTuple):
    """What happened at one level of B decisions."""

    level: Level
    strategy: Array
    own: Array
    """[B] whether the traverser acts."""
    weights: Array
    """[B] importance weights that undo the traverser's own sampling, up to a constant for each
    information set.
    """
    moves: Moves
    below: Level


class Descent(NamedTuple):
    start: Level
    records: list[LevelRecord]
    nodes: int


def descend(
    game: BatchedGame,
    profile: Profile,
    sampler: SamplerSettings | EpisodeSettings,
    player: int,
    count: int,
    rng: np.random.Generator,
) -> Descent:
    """Plays `count` games with `player` as the traverser, and records every level.

    With `EpisodeSettings` the traverser does not explore.
    """
    tries, exploration = 0, 0.0
    if isinstance(sampler, SamplerSettings):
        tries = {"outcome": 0, "robust": sampler.actions}.get(sampler.kind, game.num_actions)
        tries, exploration = min(tries, game.num_actions), sampler.exploration
    uniforms = UniformDraws(rng, sampler.stratified)
    start = level = game.start(count, uniforms)
    weights, nodes, records = np.ones(len(level.live), np.float32), level.nodes, []
    while len(level.live):
        strategy, own = profile(level), level.players == player
        draws = uniforms.draws(level.histories)
        moves = Moves(*_choose(strategy, level.legal, own, weights, tries, exploration, draws))
        _check_size(len(moves.parents), game)
        below = game.step(level, moves.parents, moves.actions, uniforms)
        records.append(LevelRecord(level, strategy, own, weights, moves, below))
        level, weights, nodes = below, moves.weights.take(below.live), nodes + below.nodes
    return Descent(start, records, nodes)


def _check_size(moves: int, game: BatchedGame) -> None:
    if moves * (game.num_actions + game.key_bytes) > _MAX_LEVEL_VALUES:
        raise TrainingError(
            f"A chunk of traversals grew to {moves:,} states at one depth. Lower sampler.chunk, "
            "or use outcome sampling (sampler.kind=outcome)."
        )


@kernel
def _choose(
    strategy: Array,
    legal: Array,
    own: Array,
    weights: Array,
    tries: int,
    exploration: float,
    draws: Array,
) -> tuple[Array, Array, Array, Array]:
    """Samples the moves that leave a level, and returns the columns of `Moves`.

    The opponent follows their strategy. The traverser takes `tries` actions, each as likely as any
    other. If `tries` is 0, the traverser samples one action from their strategy, mixed with a share
    `exploration` of uniform play.
    """
    rows, num_actions = strategy.shape
    most = rows + np.count_nonzero(own) * tries
    parents, actions = np.empty(most, np.int32), np.empty(most, np.int32)
    inclusion, next_weights = np.empty(most, np.float32), np.empty(most, np.float32)
    count = 0
    for row in range(rows):
        if own[row] and tries == num_actions:
            for action in range(num_actions):
                parents[count], actions[count] = row, action
                inclusion[count], next_weights[count] = 1, weights[row]
                count += legal[row, action]
            continue
        if own[row] and tries:
            choices = int(np.count_nonzero(legal[row]))
            taken = min(tries, choices)
            # Systematic sampling gives distinct actions, each with the same probability.
            position = int(draws[row] * choices)
            for action in range(num_actions):
                position -= taken * legal[row, action]
                if position < 0:
                    parents[count], actions[count] = row, action
                    inclusion[count], next_weights[count] = taken / choices, weights[row]
                    position, count = position + choices, count + 1
            continue
        mixed, uniform = 0.0, 0.0
        if own[row]:
            mixed = exploration
            for action in range(num_actions):
                uniform += legal[row, action]
            uniform = 1 / uniform
        draw, chosen, chosen_probability = draws[row], 0, 0.0
        for action in range(num_actions):
            probability = (1 - mixed) * strategy[row, action] + mixed * uniform * legal[row, action]
            # If rounding leaves some of the draw over, the last possible action is taken.
            takes = (draw >= 0) & (probability > 0)
            chosen = action if takes else chosen
            chosen_probability = probability if takes else chosen_probability
            draw -= probability
        parents[count], actions[count], inclusion[count] = row, chosen, chosen_probability
        # The weight is relative to uniform play. With plain 1 / q, for a sampling probability q,
        # deep visits would swamp a network's loss.
        weight = weights[row] * (uniform / chosen_probability if own[row] else 1.0)
        next_weights[count] = min(max(weight, 1 / _WEIGHT_RANGE), _WEIGHT_RANGE)
        count += 1
    return parents[:count], actions[:count], inclusion[:count], next_weights[:count]

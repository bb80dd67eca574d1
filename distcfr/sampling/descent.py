"""The way down of every sampler: a whole batch advances a level at a time, without recursion."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from distcfr.base.arrays import Array, kernel
from distcfr.base.errors import TrainingError
from distcfr.games.batched.draws import UniformDraws
from distcfr.games.batched.interface import BatchedGame, Level
from distcfr.sampling.settings import EpisodeSettings, SamplerSettings

Profile = Callable[[Level], Array]
"""The acting players' strategies at a level's decisions, [B, A] float32."""

_MAX_LEVEL_VALUES = 500_000_000
_WEIGHT_RANGE = 1e12
"""Keeps the weights of episodes that are hundreds of moves long within float32."""


class Moves(NamedTuple):
    """The E moves that leave a level."""

    parents: Array
    actions: Array
    inclusion: Array
    """The probability with which each was included."""
    weights: Array
    """The weight of the visit that each leads to."""


class LevelRecord(NamedTuple):
    """What happened at one level of B decisions."""

    level: Level
    strategy: Array
    own: Array
    """[B] whether the traverser acts."""
    weights: Array
    """[B] undoes the traverser's own sampling, up to a constant for each information set."""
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
    """Plays `count` games for the traverser `player`, who with `EpisodeSettings` never explores."""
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
    """The columns of `Moves`. The opponent follows their strategy. The traverser takes `tries`
    actions, each as likely as any other; or if that is 0, one action with some `exploration`."""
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
            # Evenly spaced from a random start: distinct, and each with the same probability.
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
            # The last possible action stands if rounding leaves some of the draw over.
            takes = (draw >= 0) & (probability > 0)
            chosen = action if takes else chosen
            chosen_probability = probability if takes else chosen_probability
            draw -= probability
        parents[count], actions[count], inclusion[count] = row, chosen, chosen_probability
        # Relative to uniform play, not 1 / q: deep visits would otherwise swamp a network's loss.
        weight = weights[row] * (uniform / chosen_probability if own[row] else 1.0)
        next_weights[count] = min(max(weight, 1 / _WEIGHT_RANGE), _WEIGHT_RANGE)
        count += 1
    return parents[:count], actions[:count], inclusion[:count], next_weights[:count]

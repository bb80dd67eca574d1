"""Advantages by external and outcome sampling (Lanctot et al. 2009), and by robust sampling.

The forward pass advances a whole batch of traversals a level at a time, and the backward pass
carries values up through it.

All three samplers are one estimator. With a baseline b, a move that was included with probability q
has the value b + (v(child) - b) / q, a move left out has b, and a decision is worth the strategy's
mean of these. That is unbiased for any b (Schmid et al. 2019), and the plain samplers have b = 0.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from distcfr.base.arrays import Array, kernel
from distcfr.base.devices import device_of
from distcfr.base.errors import TrainingError
from distcfr.games.batched.interface import BatchedGame, Level, UniformDraws
from distcfr.sampling.settings import EpisodeSettings, SamplerSettings

Profile = Callable[[Level], Array]
"""A function that returns the acting players' strategies at a level, [B, A] float32."""

_MAX_LEVEL_VALUES = 500_000_000
_WEIGHT_RANGE = 1e12
"""Weights are clipped to this factor, so that those of very long episodes fit in float32."""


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


class ForwardPass(NamedTuple):
    start: Level
    records: list[LevelRecord]
    nodes: int


def forward_pass(
    game: BatchedGame,
    profile: Profile,
    sampler: SamplerSettings | EpisodeSettings,
    player: int,
    count: int,
    rng: np.random.Generator,
) -> ForwardPass:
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
    return ForwardPass(start, records, nodes)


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
        device = device_of(mask)
        (rows,) = device.xp.where(mask)
        return Visits(*(device.take(column, rows, 0) for column in self))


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


def traverse(
    game: BatchedGame,
    profile: Profile,
    sampler: SamplerSettings,
    player: int,
    count: int,
    rng: np.random.Generator,
) -> Traversals:
    """Runs `count` traversals in which `player` is the traverser."""
    return backward_pass(forward_pass(game, profile, sampler, player, count, rng), player)


def backward_pass(
    forward: ForwardPass, player: int, baselines: Sequence[Array] | None = None
) -> Traversals:
    """Backs values up through a forward pass, and returns the advantages and strategies on the way.

    `baselines` has, for each level, estimates [B, A] of the actions' values for player 0.
    """
    start, records, nodes = forward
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

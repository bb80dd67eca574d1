"""Exact values against a policy, by a walk over every stage of the game's public tree.

Networks run in float32, and reach and values are float64, on every device.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from distcfr.base.arrays import Array
from distcfr.base.devices import HOST, Device, DeviceArray
from distcfr.base.threads import ParallelMap, one_by_one, over_threads
from distcfr.policies.base import EnginePolicy
from distcfr.public_tree.stage import Stage
from distcfr.public_tree.walk import Walked, Walker, walk, walk_after, walk_from

WALKED_PER_CORE_SECOND = 1.2e7
"""How much of an engine's `walk_size` one core walks in a second, for a neural policy."""


def seat_values(
    opponent: EnginePolicy,
    policy: EnginePolicy | None,
    parallel_map: ParallelMap,
    device: Device = HOST,
) -> Array:
    """Returns [2] what `policy` wins from `opponent` in each seat. None is a best response."""
    return _game_values(_Play(opponent, (policy, policy), (0, 1), device), parallel_map)


def best_responses_and_value(
    policy: EnginePolicy, parallel_map: ParallelMap, device: Device = HOST
) -> Array:
    """Returns [3] a best response's winnings in each seat, then seat 0's value in self-play."""
    return _game_values(_Play(policy, (None, None, policy), (0, 1, 0), device), parallel_map)


def _game_values(play: "_Play", parallel_map: ParallelMap) -> Array:
    engine = play.opponent.engine
    root = engine.root_stage(HOST)
    values = walk(play, root, parallel_map).values[:, 0, 0] * root.priors[list(play.players)]
    return np.asarray(values.sum(axis=1) / engine.mass_of_hand_pairs)


def self_play(
    policy: EnginePolicy, root: Stage, parallel_map: ParallelMap
) -> Iterator[tuple[Stage, Walked]]:
    """Yields self-play's reach and values on every board, each before the boards that follow it.

    A board is walked once more for each deal before it, so that only a few are held at a time.
    """
    play = _Play(policy, (policy, policy), (0, 1), HOST)

    def from_stage(stage: Stage, walked: Walked) -> Iterator[tuple[Stage, Walked]]:
        yield stage, walked
        reach = walked.opponent_reach.take(stage.layout.deal_nodes, axis=2)
        for number in range(stage.num_deals):
            deal = stage.deal(range(number, number + 1), HOST)
            yield from from_stage(deal.stage, walk_after(play, deal, reach))

    return from_stage(root, walk(play, root, parallel_map))


def self_play_from(policy: EnginePolicy, stage: Stage, reach: Array, device: Device) -> Walked:
    """Returns the reach and the values of self-play from a stage that is on the host.

    `reach` [2, B, N, H] has the reach of each player's opponent at the stage's roots.
    """
    parallel_map = over_threads() if device.is_host else one_by_one
    return walk_from(_Play(policy, (policy, policy), (0, 1), device), stage, reach, parallel_map)


@dataclass
class _Play(Walker):
    """Evaluates several rows, each a seat and a policy, against one opponent.

    All rows are walked together, so that a policy that searches solves each stage once for them
    all.
    """

    opponent: EnginePolicy
    policies: tuple[EnginePolicy | None, ...]
    """The policy of each row. None stands for a best response."""
    players: tuple[int, ...]
    device: Device

    dtype = np.float64

    def descend(self, stage: Stage, row: int, opponent_reach: DeviceArray) -> None:
        seat = 1 - self.players[row]
        stage.ops.reach(seat, self.opponent.stage_strategy(stage, seat), opponent_reach)

    def ascend(self, stage: Stage, row: int, values: DeviceArray) -> None:
        player, policy = self.players[row], self.policies[row]
        strategy = None if policy is None else policy.stage_strategy(stage, player)
        stage.ops.back_up(player, strategy, values)

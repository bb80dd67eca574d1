"""Exact values against a policy, by a walk over every stage of the game's public tree.

Networks run in float32, and reach and values are float64, on every device.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from distcfr.base.arrays import Array
from distcfr.base.devices import HOST, Device, DeviceArray
from distcfr.base.threads import ParallelMap, one_by_one, over_threads
from distcfr.games.family import Engine
from distcfr.policies.base import EnginePolicy
from distcfr.policies.of_engines import CERTAIN
from distcfr.public_tree.last_boards import LastBoards
from distcfr.public_tree.locks import impose
from distcfr.public_tree.stage import Deal, Stage
from distcfr.public_tree.walk import Walked, Walker, walk, walk_after, walk_from
from distcfr.tabular.public_cfr import PublicCfr

WALKED_PER_CORE_SECOND = 1.2e7
"""How much of an engine's `walk_size` one core walks in a second, for a neural policy."""


class Strategies(Protocol):
    def stage_strategy(self, stage: Stage, player: int) -> DeviceArray: ...


def seat_values(
    opponent: EnginePolicy,
    policy: EnginePolicy | None,
    parallel_map: ParallelMap,
    device: Device = HOST,
) -> Array:
    """Returns [2] what `policy` wins from `opponent` in each seat. None is a best response."""
    play, engine = Play(opponent, (policy, policy), (0, 1), device), opponent.engine
    return _game_values(play, engine, engine.root_stage(HOST), parallel_map)


def best_responses_and_value(
    policy: EnginePolicy, parallel_map: ParallelMap, device: Device = HOST
) -> Array:
    """Returns [4] a best response's winnings in each seat, then each seat's value in self-play."""
    if policy.solvers_values is not None:
        return policy.solvers_values
    engine, rows = policy.engine, 3 if policy.engine.is_zero_sum else 4
    play = Play(policy, (None, None, policy, policy)[:rows], (0, 1, 0, 1)[:rows], device)
    values = _game_values(play, engine, engine.root_stage(HOST), parallel_map)
    return np.append(values, -values[2]) if engine.is_zero_sum else values


def values_of_averages(
    cfr: PublicCfr, engine: Engine, parallel_map: ParallelMap
) -> tuple[Array, list[Array]]:
    """Evaluates the average strategies of a solver on the host, from its own tables.

    Returns what `best_responses_and_value` does, and the values that a `resolved_policy` saves.
    """
    play = _PlayOfAverages(cfr)
    values = _game_values(play, engine, cfr.root, parallel_map)
    return values, [play.values_by_path[path] for path in sorted(play.values_by_path)]


def _game_values(play: "Play", engine: Engine, root: Stage, parallel_map: ParallelMap) -> Array:
    values = walk(play, root, parallel_map).values[:, 0, 0] * root.priors[list(play.players)]
    return np.asarray(values.sum(axis=1) / engine.mass_of_hand_pairs)


def self_play(
    policy: EnginePolicy, root: Stage, parallel_map: ParallelMap
) -> Iterator[tuple[Stage, Walked]]:
    """Yields self-play's reach and values on every board, each before the boards that follow it.

    A board is walked once more for each deal before it, so that only a few are held at a time.
    """
    play = _SelfPlay(policy, HOST)

    def from_stage(stage: Stage, walked: Walked) -> Iterator[tuple[Stage, Walked]]:
        yield stage, walked
        reach = walked.opponent_reach.take(stage.layout.deal_nodes, axis=2)
        for number in range(stage.num_deals):
            deal = stage.deal(range(number, number + 1), HOST)
            yield from from_stage(deal.stage, walk_after(play, deal, reach))

    return from_stage(root, walk(play, root, parallel_map))


def self_play_from(policy: EnginePolicy, stage: Stage, reach: Array, device: Device) -> Walked:
    """Returns the reach and the values of self-play from a stage that is on the host.

    `reach` [2, B, N, H] has the reach of each player's opponent at the stage's roots. At each
    root it must be 0, or the policy's own on any scale.
    """
    parallel_map = over_threads() if device.is_host else one_by_one
    return walk_from(_SelfPlay(policy, device), stage, reach, parallel_map)


@dataclass
class Play(Walker):
    """Evaluates several rows, each a seat and a policy, against one opponent.

    All rows are walked together, so that a policy that searches solves each stage once for them
    all.
    """

    opponent: Strategies
    policies: tuple[Strategies | None, ...]
    """The policy of each row. None stands for a best response."""
    players: tuple[int, ...]
    device: Device

    dtype = np.float64

    def descend(self, stage: Stage, row: int, opponent_reach: DeviceArray) -> None:
        seat = 1 - self.players[row]
        stage.ops.reach(seat, with_locks(self.opponent, stage, seat), opponent_reach)

    def ascend(self, stage: Stage, row: int, values: DeviceArray) -> None:
        player, policy = self.players[row], self.policies[row]
        if policy is None:
            stage.back_up_best(player, values)
        else:
            stage.ops.back_up(player, with_locks(policy, stage, player), values)


def with_locks(policy: Strategies, stage: Stage, player: int) -> DeviceArray:
    """Returns a policy's strategy in a stage, as the game's locks let it be played."""
    impose(stage.locks, player, strategy := policy.stage_strategy(stage, player))
    return strategy


class _SelfPlay(Play):
    """A policy in both seats. The walk ends early where the policy has saved its values."""

    def __init__(self, policy: EnginePolicy, device: Device) -> None:
        super().__init__(policy, (policy, policy), (0, 1), device)
        self._policy = policy

    def after_deal(
        self, stage: Stage, reach: DeviceArray, parallel_map: ParallelMap | None
    ) -> DeviceArray:
        saved = self._policy.values_after_deal(stage, reach)
        return super().after_deal(stage, reach, parallel_map) if saved is None else saved


@dataclass
class _Averages:
    """A solver's average strategies, rounded as a saved policy has them."""

    cfr: PublicCfr

    def stage_strategy(self, stage: Stage, player: int) -> Array:
        strategy = np.rint(self.cfr.stage_strategy(stage, player) * CERTAIN).astype(np.float64)
        stage.ops.regret_match(player, strategy, strategy)
        return np.asarray(strategy)


class _PlayOfAverages(Play):
    """Best responses to a solver's average strategies in each seat, and then their self-play."""

    def __init__(self, cfr: PublicCfr) -> None:
        averages = _Averages(cfr)
        super().__init__(averages, (None, None, averages, averages), (0, 1, 0, 1), HOST)
        self._cfr, self.values_by_path = cfr, dict[tuple[int, ...], Array]()

    def deal(self, stage: Stage, numbers: range) -> Deal:
        return self._cfr.deal(stage, numbers)

    def after_deal(self, stage: Stage, reach: Array, parallel_map: ParallelMap | None) -> Array:
        if (parts := self._cfr.last_boards.get(stage)) is None:
            return np.asarray(super().after_deal(stage, reach, parallel_map))
        sums = np.zeros(reach.shape)
        for last, values in zip(
            parts, (parallel_map or one_by_one)(_on_last_boards, reach, parts), strict=True
        ):
            sums[:, last.parent] += values
        masses = reach[2:].sum(axis=3, keepdims=True)
        for_a_unit = np.divide(sums[2:], masses, out=np.zeros_like(sums[2:]), where=masses > 0)
        for of_player in for_a_unit:
            stage.symmetrize(of_player)
        for board, (path, count) in enumerate(zip(stage.paths, stage.hand_counts, strict=True)):
            self.values_by_path[path] = for_a_unit[:, board, :, -count:].astype(np.float32)
        return sums


def _on_last_boards(reach: Array, last: LastBoards) -> Array:
    """Returns the four rows of `_PlayOfAverages` on these boards."""
    by_player = [last.average_values(player, reach[player, last.parent]) for player in (0, 1)]
    return np.concatenate(np.stack(by_player, axis=1))

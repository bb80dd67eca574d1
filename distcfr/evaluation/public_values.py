"""Exact values against a policy, by a walk over every stage of the game's public tree."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from distcfr.base.arrays import Array
from distcfr.base.threads import ParallelMap, over_threads
from distcfr.policies.base import EnginePolicy
from distcfr.public_tree.kernels import back_up_best_values, back_up_values, propagate_reach
from distcfr.public_tree.stage import Stage
from distcfr.public_tree.walk import Walked, Walker, walk, walk_from, walk_from_the_start


def seat_values(
    opponent: EnginePolicy,
    policy: EnginePolicy | None,
    parallel_map: ParallelMap,
    seats: tuple[int, ...] = (0, 1),
) -> Array:
    """[seats] what `policy`, or else a best response, wins from `opponent` in each."""
    engine = opponent.engine
    root = engine.root_stage()
    values = walk(_Contest(opponent, policy, seats), root, parallel_map) * root.priors[list(seats)]
    return np.asarray(values.sum(axis=1) / engine.mass_of_hand_pairs)


def self_play(
    policy: EnginePolicy, root: Stage, parallel_map: ParallelMap
) -> Iterator[tuple[Stage, Walked]]:
    """The reach and the values in every stage, each before those that follow it.

    A stage is walked once more for each deal before it, so that only a few are held at a time.
    """
    contest = _Contest(policy, policy, (0, 1))

    def from_stage(stage: Stage, walked: Walked) -> Iterator[tuple[Stage, Walked]]:
        yield stage, walked
        reach = walked.opponent_reach.take(stage.deal_nodes, axis=1)
        for deal in map(stage.deal, range(len(stage.deal_odds))):
            after = walk_from(contest, deal.stage, stage.deal_nodes, deal.reach_after(reach))
            yield from from_stage(deal.stage, after)

    return from_stage(root, walk_from_the_start(contest, root, parallel_map))


def self_play_from(policy: EnginePolicy, stage: Stage, roots: Array, reach: Array) -> Walked:
    """In one stage, given each player's opponent's `reach` [2, roots, H] at all of its roots."""
    return walk_from(_Contest(policy, policy, (0, 1)), stage, roots, reach, over_threads())


@dataclass
class _Contest(Walker):
    """Both seats are walked together, because a policy that searches solves a stage for both."""

    opponent: EnginePolicy
    policy: EnginePolicy | None
    players: tuple[int, ...]

    dtype = np.float64

    def descend(self, stage: Stage, player: int, opponent_reach: Array) -> None:
        strategy = self.opponent.stage_strategy(stage, 1 - player)
        propagate_reach(stage.tree, stage.nodes, 1 - player, strategy, opponent_reach)

    def ascend(self, stage: Stage, player: int, values: Array) -> None:
        if self.policy is None:
            back_up_best_values(stage.tree, stage.nodes, player, values)
        else:
            strategy = self.policy.stage_strategy(stage, player)
            back_up_values(stage.tree, stage.nodes, player, strategy, values)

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
    opponent: EnginePolicy, policy: EnginePolicy | None, parallel_map: ParallelMap
) -> Array:
    """[2] what `policy`, or else a best response, wins from `opponent` in each seat."""
    return _game_values(_Contest(opponent, (policy, policy), (0, 1)), parallel_map)


def best_responses_and_value(policy: EnginePolicy, parallel_map: ParallelMap) -> Array:
    """[3] the `seat_values` of a best response, and what seat 0 wins if both play the policy."""
    return _game_values(_Contest(policy, (None, None, policy), (0, 1, 0)), parallel_map)


def _game_values(contest: "_Contest", parallel_map: ParallelMap) -> Array:
    engine = contest.opponent.engine
    root = engine.root_stage()
    values = walk(contest, root, parallel_map) * root.priors[list(contest.players)]
    return np.asarray(values.sum(axis=1) / engine.mass_of_hand_pairs)


def self_play(
    policy: EnginePolicy, root: Stage, parallel_map: ParallelMap
) -> Iterator[tuple[Stage, Walked]]:
    """The reach and the values in every stage, each before those that follow it.

    A stage is walked once more for each deal before it, so that only a few are held at a time.
    """
    contest = _Contest(policy, (policy, policy), (0, 1))

    def from_stage(stage: Stage, walked: Walked) -> Iterator[tuple[Stage, Walked]]:
        yield stage, walked
        reach = walked.opponent_reach.take(stage.deal_nodes, axis=1)
        for deal in map(stage.deal, range(len(stage.deal_odds))):
            after = walk_from(contest, deal.stage, stage.deal_nodes, deal.reach_after(reach))
            yield from from_stage(deal.stage, after)

    return from_stage(root, walk_from_the_start(contest, root, parallel_map))


def self_play_from(policy: EnginePolicy, stage: Stage, roots: Array, reach: Array) -> Walked:
    """In one stage, given each player's opponent's `reach` [2, roots, H] at all of its roots."""
    return walk_from(
        _Contest(policy, (policy, policy), (0, 1)), stage, roots, reach, over_threads()
    )


@dataclass
class _Contest(Walker):
    """All rows are walked together, because a policy that searches solves a stage for them all."""

    opponent: EnginePolicy
    policies: tuple[EnginePolicy | None, ...]
    """For each row. None is a best response."""
    players: tuple[int, ...]

    dtype = np.float64

    def descend(self, stage: Stage, row: int, opponent_reach: Array) -> None:
        seat = 1 - self.players[row]
        strategy = self.opponent.stage_strategy(stage, seat)
        propagate_reach(stage.tree, stage.nodes, seat, strategy, opponent_reach)

    def ascend(self, stage: Stage, row: int, values: Array) -> None:
        player, policy = self.players[row], self.policies[row]
        if policy is None:
            back_up_best_values(stage.tree, stage.nodes, player, values)
        else:
            strategy = policy.stage_strategy(stage, player)
            back_up_values(stage.tree, stage.nodes, player, strategy, values)

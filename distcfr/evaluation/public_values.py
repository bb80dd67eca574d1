"""Exact values against a policy, by a walk over every stage of the game's public tree."""

from dataclasses import dataclass

import numpy as np

from distcfr.base.arrays import Array
from distcfr.base.threads import ParallelMap
from distcfr.policies.base import EnginePolicy
from distcfr.public_tree.kernels import back_up_best_values, back_up_values, propagate_reach
from distcfr.public_tree.stage import Stage
from distcfr.public_tree.walk import Walker, walk


def seat_values(
    opponent: EnginePolicy, policy: EnginePolicy | None, parallel_map: ParallelMap
) -> Array:
    """[2] what `policy`, or else a best response, wins from `opponent` in each seat."""
    engine = opponent.engine
    values = walk(_Contest(opponent, policy), engine.root_stage(), parallel_map)
    return np.asarray(values.sum(axis=1) / engine.num_hand_pairs)


@dataclass
class _Contest(Walker):
    """Both seats are walked together, because a policy that searches solves a stage for both."""

    opponent: EnginePolicy
    policy: EnginePolicy | None

    players = (0, 1)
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

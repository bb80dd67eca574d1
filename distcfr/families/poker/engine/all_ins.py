"""Values the all-ins of range sampling by their equity, and not on the one sampled board.

Nobody decides anything after an all-in, so a mean over more run-outs has the same expectation. On
one board an all-in wins or loses a whole stack. That noise is far larger than what a bad all-in
costs, and regret matching turns noise into probability: the policy keeps going all-in with weak
hands, however long it trains.
"""

from typing import NamedTuple

import numpy as np

from distcfr.base.arrays import Array
from distcfr.base.devices import DeviceArray
from distcfr.families.poker.engine.check_downs import completions, mean_showdowns
from distcfr.families.poker.public_tree.board_ops import BoardOps

_MOST_RUN_OUTS = 32


class AllIns(NamedTuple):
    """The called all-ins of one round."""

    nodes: DeviceArray
    amounts: DeviceArray
    """[nodes, 1] what the winner gets."""
    showdowns: DeviceArray
    """[B, H, H] P(win) − P(lose) of each of seat 0's hands against each of seat 1's."""

    def values(self, player: int, reach: DeviceArray) -> DeviceArray:
        """Returns the player's values [B, nodes, H], given the opponent's `reach` [B, N, H]."""
        won = -self.showdowns if player else self.showdowns.swapaxes(1, 2)
        return self.amounts * (reach[:, self.nodes] @ won)


def sampled_all_ins(
    ops: BoardOps, boards: Array, hands: list[DeviceArray], rng: np.random.Generator
) -> list[AllIns]:
    """Returns the all-ins of each round that has cards to come. `hands` [B, H] are by seat.

    There are at most as many run-outs as make all pairs of hands cost about as much as the walk.
    """
    betting, rules, device = ops.holdem.betting, ops.holdem.definition, ops.device
    count, found = min(_MOST_RUN_OUTS, len(betting.parent) // hands[0].shape[1]), []
    for round_ in range(rules.rounds - 1):
        nodes = np.flatnonzero(
            betting.payoffs.is_showdown & (betting.round[betting.parent] == round_)
        )
        if len(nodes) and count > 1:
            # The board itself comes first, so that any two hands on it have a run-out.
            others = completions(ops.holdem, boards[:, : rules.board_size(round_)], count - 1, rng)
            showdowns = mean_showdowns(ops, np.concatenate([boards[:, None], others], 1), hands)
            amounts = device.put(betting.payoffs.amount[nodes, None])
            found.append(AllIns(device.put(nodes), amounts, showdowns))
    return found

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
from distcfr.families.poker.public_tree.board_ops import BLOCKED, BoardOps
from distcfr.families.poker.rules.cards import NO_CARD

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
            run_outs = _run_outs(
                ops.holdem.deck.cards, boards, rules.board_size(round_), count, rng
            )
            amounts = device.put(betting.payoffs.amount[nodes, None])
            found.append(AllIns(device.put(nodes), amounts, _showdowns(ops, run_outs, hands)))
    return found


def _run_outs(
    deck: Array, boards: Array, dealt: int, count: int, rng: np.random.Generator
) -> Array:
    """Returns [B, count, cards] each board, and then others with the same first `dealt` cards."""
    order = np.full((len(boards), count, NO_CARD), np.inf)
    order[..., deck] = rng.random((len(boards), count, len(deck)))
    np.put_along_axis(order, boards[:, None, :dealt], np.inf, axis=2)
    run_outs = boards[:, None].repeat(count, axis=1)
    run_outs[:, 1:, dealt:] = order.argsort()[:, 1:, : boards.shape[1] - dealt]
    return run_outs


def _showdowns(ops: BoardOps, run_outs: Array, hands: list[DeviceArray]) -> DeviceArray:
    """Returns `AllIns.showdowns`, as means over the run-outs that neither hand blocks."""
    device = ops.device
    values = ops.hand_values(device.put(run_outs.reshape(-1, run_outs.shape[2])))
    first, second = (device.gather(values.reshape(*run_outs.shape[:2], -1), own) for own in hands)
    is_possible = (first != BLOCKED)[..., None] & (second != BLOCKED)[:, :, None]
    first, second = first[..., None], second[:, :, None]
    net_wins = ((first > second) & is_possible).sum(1) - ((first < second) & is_possible).sum(1)
    own, other = ((1 << device.cast(ops.hole_cards[x], np.int64)).sum(2) for x in hands)
    can_meet = own[..., None] & other[:, None] == 0
    return device.cast(can_meet * net_wins / is_possible.sum(1).clip(min=1), np.float32)

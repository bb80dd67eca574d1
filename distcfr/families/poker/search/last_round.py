"""Solves the last round by discounted CFR. It has no leaves, so it needs no network.

The steps are those of `tabular/public_cfr.py`, with the same kernels. On the host they are joined
into one kernel because a step takes only microseconds: called from Python, they took up to 2.7
times as long on two threads.
"""

from typing import NamedTuple

import numpy as np

from distcfr.algorithms.rebel.gadget import Gadget, update_gadget
from distcfr.base.arrays import Array, kernel
from distcfr.base.devices import Device
from distcfr.families.poker.public_tree.showdown import Range, write_terminal_values
from distcfr.families.poker.rules.positions import Payoffs
from distcfr.families.poker.search.boards import Board, pair_matrices
from distcfr.public_tree.ops import RegretRule, Tables
from distcfr.public_tree.ops_numba import NumbaOps, back_up_and_learn, play_and_average
from distcfr.public_tree.stage import range_ops
from distcfr.public_tree.tree import PublicTree
from distcfr.tabular.cfr import discount

_ALPHA, _KEEP_NEGATIVE, _GAMMA = 1.5, 0.5, 3.0
"""The exponents of Brown and Sandholm (2019), except for a larger gamma, which suits so few
iterations.
"""


class LastRound(NamedTuple):
    tree: PublicTree
    payoffs: Payoffs
    board: Board


def average_plans(
    last: LastRound, beliefs: Array, steps: int, device: Device, gadget: Gadget | None = None
) -> Array:
    """Solves for each of `beliefs` [B, 2, H], and returns the averages' plans [B, 2, N, H]."""
    (tree, payoffs, board), ops = last, NumbaOps(last.tree)
    if device.is_host:
        hands = board.holdem.hands, board.range
        average = np.concatenate(
            [_solve(tree, payoffs, *hands, one, steps, gadget) for one in beliefs]
        )
    else:
        average = _solve_on(device, last, beliefs, steps)
    plans = np.ones((2, *average.shape), np.float32)
    for player in (0, 1):
        ops.regret_match(player, average, average)
        ops.reach(player, average, plans[player])
    return plans.swapaxes(0, 1)


def best_response_values(last: LastRound, beliefs: Array, plans: Array) -> Array:
    """Returns the values [B, 2, H] at the root of each player's best response to the other."""
    (tree, payoffs, board), at_root = last, np.empty_like(beliefs)
    ends = np.flatnonzero(tree.player < 0)
    for player in (0, 1):
        values = np.ascontiguousarray(plans[:, 1 - player] * beliefs[:, 1 - player, None])
        for by_node in values:
            board.write_terminal_values(payoffs, ends, ends, player, by_node, by_node)
        NumbaOps(tree).back_up(player, None, values)
        at_root[:, player] = values[:, 0]
    return at_root


def _solve_on(device: Device, last: LastRound, beliefs: Array, steps: int) -> Array:
    """Does what `_solve` does on a GPU, for all of `beliefs` at once."""
    (tree, payoffs, board), ops = last, range_ops(last.tree, device)
    shape = len(beliefs), len(tree.player), board.num_hands
    regrets, average, walked = device.zeros((3, *shape), np.float32)
    tables, ranges = Tables(regrets, average, regrets), device.put(beliefs)
    folds, showdowns = (tree.player < 0) & ~payoffs.is_showdown, payoffs.is_showdown
    can_meet, wins = pair_matrices(board, device)
    ends = [
        (device.put(np.flatnonzero(is_end)), device.put(payoffs.amount[is_end, None]), by_player)
        for is_end, by_player in ((folds, (can_meet, -can_meet)), (showdowns, (wins.T, wins.T)))
    ]
    for step in range(steps):
        player, done = step % 2, step // 2
        walked[:, 0] = ranges[:, 1 - player]
        ops.play_and_average(1 - player, tables, (done + 1.0) ** _GAMMA, walked)
        for nodes, amounts, matrices in ends:
            walked[:, nodes] = amounts * (walked[:, nodes] @ matrices[player])
        rule = RegretRule(discount(done, _ALPHA), _KEEP_NEGATIVE, -np.inf, False, 0.0)
        ops.back_up_and_learn(player, tables, rule, walked)
    return device.get(average)


@kernel
def _solve(
    tree: PublicTree,
    payoffs: Payoffs,
    hole_cards: Array,
    hands: Range,
    beliefs: Array,
    steps: int,
    gadget: Gadget | None,
) -> Array:
    """Returns [1, N, H] the weighted sums of both players' realization plans."""
    (actors, children), ends = tree, np.flatnonzero(tree.player < 0)
    regrets = np.zeros((1, len(actors), beliefs.shape[1]), np.float32)
    average, totals = np.zeros_like(regrets), np.empty(beliefs.shape[1], np.float32)
    walked = np.empty_like(regrets)  # This holds the reach, and then the values.
    for step in range(steps):
        player, done, by_node = step % 2, step // 2, walked[0]
        by_node[0], weight = beliefs[1 - player], (done + 1.0) ** _GAMMA
        play_and_average(actors, children, 1 - player, regrets, average, weight, walked, totals)
        write_terminal_values(
            payoffs, hole_cards, ends, ends, player, hands, hands, by_node, by_node
        )
        rule = RegretRule(discount(done, _ALPHA), _KEEP_NEGATIVE, -np.inf, False, 0.0)
        back_up_and_learn(actors, children, player, regrets, regrets, rule, walked, totals)
        if gadget is not None and player == gadget.opponent:
            update_gadget(gadget, by_node[0], done, beliefs[player])
    return average

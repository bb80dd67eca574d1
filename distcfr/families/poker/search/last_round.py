"""Solves the last round by discounted CFR. It has no leaves, so it needs no network.

The steps are those of `tabular/public_cfr.py`, with the same kernels. On the host they are joined
into one kernel because a step takes only microseconds: called from Python, they took up to 2.7
times as long on two threads.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from distcfr.algorithms.rebel.gadget import ALPHA, KEEP_NEGATIVE, Gadget, update_gadget
from distcfr.algorithms.rebel.subgames import SubgameBatch
from distcfr.base.arrays import Array, kernel
from distcfr.base.devices import Device, DeviceArray, device_of
from distcfr.families.poker.public_tree.showdown import Range, write_terminal_values
from distcfr.families.poker.rules.positions import Payoffs
from distcfr.families.poker.search.boards import Board, pair_matrices
from distcfr.public_tree.ops import RegretRule, Tables
from distcfr.public_tree.ops_numba import back_up_and_learn, play_and_average
from distcfr.public_tree.stage import range_ops
from distcfr.public_tree.tree import PublicTree
from distcfr.tabular.cfr import discount

_GAMMA = 3.0
"""The exponent of an iteration's weight. Brown and Sandholm's 2 suits longer solves than these."""


class LastRound(NamedTuple):
    """B subgames on one board, with the payoffs of their nodes."""

    subgames: SubgameBatch
    payoffs: Payoffs
    board: Board


def average_plans(
    last: LastRound, beliefs: DeviceArray, steps: int, gadget: Gadget | None = None
) -> DeviceArray:
    """Solves the subgames for `beliefs` [B, 2, H], and returns the averages' plans [2, N, H]."""
    (subgames, payoffs, board), device = last, device_of(beliefs)
    if device.is_host:
        hands, by_player = (board.holdem.hands, board.range), beliefs.swapaxes(0, 1).copy()
        average = _solve(subgames.tree, subgames.roots, payoffs, *hands, by_player, steps, gadget)
    else:
        average = _solve_on(device, last, beliefs, steps)
    ops = range_ops(subgames.tree, device)
    plans = device.zeros((2, *average.shape), np.float32) + 1
    for player in (0, 1):
        ops.regret_match(player, average, average)
        ops.reach(player, average, plans[player])
    return plans[:, 0]


def best_response_values(last: LastRound, beliefs: DeviceArray, plans: DeviceArray) -> DeviceArray:
    """Returns the values [B, 2, H] at the roots of each player's best response to the other."""
    subgames, device, at_roots = last.subgames, device_of(beliefs), []
    ops, to_values = range_ops(subgames.tree, device), _terminal_values(last, device)
    for player in (0, 1):
        walked = plans[1 - player] * beliefs[device.put(subgames.owner), 1 - player]
        to_values(player, walked)
        ops.back_up(player, None, walked[None])
        at_roots.append(walked[device.put(subgames.roots)])
    return device.xp.stack(at_roots, axis=1)


def _terminal_values(last: LastRound, device: Device) -> Callable[[int, DeviceArray], None]:
    """Returns a function that turns the opponent's reach [N, H] into a player's terminal values."""
    (_, payoffs, board), is_end = last, last.subgames.tree.player < 0
    if device.is_host:
        rows = np.flatnonzero(is_end)
        return lambda player, walked: board.write_terminal_values(
            payoffs, rows, rows, player, walked, walked
        )
    can_meet, wins = pair_matrices(board, device)
    kinds = (
        (is_end & ~payoffs.is_showdown, (can_meet, -can_meet)),
        (payoffs.is_showdown, (wins.T,) * 2),
    )
    ends = [
        (device.put(np.flatnonzero(is_kind)), device.put(payoffs.amount[is_kind, None]), by_player)
        for is_kind, by_player in kinds
    ]

    def write(player: int, walked: DeviceArray) -> None:
        for nodes, amounts, matrices in ends:
            walked[nodes] = amounts * (walked[nodes] @ matrices[player])

    return write


def _solve_on(device: Device, last: LastRound, beliefs: DeviceArray, steps: int) -> DeviceArray:
    """Does on a GPU what `_solve` does."""
    subgames, to_values = last.subgames, _terminal_values(last, device)
    ops, roots = range_ops(subgames.tree, device), device.put(subgames.roots)
    shape = 1, len(subgames.state), last.board.num_hands
    regrets, average, walked = device.zeros((3, *shape), np.float32)
    tables = Tables(regrets, average, regrets)
    for step in range(steps):
        player, done = step % 2, step // 2
        walked[0, roots] = beliefs[:, 1 - player]
        ops.play_and_average(1 - player, tables, (done + 1.0) ** _GAMMA, walked)
        to_values(player, walked[0])
        rule = RegretRule(discount(done, ALPHA), KEEP_NEGATIVE, -np.inf, False, 0.0)
        ops.back_up_and_learn(player, tables, rule, walked)
    return average


@kernel
def _solve(
    tree: PublicTree,
    roots: Array,
    payoffs: Payoffs,
    hole_cards: Array,
    hands: Range,
    beliefs: Array,
    steps: int,
    gadget: Gadget | None,
) -> Array:
    """Returns [1, N, H] the weighted sums of the plans. A gadget changes `beliefs` [2, B, H]."""
    (actors, children), ends = tree, np.flatnonzero(tree.player < 0)
    regrets = np.zeros((1, len(actors), beliefs.shape[2]), np.float32)
    average, totals = np.zeros_like(regrets), np.empty(beliefs.shape[2], np.float32)
    walked = np.empty_like(regrets)  # This holds the reach, and then the values.
    for step in range(steps):
        player, done, by_node = step % 2, step // 2, walked[0]
        for subgame, root in enumerate(roots):
            for hand in range(len(totals)):
                by_node[root, hand] = beliefs[1 - player, subgame, hand]
        weight = (done + 1.0) ** _GAMMA
        play_and_average(actors, children, 1 - player, regrets, average, weight, walked, totals)
        write_terminal_values(
            payoffs, hole_cards, ends, ends, player, hands, hands, by_node, by_node
        )
        rule = RegretRule(discount(done, ALPHA), KEEP_NEGATIVE, -np.inf, False, 0.0)
        back_up_and_learn(actors, children, player, regrets, regrets, rule, walked, totals)
        if gadget is not None and player == gadget.opponent:
            update_gadget(gadget, by_node, roots, done, beliefs[player])
    return average

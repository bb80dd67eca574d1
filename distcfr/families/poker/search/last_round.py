"""Solves the last round by discounted CFR. It has no leaves, so it needs no network.

The steps are those of `tabular/public_cfr.py`, with the same kernels. They are joined into one
kernel here because a step takes only microseconds: called from Python, they took up to 2.7 times as
long on two threads.
"""

import numpy as np

from distcfr.base.arrays import Array, kernel
from distcfr.families.poker.public_tree.showdown import Range, write_terminal_values
from distcfr.families.poker.rules.positions import Payoffs
from distcfr.families.poker.search.subgames import RoundSubgame
from distcfr.public_tree.ops import Update
from distcfr.public_tree.ops_numba import NumbaOps, back_up_and_learn, play_and_average
from distcfr.public_tree.tree import PublicTree
from distcfr.tabular.cfr import discount

_ALPHA, _KEEP_NEGATIVE, _GAMMA = 1.5, 0.5, 3.0
"""The exponents of Brown and Sandholm (2019), except for a larger gamma, which suits so few
iterations.
"""


def average_plans(subgame: RoundSubgame, beliefs: Array, steps: int) -> Array:
    """Solves from `beliefs` [2, H] for `steps` steps, and returns the average's plans [2, N, H]."""
    board, ops = subgame.board, NumbaOps(subgame.tree)
    average = _solve(subgame.tree, subgame.payoffs, board.holdem.hands, board.range, beliefs, steps)
    plans = np.ones((2, *average.shape), np.float32)
    for player in (0, 1):
        ops.regret_match(player, average, average)
        ops.reach(player, average, plans[player])
    return plans[:, 0]


def best_response_values(subgame: RoundSubgame, beliefs: Array, plans: Array) -> Array:
    """Returns the values [2, H] at the root of each player's best response to the other's plan.

    Unlike the values of the plans themselves, these are meaningful for every hand.
    """
    terminals, at_root = subgame.terminal_nodes, np.empty_like(beliefs)
    for player in (0, 1):
        values = plans[1 - player] * beliefs[1 - player]
        subgame.write_terminal_values(terminals, terminals, player, values, values)
        NumbaOps(subgame.tree).back_up(player, None, values[None])
        at_root[player] = values[0]
    return at_root


@kernel
def _solve(
    tree: PublicTree, payoffs: Payoffs, hole_cards: Array, hands: Range, beliefs: Array, steps: int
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
        update = Update(discount(done, _ALPHA), _KEEP_NEGATIVE, -np.inf, False, 0.0)
        back_up_and_learn(actors, children, player, regrets, regrets, update, walked, totals)
    return average

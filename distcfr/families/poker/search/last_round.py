"""Solves the last round by discounted CFR. It has no leaves, and so is one call of one kernel."""

import numpy as np

from distcfr.base.arrays import Array, kernel
from distcfr.families.poker.public_tree.showdown import Range, write_terminal_values
from distcfr.families.poker.rules.positions import Payoffs
from distcfr.families.poker.search.subgames import RoundSubgame
from distcfr.public_tree.kernels import back_up_best_values, match_regrets, propagate_reach
from distcfr.public_tree.packed_cfr import Tables, Update, back_up_and_learn, play_and_average
from distcfr.public_tree.packing import legal_children_first
from distcfr.public_tree.tree import NodeRange, PublicTree
from distcfr.tabular.cfr import discount

_ALPHA, _KEEP_NEGATIVE, _GAMMA = 1.5, 0.5, 3.0
"""Brown and Sandholm (2019), but for a steeper average, which suits so few iterations."""


def average_plans(subgame: RoundSubgame, beliefs: Array, steps: int) -> Array:
    """[2, N, H] the realization plans after so many steps, from `beliefs` [2, H]."""
    board, children = subgame.board, legal_children_first(subgame.tree)
    # A node's children are adjacent, so each action's row in the tables can be its child's number.
    packed = PublicTree(subgame.tree.player, children, children[:, 0].copy())
    return _solve(packed, subgame.payoffs, board.holdem.hands, board.range, beliefs, steps)


def best_response_values(subgame: RoundSubgame, beliefs: Array, plans: Array) -> Array:
    """[2, H] at the root. Unlike the plans' own values, they mean something for every hand."""
    terminals, at_root = subgame.terminal_nodes, np.empty_like(beliefs)
    for player in (0, 1):
        values = plans[1 - player] * beliefs[1 - player]
        subgame.write_terminal_values(terminals, terminals, player, values, values)
        back_up_best_values(subgame.tree, subgame.nodes, player, values)
        at_root[player] = values[0]
    return at_root


@kernel
def _solve(
    tree: PublicTree, payoffs: Payoffs, hole_cards: Array, hands: Range, beliefs: Array, steps: int
) -> Array:
    num_nodes, num_hands = len(tree.player), beliefs.shape[1]
    nodes, ends = NodeRange(0, num_nodes, 0), np.flatnonzero(tree.player < 0)
    regrets = np.zeros((num_nodes, 1, num_hands), np.float32)
    tables = Tables(regrets, np.zeros_like(regrets), regrets)
    by_node = np.empty((num_nodes, num_hands), np.float32)  # The reach, and then the values.
    for step in range(steps):
        player, done = step % 2, step // 2
        by_node[0] = beliefs[1 - player]
        play_and_average(tree, nodes, 1 - player, tables, (done + 1.0) ** _GAMMA, by_node)
        write_terminal_values(
            payoffs, hole_cards, ends, ends, player, hands, hands, by_node, by_node
        )
        update = Update(discount(done, _ALPHA), _KEEP_NEGATIVE, -np.inf, False, 0.0)
        back_up_and_learn(tree, nodes, player, tables, update, by_node)
    plans = np.ones((2, num_nodes, num_hands), np.float32)
    for player in range(2):
        match_regrets(tree, nodes, player, tables.average, tables.average, by_node[0])
        propagate_reach(tree, nodes, player, tables.average, plans[player])
    return plans

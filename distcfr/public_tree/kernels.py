"""The steps of CFR on a public tree, for all of a player's hands at once.

Reaches and values are [N, H], with a row for each node and a column for each hand. Strategies,
regrets and other tables by action are [slots, A, H], or as `packing.py` makes them. Each kernel
works in place on a range of nodes, and passes over those at which nobody acts. Below, n·a is the
child of node n by action a.
"""

import numpy as np

from distcfr.base.arrays import Array, inlined_kernel, lean_kernel
from distcfr.public_tree.tree import NodeRange, PublicTree


@inlined_kernel
def _place(table: Array, slot: int, action: int) -> tuple[int, int]:
    """In a packed table [rows, 1, H], each action has a row of its own."""
    is_packed = table.shape[1] == 1
    return (slot + action, 0) if is_packed else (slot, action)


@lean_kernel
def propagate_reach(
    tree: PublicTree, nodes: NodeRange, player: int, strategy: Array, reach: Array
) -> None:
    """Carries the player's reach down from the roots: π(n·a) = π(n) σ(n, a) where they act.

    It also writes the rows of children that lie beyond the range.
    """
    for node in range(nodes.first, nodes.stop):
        if tree.player[node] < 0:
            continue
        for action, child in enumerate(tree.children[node]):
            if child < 0:
                continue
            at_node, at_child = reach[node], reach[child]
            if tree.player[node] == player:
                probability = strategy[_place(strategy, tree.slot[node] - nodes.first_slot, action)]
                for hand in range(len(at_node)):
                    at_child[hand] = at_node[hand] * probability[hand]
            else:
                for hand in range(len(at_node)):
                    at_child[hand] = at_node[hand]


@lean_kernel
def back_up_values(
    tree: PublicTree, nodes: NodeRange, player: int, strategy: Array, values: Array
) -> None:
    """Carries the player's counterfactual values up from the leaves.

    Where they act, v(n) = Σ σ(n, a) v(n·a). Where the opponent does, v(n) = Σ v(n·a), because the
    leaves' values already include the opponent's reach.
    """
    for node in range(nodes.stop - 1, nodes.first - 1, -1):
        if tree.player[node] < 0:
            continue
        at_node = values[node]
        at_node[:] = 0
        for action, child in enumerate(tree.children[node]):
            if child < 0:
                continue
            at_child = values[child]
            if tree.player[node] == player:
                probability = strategy[_place(strategy, tree.slot[node] - nodes.first_slot, action)]
                for hand in range(len(at_node)):
                    at_node[hand] += at_child[hand] * probability[hand]
            else:
                for hand in range(len(at_node)):
                    at_node[hand] += at_child[hand]


@lean_kernel
def back_up_best_values(tree: PublicTree, nodes: NodeRange, player: int, values: Array) -> None:
    """As `back_up_values`, for a best response: v(n) = max v(n·a) where the player acts."""
    for node in range(nodes.stop - 1, nodes.first - 1, -1):
        if tree.player[node] < 0:
            continue
        at_node, chooses = values[node], tree.player[node] == player
        at_node[:] = -np.inf if chooses else 0
        for child in tree.children[node]:
            if child < 0:
                continue
            at_child = values[child]
            for hand in range(len(at_node)):
                best = max(at_node[hand], at_child[hand])
                total = at_node[hand] + at_child[hand]
                at_node[hand] = best if chooses else total


@lean_kernel
def mark_best_actions(
    tree: PublicTree, nodes: NodeRange, player: int, best_values: Array, marks: Array
) -> None:
    """Writes 1 for each action that attains the value of a best response, and 0 for the others."""
    for node in range(nodes.first, nodes.stop):
        if tree.player[node] != player:
            continue
        for action, child in enumerate(tree.children[node]):
            if child < 0:
                continue
            is_best = marks[_place(marks, tree.slot[node] - nodes.first_slot, action)]
            at_node, at_child = best_values[node], best_values[child]
            for hand in range(len(is_best)):
                is_best[hand] = at_child[hand] == at_node[hand]


@lean_kernel
def match_regrets(
    tree: PublicTree, nodes: NodeRange, player: int, regrets: Array, strategy: Array, totals: Array
) -> None:
    """σ(n, a) ∝ max(R(n, a), 0), and uniform where no regret is positive.

    Given sums of realization plans in place of regrets, this is the average strategy. `totals` [H]
    is scratch space, and `strategy` may be `regrets` itself.
    """
    for node in range(nodes.first, nodes.stop):
        if tree.player[node] != player:
            continue
        slot, num_legal = tree.slot[node] - nodes.first_slot, 0
        totals[:] = 0
        for action, child in enumerate(tree.children[node]):
            if child >= 0:
                num_legal += 1
                regret = regrets[_place(regrets, slot, action)]
                for hand in range(len(regret)):
                    totals[hand] += max(regret[hand], np.float32(0))
        uniform = np.float32(1 / num_legal)
        for action, child in enumerate(tree.children[node]):
            if child >= 0:
                place = _place(regrets, slot, action)
                regret, probability = regrets[place], strategy[place]
                for hand in range(len(regret)):
                    share = max(regret[hand], np.float32(0)) / totals[hand]
                    probability[hand] = share if totals[hand] > 0 else uniform


@lean_kernel
def add_regrets(
    tree: PublicTree, nodes: NodeRange, player: int, values: Array, regrets: Array, weight: float
) -> None:
    """R(n, a) += weight × (v(n·a) − v(n)) at the player's decisions."""
    scale = np.float32(weight)
    for node in range(nodes.first, nodes.stop):
        if tree.player[node] != player:
            continue
        for action, child in enumerate(tree.children[node]):
            if child < 0:
                continue
            regret = regrets[_place(regrets, tree.slot[node] - nodes.first_slot, action)]
            at_node, at_child = values[node], values[child]
            for hand in range(len(regret)):
                regret[hand] += scale * (at_child[hand] - at_node[hand])


@lean_kernel
def add_by_action(
    tree: PublicTree, nodes: NodeRange, player: int, by_node: Array, sums: Array, weight: float
) -> None:
    """sums(n, a) += weight × by_node(n·a) at the player's decisions.

    Given the player's own reach, this adds their realization plan to an average strategy. Given
    their values, it gives the values of their actions.
    """
    scale = np.float32(weight)
    for node in range(nodes.first, nodes.stop):
        if tree.player[node] != player:
            continue
        for action, child in enumerate(tree.children[node]):
            if child < 0:
                continue
            total = sums[_place(sums, tree.slot[node] - nodes.first_slot, action)]
            at_child = by_node[child]
            for hand in range(len(total)):
                total[hand] += scale * at_child[hand]

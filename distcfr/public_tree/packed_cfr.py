"""The two halves of a step of CFR on packed tables, each as one pass over a stage.

They do what several of `kernels.py` would do in turn. A strategy is worked out at its node and
never stored, so that a stage's arrays stay in the processor's cache.
"""

from typing import NamedTuple

import numpy as np

from distcfr.base.arrays import Array, inlined_kernel, kernel
from distcfr.public_tree.tree import NodeRange, PublicTree

_NEGLIGIBLE_REGRET = 1e-20
"""A regret that is halved for ever would become a denormal number, and those are slow."""


class Tables(NamedTuple):
    """Both players' in one stage, each [rows, 1, H] as `packing.py` makes them."""

    regrets: Array
    average: Array
    """The weighted sum of the realization plans so far."""
    predicted: Array
    """What regret matching reads: the regrets themselves, unless the rule predicts."""


class Update(NamedTuple):
    """R ← max(keep × R + r, floor), with `keep` by R's sign."""

    keep_positive: float
    keep_negative: float
    floor: float
    predicts: bool
    keep_in_prediction: float
    """The prediction is this times the new R, plus r."""


@kernel
def play_and_average(
    tree: PublicTree, nodes: NodeRange, player: int, tables: Tables, weight: float, reach: Array
) -> None:
    """Carries the player's reach down under regret matching, and adds it to their average.

    A strategy joins the average when the other player learns from it (Burch et al. 2019).
    """
    num_hands, scale = reach.shape[1], np.float32(weight)
    totals = np.empty(num_hands, np.float32)
    for node in range(nodes.first, nodes.stop):
        if tree.player[node] < 0:
            continue
        children = tree.children[node, : _count_legal(tree, node)]
        first_row, at_node = tree.slot[node], reach[node]
        if tree.player[node] != player:
            for child in children:
                at_child = reach[child]
                for hand in range(num_hands):
                    at_child[hand] = at_node[hand]
            continue
        uniform = _add_up_positive(tables.predicted, first_row, len(children), totals)
        for row, child in enumerate(children, first_row):
            regret, total, at_child = tables.predicted[row, 0], tables.average[row, 0], reach[child]
            for hand in range(num_hands):
                mass = at_node[hand] * _probability(regret[hand], totals[hand], uniform)
                at_child[hand] = mass
                total[hand] += scale * mass


@kernel
def back_up_and_learn(
    tree: PublicTree, nodes: NodeRange, player: int, tables: Tables, update: Update, values: Array
) -> None:
    """Carries the player's values up under regret matching, and updates their regrets."""
    num_hands = values.shape[1]
    totals = np.empty(num_hands, np.float32)
    for node in range(nodes.stop - 1, nodes.first - 1, -1):
        if tree.player[node] < 0:
            continue
        children = tree.children[node, : _count_legal(tree, node)]
        first_row, at_node = tree.slot[node], values[node]
        at_node[:] = 0
        if tree.player[node] != player:
            for child in children:
                at_child = values[child]
                for hand in range(num_hands):
                    at_node[hand] += at_child[hand]
            continue
        uniform = _add_up_positive(tables.predicted, first_row, len(children), totals)
        for row, child in enumerate(children, first_row):
            regret, at_child = tables.predicted[row, 0], values[child]
            for hand in range(num_hands):
                at_node[hand] += at_child[hand] * _probability(regret[hand], totals[hand], uniform)
        for row, child in enumerate(children, first_row):
            regret, predicted = tables.regrets[row, 0], tables.predicted[row, 0]
            _learn(update, at_node, values[child], regret, predicted)


@inlined_kernel
def _count_legal(tree: PublicTree, node: int) -> int:
    """A packed tree has those actions first."""
    count = 0
    for child in tree.children[node]:
        count += child >= 0
    return count


@inlined_kernel
def _add_up_positive(regrets: Array, first_row: int, count: int, totals: Array) -> np.float32:
    """Writes `totals` [H], and returns an action's probability under uniform play."""
    totals[:] = 0
    for row in range(first_row, first_row + count):
        regret = regrets[row, 0]
        for hand in range(len(totals)):
            totals[hand] += max(regret[hand], np.float32(0))
    return np.float32(1 / count)


@inlined_kernel
def _probability(regret: np.float32, total: np.float32, uniform: np.float32) -> np.float32:
    share = max(regret, np.float32(0)) / total
    return share if total > 0 else uniform


@inlined_kernel
def _learn(
    update: Update, at_node: Array, at_child: Array, regret: Array, predicted: Array
) -> None:
    positive, negative = np.float32(update.keep_positive), np.float32(update.keep_negative)
    floor, in_prediction = np.float32(update.floor), np.float32(update.keep_in_prediction)
    for hand in range(len(regret)):
        kept = regret[hand] * (positive if regret[hand] > 0 else negative)
        kept = kept if abs(kept) > np.float32(_NEGLIGIBLE_REGRET) else np.float32(0)
        regret[hand] = max(kept + (at_child[hand] - at_node[hand]), floor)
    if update.predicts:
        for hand in range(len(regret)):
            predicted[hand] = in_prediction * regret[hand] + (at_child[hand] - at_node[hand])

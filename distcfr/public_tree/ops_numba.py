"""The range operations on the host, as Numba kernels. `ops.py` says what each one does.

A kernel finishes one board before it starts the next, so that the board stays in the processor's
cache. The two halves of a step of CFR are fused: they work out a strategy at its node, and never
store it. Arrays may stop short of the tree's last node, where whole subtrees are left out.
"""

import functools

import numpy as np

from distcfr.base.arrays import Array, inlined_kernel, kernel, lean_kernel
from distcfr.public_tree.ops import (
    HEDGE_RATE,
    LEAST_EXPONENT,
    LEAST_VARIANCE,
    NEGLIGIBLE_REGRET,
    PADDING,
    Descendants,
    RegretRule,
    Tables,
)
from distcfr.public_tree.tree import PublicTree


class NumbaOps:
    def __init__(self, tree: PublicTree) -> None:
        self._tree = tree

    def reach(self, player: int, strategy: Array, reach: Array) -> None:
        _reach(*self._tree, player, strategy, reach)

    def back_up(self, player: int, strategy: Array | None, values: Array) -> None:
        if strategy is None:
            _back_up_best(*self._tree, player, values)
        else:
            _back_up(*self._tree, player, strategy, values)

    def best_actions(self, player: int, values: Array, strategy: Array) -> None:
        _mark_best_actions(*self._tree, player, values, strategy)
        self.regret_match(player, strategy, strategy)

    def regret_match(self, player: int, regrets: Array, strategy: Array) -> None:
        _regret_match(*self._tree, player, regrets, strategy, _scratch(regrets))

    def hedge(self, player: int, regrets: Array, variances: Array, strategy: Array) -> None:
        _hedge(*self._tree, player, regrets, variances, strategy)

    def add_regrets(self, player: int, values: Array, weight: float, regrets: Array) -> None:
        _add_regrets(*self._tree, player, values, weight, regrets)

    def add_variances(self, player: int, values: Array, strategy: Array, variances: Array) -> None:
        _add_variances(*self._tree, player, values, strategy, variances)

    def play_and_average(self, player: int, tables: Tables, weight: float, reach: Array) -> None:
        predicted, average = tables.predicted, tables.average
        play_and_average(*self._tree, player, predicted, average, weight, reach, _scratch(reach))

    def back_up_and_learn(
        self, player: int, tables: Tables, rule: RegretRule, values: Array
    ) -> None:
        regrets, predicted, totals = tables.regrets, tables.predicted, _scratch(values)
        back_up_and_learn(*self._tree, player, regrets, predicted, rule, values, totals)

    def enter(self, boards: Descendants, before: Array, reach: Array) -> None:
        _enter(self._roots, boards.parents, boards.origins, before, reach)

    def leave(self, boards: Descendants, values: Array, sums: Array) -> None:
        _leave(self._roots, *boards, values, sums)

    def class_means(self, classes: Array, values: Array) -> None:
        _class_means(classes, values)

    @functools.cached_property
    def _roots(self) -> Array:
        return self._tree.roots()


def _scratch(like: Array) -> Array:
    """Returns an array [H] for the sums of the positive regrets at one node."""
    return np.empty(like.shape[2], np.float32)


@lean_kernel
def _reach(actors: Array, children: Array, player: int, strategies: Array, reaches: Array) -> None:
    for board in range(len(reaches)):
        strategy, reach = strategies[board], reaches[board]
        for node in range(len(reach)):
            if actors[node] < 0:
                continue
            for child in children[node]:
                if child < 0:
                    continue
                at_node, at_child = reach[node], reach[child]
                if actors[node] == player:
                    probability = strategy[child]
                    for hand in range(len(at_node)):
                        at_child[hand] = at_node[hand] * probability[hand]
                else:
                    for hand in range(len(at_node)):
                        at_child[hand] = at_node[hand]


@lean_kernel
def _back_up(
    actors: Array, children: Array, player: int, strategies: Array, all_values: Array
) -> None:
    for board in range(len(all_values)):
        strategy, values = strategies[board], all_values[board]
        for node in range(len(values) - 1, -1, -1):
            if actors[node] < 0:
                continue
            at_node = values[node]
            at_node[:] = 0
            for child in children[node]:
                if child < 0:
                    continue
                at_child = values[child]
                if actors[node] == player:
                    probability = strategy[child]
                    for hand in range(len(at_node)):
                        at_node[hand] += at_child[hand] * probability[hand]
                else:
                    for hand in range(len(at_node)):
                        at_node[hand] += at_child[hand]


@lean_kernel
def _back_up_best(actors: Array, children: Array, player: int, all_values: Array) -> None:
    for board in range(len(all_values)):
        values = all_values[board]
        for node in range(len(values) - 1, -1, -1):
            if actors[node] < 0:
                continue
            at_node, chooses = values[node], actors[node] == player
            at_node[:] = -np.inf if chooses else 0
            for child in children[node]:
                if child < 0:
                    continue
                at_child = values[child]
                for hand in range(len(at_node)):
                    best = max(at_node[hand], at_child[hand])
                    total = at_node[hand] + at_child[hand]
                    at_node[hand] = best if chooses else total


@lean_kernel
def _mark_best_actions(
    actors: Array, children: Array, player: int, values: Array, marks: Array
) -> None:
    for board in range(len(values)):
        for node in range(values.shape[1]):
            if actors[node] != player:
                continue
            for child in children[node]:
                if child >= 0:
                    at_node, at_child = values[board, node], values[board, child]
                    is_best = marks[board, child]
                    for hand in range(len(is_best)):
                        is_best[hand] = at_child[hand] == at_node[hand]


@lean_kernel
def _regret_match(
    actors: Array, children: Array, player: int, regrets: Array, strategies: Array, totals: Array
) -> None:
    for board in range(len(regrets)):
        for node in range(regrets.shape[1]):
            if actors[node] != player:
                continue
            uniform = _add_up_positive(regrets[board], children[node], totals)
            for child in children[node]:
                if child >= 0:
                    regret, probability = regrets[board, child], strategies[board, child]
                    for hand in range(len(totals)):
                        probability[hand] = _probability(regret[hand], totals[hand], uniform)


@lean_kernel
def _hedge(
    actors: Array, children: Array, player: int, tables: Array, variances: Array, strategies: Array
) -> None:
    for board in range(len(tables)):
        regrets, strategy = tables[board], strategies[board]
        for node in range(len(regrets)):
            if actors[node] != player:
                continue
            below, variance = children[node], variances[board, node]
            for hand in range(len(variance)):
                rate = np.float32(HEDGE_RATE) / np.sqrt(variance[hand] + np.float32(LEAST_VARIANCE))
                best, total = np.float32(-np.inf), np.float32(0)
                for child in below:
                    if child >= 0:
                        best = max(best, regrets[child, hand])
                for child in below:
                    if child >= 0:
                        exponent = rate * (regrets[child, hand] - best)
                        is_played = exponent > np.float32(LEAST_EXPONENT)
                        strategy[child, hand] = np.exp(exponent) if is_played else np.float32(0)
                        total += strategy[child, hand]
                for child in below:
                    if child >= 0:
                        strategy[child, hand] /= total


@lean_kernel
def _add_regrets(
    actors: Array, children: Array, player: int, all_values: Array, weight: float, tables: Array
) -> None:
    for board in range(len(all_values)):
        values, regrets = all_values[board], tables[board]
        for node in range(len(values)):
            if actors[node] != player:
                continue
            for child in children[node]:
                if child >= 0:
                    regret, at_node, at_child = regrets[child], values[node], values[child]
                    for hand in range(len(regret)):
                        regret[hand] += np.float32(weight) * (at_child[hand] - at_node[hand])


@lean_kernel
def _add_variances(
    actors: Array, children: Array, player: int, all_values: Array, strategies: Array, sums: Array
) -> None:
    for board in range(len(all_values)):
        values, strategy, variances = all_values[board], strategies[board], sums[board]
        for node in range(len(values)):
            if actors[node] != player:
                continue
            for child in children[node]:
                if child >= 0:
                    for hand in range(values.shape[1]):
                        regret = values[child, hand] - values[node, hand]
                        variances[node, hand] += strategy[child, hand] * regret * regret


@lean_kernel
def play_and_average(
    actors: Array,
    children: Array,
    player: int,
    predicted: Array,
    average: Array,
    weight: float,
    reaches: Array,
    totals: Array,
) -> None:
    scale, uniform = np.float32(weight), np.float32(0)
    for board in range(len(reaches)):
        reach = reaches[board]
        for node in range(len(reach)):
            if actors[node] < 0:
                continue
            if actors[node] == player:
                uniform = _add_up_positive(predicted[board], children[node], totals)
            for child in children[node]:
                if child < 0:
                    continue
                at_node, at_child = reach[node], reach[child]
                if actors[node] != player:
                    for hand in range(len(totals)):
                        at_child[hand] = at_node[hand]
                    continue
                regret, plan_sum = predicted[board, child], average[board, child]
                for hand in range(len(totals)):
                    mass = at_node[hand] * _probability(regret[hand], totals[hand], uniform)
                    at_child[hand] = mass
                    plan_sum[hand] += scale * mass


@lean_kernel
def back_up_and_learn(
    actors: Array,
    children: Array,
    player: int,
    regrets: Array,
    predicted: Array,
    rule: RegretRule,
    all_values: Array,
    totals: Array,
) -> None:
    for board in range(len(all_values)):
        values = all_values[board]
        for node in range(len(values) - 1, -1, -1):
            if actors[node] < 0:
                continue
            at_node = values[node]
            at_node[:] = 0
            if actors[node] != player:
                for child in children[node]:
                    if child >= 0:
                        at_child = values[child]
                        for hand in range(len(totals)):
                            at_node[hand] += at_child[hand]
                continue
            uniform = _add_up_positive(predicted[board], children[node], totals)
            for child in children[node]:
                if child >= 0:
                    regret, at_child = predicted[board, child], values[child]
                    for hand in range(len(totals)):
                        probability = _probability(regret[hand], totals[hand], uniform)
                        at_node[hand] += at_child[hand] * probability
            for child in children[node]:
                if child >= 0:
                    regret, prediction = regrets[board, child], predicted[board, child]
                    _learn(rule, at_node, values[child], regret, prediction)


@inlined_kernel
def _add_up_positive(regrets: Array, children: Array, totals: Array) -> np.float32:
    """Writes `totals` [H] for one node, and returns an action's probability under uniform play."""
    totals[:], count = 0, 0
    for child in children:
        if child >= 0:
            regret, count = regrets[child], count + 1
            for hand in range(len(totals)):
                totals[hand] += max(regret[hand], np.float32(0))
    return np.float32(1 / count)


@inlined_kernel
def _probability(regret: np.float32, total: np.float32, uniform: np.float32) -> np.float32:
    share = max(regret, np.float32(0)) / total
    return share if total > 0 else uniform


@inlined_kernel
def _learn(
    rule: RegretRule, at_node: Array, at_child: Array, regret: Array, predicted: Array
) -> None:
    positive, negative = np.float32(rule.keep_positive), np.float32(rule.keep_negative)
    floor, in_prediction = np.float32(rule.floor), np.float32(rule.keep_in_prediction)
    for hand in range(len(regret)):
        kept = regret[hand] * (positive if regret[hand] > 0 else negative)
        kept = kept if abs(kept) > np.float32(NEGLIGIBLE_REGRET) else np.float32(0)
        regret[hand] = max(kept + (at_child[hand] - at_node[hand]), floor)
    if rule.predicts:
        for hand in range(len(regret)):
            predicted[hand] = in_prediction * regret[hand] + (at_child[hand] - at_node[hand])


@lean_kernel
def _enter(roots: Array, parents: Array, origins: Array, before: Array, reach: Array) -> None:
    for board, parent in enumerate(parents):
        for row, root in enumerate(roots):
            earlier, at_root = before[parent, row], reach[board, root]
            for hand, origin in enumerate(origins[board]):
                at_root[hand] = 0 if origin == PADDING else earlier[origin]


@lean_kernel
def _leave(
    roots: Array, parents: Array, origins: Array, weights: Array, values: Array, sums: Array
) -> None:
    for board, parent in enumerate(parents):
        for row, root in enumerate(roots):
            earlier, at_root = sums[parent, row], values[board, root]
            for hand, origin in enumerate(origins[board]):
                if origin != PADDING:
                    earlier[origin] += weights[board] * at_root[hand]


@kernel
def _class_means(classes: Array, values: Array) -> None:
    sizes, totals = np.empty(classes.shape[1]), np.empty(classes.shape[1])
    for board in range(len(classes)):
        sizes[:] = 0
        for number in classes[board]:
            sizes[number] += 1
        for row in range(values.shape[1]):
            totals[:] = 0
            for hand, number in enumerate(classes[board]):
                totals[number] += values[board, row, hand]
            for hand, number in enumerate(classes[board]):
                values[board, row, hand] = totals[number] / sizes[number]

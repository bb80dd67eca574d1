"""Recursive substitute values, from the Neural ReCFR-B paper (Liu, Li and Togelius).

Substitute values stand in for regrets that were never accumulated. Each information set's value is
set so far below its best actions' values that the squared gaps add up to a given threshold.
"""

from typing import NamedTuple

import numpy as np

from distcfr.base.arrays import Array, kernel
from distcfr.games.compiled.sequence_form import SequenceForm
from distcfr.games.compiled.tree import TERMINAL, Nodes, Tree, last_sequences
from distcfr.tabular.values import immediate_values


@kernel
def solve_value(action_values: Array, threshold: float) -> float:
    """Returns the v for which Σ_a max(q_a - v, 0)² = threshold (Eq. 15), or at 0 the largest q.

    An action lies above v if the sum is still below the threshold at its own q. Over those k
    actions, v = mean - sqrt((threshold - Σ (q - mean)²) / k).
    """
    best = action_values.max()
    if threshold <= 0:
        return float(best)
    count, total, squares = 0, 0.0, 0.0
    for q in action_values:
        gap = q - best  # Gaps are from the best, as the threshold can be tiny next to q².
        if gap**2 < threshold:
            at_q = 0.0
            for other in action_values:
                at_q += max(other - q, 0.0) ** 2
            if at_q < threshold:
                count, total, squares = count + 1, total + gap, squares + gap**2
    mean = total / count
    return float(best + mean - np.sqrt(max(threshold - (squares - total * mean), 0.0) / count))


@kernel
def match_substitute_regrets(action_values: Array, value: float, strategy: Array) -> None:
    """Writes probabilities in proportion to max(q - v, 0) (Eq. 17).

    If all of those are 0, the best actions share the probability equally.
    """
    total = 0.0
    for action, q in enumerate(action_values):
        strategy[action] = max(q - value, 0.0)
        total += strategy[action]
    if total <= 0:
        best = action_values.max()
        for action, q in enumerate(action_values):
            strategy[action] = q == best
            total += strategy[action]
    for action in range(len(strategy)):
        strategy[action] /= total


@kernel
def solve_rows(action_values: Array, legal: Array, thresholds: Array) -> tuple[Array, Array]:
    """Returns each row's value [B] and strategy [B, A], from values [B, A] and thresholds [B]."""
    rows, num_actions = legal.shape
    values, strategy = np.empty(rows, np.float32), np.zeros((rows, num_actions), np.float32)
    q, shares = np.empty(num_actions), np.empty(num_actions)
    for row in range(rows):
        count = 0
        for action in range(num_actions):
            q[count] = action_values[row, action]
            count += legal[row, action]
        value = solve_value(q[:count], thresholds[row])
        match_substitute_regrets(q[:count], value, shares[:count])
        values[row] = value
        for action in range(num_actions - 1, -1, -1):
            if legal[row, action]:
                count -= 1
                strategy[row, action] = shares[count]
    return values, strategy


class Substitutes(NamedTuple):
    regrets: Array
    """[S] the substitute regrets, v'(I, a) - v'(I)."""
    strategy: Array
    """[S] the strategy that regret matching gives on those regrets."""
    root_sum: float
    """The sum of both substitute payoffs (Eq. 10). It is at most 0 if regrets are large enough."""


@kernel
def substitutes(form: SequenceForm, plan: Array, thresholds: Array) -> Substitutes:
    """Solves Eqs. 8 and 15 for both players, given realization plans [S] and `thresholds` [I]."""
    values, strategy = np.empty(len(plan)), np.ones(len(plan))
    for player in range(2):
        immediate_values(form, plan, player, values)
    for infoset in range(len(form.parent) - 1, -1, -1):
        first, last = form.first_sequence[infoset], form.first_sequence[infoset + 1]
        value = solve_value(values[first:last], thresholds[infoset])
        match_substitute_regrets(values[first:last], value, strategy[first:last])
        values[form.parent[infoset]] += value
        for sequence in range(first, last):
            values[sequence] -= value
    root_sum = values[0] + values[1]
    values[0] = values[1] = 0.0
    return Substitutes(values, strategy, root_sum)


class RegretBound:
    """Eq. 21's bound on one iteration's squared regrets: opponent_reach(I) · Δ(I)² · |A(I)|."""

    def __init__(self, tree: Tree) -> None:
        nodes, form = tree.nodes, tree.sequences
        last, chance_reach = last_sequences(nodes, form.first_sequence.astype(np.int64))
        decisions = np.flatnonzero(nodes.infoset >= 0)
        self._infosets = nodes.infoset[decisions]
        self._opponent_sequences = last[decisions, 1 - nodes.player[decisions]]
        scale = _payoff_ranges(nodes, tree.num_infosets) ** 2 * tree.legal.sum(axis=1)
        self._coefficients = chance_reach[decisions] * scale[self._infosets]

    def __call__(self, plan: Array) -> Array:
        """Returns each information set's bound [I], for the opponent's plan in `plan` [S]."""
        return np.bincount(self._infosets, self._coefficients * plan.take(self._opponent_sequences))


@kernel
def _payoff_ranges(nodes: Nodes, num_infosets: int) -> Array:
    """Returns Δ [I]: the largest minus the smallest payoff that can follow an information set."""
    low = np.where(nodes.player == TERMINAL, nodes.payoff, np.inf)
    high = np.where(nodes.player == TERMINAL, nodes.payoff, -np.inf)
    lowest, highest = np.full(num_infosets, np.inf), np.full(num_infosets, -np.inf)
    for node in range(len(low) - 1, -1, -1):
        above, infoset = nodes.parent[node], nodes.infoset[node]
        if above >= 0:
            low[above], high[above] = min(low[above], low[node]), max(high[above], high[node])
        if infoset >= 0:
            lowest[infoset] = min(lowest[infoset], low[node])
            highest[infoset] = max(highest[infoset], high[node])
    return np.asarray(highest - lowest)

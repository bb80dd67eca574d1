"""Counterfactual values and best responses. Arrays are [S] unless a comment says otherwise."""

import numpy as np

from distcfr.base.arrays import Array, kernel
from distcfr.games.compiled.sequence_form import SequenceForm, realization_plans


@kernel
def immediate_values(form: SequenceForm, plan: Array, player: int, values: Array) -> None:
    """Writes what each of `player`'s sequences earns from games that end before they act again."""
    values[player] = _row_product(form, plan, np.uint32(player))
    first, last = form.first_infoset[player], form.first_infoset[player + 1]
    for sequence in range(form.first_sequence[first], form.first_sequence[last]):
        values[sequence] = _row_product(form, plan, sequence)


@kernel
def _row_product(form: SequenceForm, plan: Array, sequence: int | np.uint32) -> float:
    total = 0.0
    for entry in range(form.first_entry[sequence], form.first_entry[sequence + 1]):
        total += form.payoff[entry] * plan[form.opponent_sequence[entry]]
    return total


@kernel
def best_response_values(form: SequenceForm, plan: Array, player: int, values: Array) -> float:
    """Writes each sequence's value if `player` plays best after it; returns the best response's."""
    immediate_values(form, plan, player, values)
    first, last = np.int64(form.first_infoset[player]), np.int64(form.first_infoset[player + 1])
    for infoset in range(last - 1, first - 1, -1):
        best = -np.inf
        for sequence in range(form.first_sequence[infoset], form.first_sequence[infoset + 1]):
            best = max(best, values[sequence])
        values[form.parent[infoset]] += best
    return float(values[player])


@kernel
def nash_conv(form: SequenceForm, strategy: Array) -> float:
    """The sum of both best responses' values, which in a zero-sum game is the sum of the gains."""
    plan, values = realization_plans(form, strategy), np.empty(len(strategy))
    return sum([best_response_values(form, plan, player, values) for player in range(2)])

"""Counterfactual values and best responses. Arrays are [S] unless a comment says otherwise."""

import numpy as np

from distcfr.base.arrays import Array, kernel
from distcfr.games.compiled.sequence_form import SequenceForm, SequenceTrie, realization_plans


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
    """Writes each sequence's value if `player` plays best after it, and returns the value of the
    best response.
    """
    immediate_values(form, plan, player, values)
    return back_up_best(form, player, values)


@kernel
def back_up_best(form: SequenceForm | SequenceTrie, player: int, values: Array) -> float:
    """Does what `best_response_values` does, when `values` already holds `immediate_values`."""
    first, last = np.int64(form.first_infoset[player]), np.int64(form.first_infoset[player + 1])
    for infoset in range(last - 1, first - 1, -1):
        best = -np.inf
        for sequence in range(form.first_sequence[infoset], form.first_sequence[infoset + 1]):
            best = max(best, values[sequence])
        values[form.parent[infoset]] += best
    return float(values[player])


@kernel
def share_among_best(form: SequenceForm, values: Array, player: int, strategy: Array) -> None:
    """Writes the player's strategy that plays the best of `values`, and splits ties evenly."""
    for infoset in range(form.first_infoset[player], form.first_infoset[player + 1]):
        first, last = form.first_sequence[infoset], form.first_sequence[infoset + 1]
        best, ties = -np.inf, 0
        for sequence in range(first, last):
            best = max(best, values[sequence])
        for sequence in range(first, last):
            ties += values[sequence] == best
        for sequence in range(first, last):
            strategy[sequence] = (values[sequence] == best) / ties


@kernel
def nash_conv(form: SequenceForm, strategy: Array) -> float:
    """Returns the sum of both best responses' values. In a zero-sum game that is NashConv."""
    plan, values = realization_plans(form, strategy), np.empty(len(strategy))
    return sum([best_response_values(form, plan, player, values) for player in range(2)])


@kernel
def gradient_against_best_responses(form: SequenceForm, strategy: Array) -> Array:
    """Returns the gradient of each player's value against a best response, by their logits.

    It is π(I·a) (v(I·a) − v(I)), where π is the player's own reach. The sum of both players' values
    is minus NashConv.
    """
    plan, values = realization_plans(form, strategy), np.empty(len(strategy))
    best = np.ones(len(strategy))
    for player in range(2):
        best_response_values(form, plan, player, values)
        share_among_best(form, values, player, best)
    responses = realization_plans(form, best)

    for player in range(2):
        immediate_values(form, responses, player, values)
    gradient = np.zeros(len(strategy))
    for infoset in range(len(form.parent) - 1, -1, -1):
        first, last = form.first_sequence[infoset], form.first_sequence[infoset + 1]
        value = 0.0
        for sequence in range(first, last):
            value += strategy[sequence] * values[sequence]
        values[form.parent[infoset]] += value
        for sequence in range(first, last):
            gradient[sequence] = plan[sequence] * (values[sequence] - value)
    return gradient

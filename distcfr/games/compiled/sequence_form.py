"""The sequence form of a tree (von Stengel 1996), on which values are sparse products.

A sequence is an information set with one of its actions. Sequences 0 and 1 are the two players'
empty ones; the rest follow in the order of `table[legal]`.
"""

from typing import NamedTuple

import numpy as np

from distcfr.base.arrays import Array, kernel

EMPTY_SEQUENCES = 2


class SequenceTrie(NamedTuple):
    """A `SequenceForm` without its payoff matrix."""

    first_infoset: Array
    first_sequence: Array
    parent: Array


class SequenceForm(NamedTuple):
    """A game's sequences and its sparse payoff matrix.

    Indices are unsigned, which spares Numba its checks for negative ones.
    """

    first_infoset: Array
    """[3] where each player's information sets begin."""
    first_sequence: Array
    """[I + 1] where each information set's sequences begin."""
    parent: Array
    """[I] the player's sequence that leads to each information set."""
    first_entry: Array
    """[S + 1] where each sequence's row of the payoff matrix begins."""
    opponent_sequence: Array
    """The column of each entry."""
    payoff: Array
    """Each entry's value: the row player's payoff times chance's reach, summed over outcomes."""

    @property
    def size(self) -> int:
        """S, the number of sequences."""
        return int(self.first_sequence[-1])


def to_sequences(table: Array, legal: Array) -> Array:
    """Converts an [I, A] strategy to [S] float64, with 1 for the empty sequences."""
    return np.concatenate([np.ones(EMPTY_SEQUENCES), table[legal]])


def to_table(by_sequence: Array, legal: Array) -> Array:
    """Converts [S] values to an [I, A] table, with 0 for illegal actions."""
    table = np.zeros(legal.shape)
    table[legal] = by_sequence[EMPTY_SEQUENCES:]
    return table


@kernel
def realize(form: SequenceForm, strategy: Array, player: int, plan: Array) -> None:
    """Writes `player`'s realization plan: the product of their probabilities along a sequence."""
    plan[player] = 1.0
    for infoset in range(form.first_infoset[player], form.first_infoset[player + 1]):
        reach = plan[form.parent[infoset]]
        for sequence in range(form.first_sequence[infoset], form.first_sequence[infoset + 1]):
            plan[sequence] = reach * strategy[sequence]


@kernel
def add_plan(form: SequenceForm, plan: Array, player: int, weight: float, total: Array) -> None:
    """Adds `weight` times `player`'s part of `plan` to `total`."""
    total[player] += weight
    first, last = form.first_infoset[player], form.first_infoset[player + 1]
    for sequence in range(form.first_sequence[first], form.first_sequence[last]):
        total[sequence] += weight * plan[sequence]


@kernel
def realization_plans(form: SequenceForm, strategy: Array) -> Array:
    """Returns both players' realization plans as one array [S]."""
    plan = np.empty(len(strategy))
    for player in range(2):
        realize(form, strategy, player, plan)
    return plan


@kernel
def normalise(form: SequenceForm, mass: Array) -> Array:
    """Returns the strategy [S] that is proportional to `mass`, and uniform where that is all 0."""
    strategy = np.ones(len(mass))
    for infoset in range(len(form.parent)):
        first, last = form.first_sequence[infoset], form.first_sequence[infoset + 1]
        total = mass[first:last].sum()
        for sequence in range(first, last):
            strategy[sequence] = mass[sequence] / total if total > 0 else 1 / (last - first)
    return strategy

"""The sequence form of a tree (von Stengel 1996), on which values are sparse products.

A sequence is an information set with one of its actions. Sequences 0 and 1 are the two players'
empty ones; the rest follow in the order of `table[legal]`.
"""

from typing import NamedTuple

import numpy as np

from distcfr.base.arrays import Array, kernel
from distcfr.games.compiled.nodes import Nodes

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


def sequence_form(nodes: Nodes, legal: Array, first_infoset: tuple[int, ...]) -> SequenceForm:
    first_sequence = EMPTY_SEQUENCES + np.concatenate([[0], np.cumsum(legal.sum(axis=1))])
    num_sequences = int(first_sequence[-1])
    last, chance_reach = last_sequences(nodes, first_sequence)

    decisions = np.flatnonzero(nodes.infoset >= 0)
    parent = np.empty(len(legal), np.uint32)
    parent[nodes.infoset[decisions]] = last[decisions, nodes.player[decisions]]

    paying = np.flatnonzero(nodes.payoff)
    weighted = nodes.payoff[paying] * chance_reach[paying]
    rows = np.concatenate([last[paying, 0], last[paying, 1]])
    columns = np.concatenate([last[paying, 1], last[paying, 0]])
    cells, cell_of = np.unique(rows * num_sequences + columns, return_inverse=True)
    payoff = np.bincount(cell_of, np.concatenate([weighted, -weighted]), len(cells))
    first_entry = np.searchsorted(cells, np.arange(num_sequences + 1) * num_sequences)
    return SequenceForm(
        first_infoset=np.array(first_infoset, np.uint32),
        first_sequence=first_sequence.astype(np.uint32),
        parent=parent,
        first_entry=first_entry.astype(np.uint32),
        opponent_sequence=(cells % num_sequences).astype(np.uint32),
        payoff=payoff.astype(np.float64),
    )


@kernel
def last_sequences(nodes: Nodes, first_sequence: Array) -> tuple[Array, Array]:
    """Returns each player's latest sequence [N, 2] and chance's reach [N] at every node."""
    last = np.empty((len(nodes.player), 2), np.int64)
    chance_reach = np.ones(len(nodes.player))
    last[0, 0], last[0, 1] = 0, 1
    for node in range(1, len(nodes.player)):
        above = nodes.parent[node]
        last[node, 0], last[node, 1] = last[above, 0], last[above, 1]
        chance_reach[node] = chance_reach[above] * nodes.probability[node]
        if nodes.player[above] >= 0:
            slot = node - nodes.first_child[above]
            last[node, nodes.player[above]] = first_sequence[nodes.infoset[above]] + slot
    return last, chance_reach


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

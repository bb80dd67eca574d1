"""A tree of what both players see, walked with one number for each private hand.

Reaches and values are [N, H]: a row for each node and a column for each hand. A player's strategy
is [slots, A, H], with a slot for each of their decisions.
"""

from typing import NamedTuple

import numpy as np

from distcfr.base.arrays import Array, lean_kernel


class PublicTree(NamedTuple):
    """One entry for each node. A child comes after its parent."""

    player: Array
    """0, 1, or negative where the game has ended."""
    children: Array
    """[N, A] -1 for an illegal action."""
    slot: Array


class Span(NamedTuple):
    """The nodes that are walked, and the slot with which their strategies begin."""

    first: int
    last: int
    first_slot: int


@lean_kernel
def spread_reach(tree: PublicTree, span: Span, player: int, strategy: Array, reach: Array) -> None:
    """Carries `player`'s reach from the span's roots to all their descendants in or next to it."""
    for node in range(span.first, span.last):
        if tree.player[node] < 0:
            continue
        for action, child in enumerate(tree.children[node]):
            if child < 0:
                continue
            above, below = reach[node], reach[child]
            if tree.player[node] == player:
                shares = strategy[tree.slot[node] - span.first_slot, action]
                for hand in range(len(above)):
                    below[hand] = above[hand] * shares[hand]
            else:
                for hand in range(len(above)):
                    below[hand] = above[hand]


@lean_kernel
def gather_values(
    tree: PublicTree, span: Span, player: int, strategy: Array, values: Array
) -> None:
    """`player`'s counterfactual values at the span's decisions, from those at its leaves."""
    for node in range(span.last - 1, span.first - 1, -1):
        if tree.player[node] < 0:
            continue
        above = values[node]
        above[:] = 0
        for action, child in enumerate(tree.children[node]):
            if child < 0:
                continue
            below = values[child]
            if tree.player[node] == player:
                shares = strategy[tree.slot[node] - span.first_slot, action]
                for hand in range(len(above)):
                    above[hand] += below[hand] * shares[hand]
            else:
                for hand in range(len(above)):
                    above[hand] += below[hand]


@lean_kernel
def gather_best_values(tree: PublicTree, span: Span, player: int, values: Array) -> None:
    """As `gather_values`, for a player who takes the best action with each hand."""
    for node in range(span.last - 1, span.first - 1, -1):
        if tree.player[node] < 0:
            continue
        above, chooses = values[node], tree.player[node] == player
        above[:] = -np.inf if chooses else 0
        for child in tree.children[node]:
            if child >= 0:
                below = values[child]
                for hand in range(len(above)):
                    best, total = max(above[hand], below[hand]), above[hand] + below[hand]
                    above[hand] = best if chooses else total


@lean_kernel
def by_slot(
    tree: PublicTree, span: Span, player: int, table: Array, less_parent: bool, out: Array
) -> None:
    """Writes the rows of `table` that `player`'s actions lead to, in the shape of a strategy.

    Of values, less the parent's, these are the regrets. Of reaches, they are the realization plan.
    """
    for node in range(span.first, span.last):
        if tree.player[node] == player:
            for action, child in enumerate(tree.children[node]):
                if child >= 0:
                    row = out[tree.slot[node] - span.first_slot, action]
                    above, below = table[node], table[child]
                    for hand in range(len(row)):
                        row[hand] = below[hand] - above[hand] if less_parent else below[hand]

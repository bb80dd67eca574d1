"""A player's next strategy [slots, A, H] from their values [N, H] on a public tree."""

import numpy as np

from distcfr.base.arrays import Array, kernel, lean_kernel
from distcfr.games.public_tree import PublicTree, Span


@lean_kernel
def add_regrets(
    tree: PublicTree, span: Span, player: int, weight: float, values: Array, regrets: Array
) -> None:
    for node in range(span.first, span.last):
        if tree.player[node] == player:
            for action, child in enumerate(tree.children[node]):
                if child >= 0:
                    row = regrets[tree.slot[node], action]
                    above, below = values[node], values[child]
                    for hand in range(len(row)):
                        row[hand] += np.float32(weight) * (below[hand] - above[hand])


@lean_kernel
def mark_best(tree: PublicTree, span: Span, player: int, values: Array, marks: Array) -> None:
    """1 for each best action and 0 for the others, given a best response's values."""
    for node in range(span.first, span.last):
        if tree.player[node] == player:
            for action, child in enumerate(tree.children[node]):
                if child >= 0:
                    row, above, below = marks[tree.slot[node], action], values[node], values[child]
                    for hand in range(len(row)):
                        row[hand] = below[hand] == above[hand]


@lean_kernel
def match(
    tree: PublicTree, span: Span, player: int, amounts: Array, strategy: Array, totals: Array
) -> None:
    """In proportion to the positive `amounts`, or else uniform. `totals` [H] is scratch space."""
    for node in range(span.first, span.last):
        if tree.player[node] != player:
            continue
        slot, choices = tree.slot[node], 0
        totals[:] = 0
        for action, child in enumerate(tree.children[node]):
            if child >= 0:
                row, choices = amounts[slot, action], choices + 1
                for hand in range(len(row)):
                    totals[hand] += max(row[hand], np.float32(0))
        even = np.float32(1 / choices)
        for action, child in enumerate(tree.children[node]):
            if child >= 0:
                row, shares = amounts[slot, action], strategy[slot, action]
                for hand in range(len(row)):
                    share = max(row[hand], np.float32(0)) / totals[hand]
                    shares[hand] = share if totals[hand] > 0 else even


@kernel
def add_multiple(weight: float, addend: Array, sums: Array, rows: int) -> None:
    """On the first rows, as one long loop, which is several times as fast as many short ones."""
    source, target = addend[:rows].ravel(), sums[:rows].ravel()
    for place in range(len(source)):
        target[place] += np.float32(weight) * source[place]


@lean_kernel
def put_rows(nodes: Array, rows: Array, table: Array) -> None:
    """At the first of `nodes`. NumPy's indexing is several times as slow for rows this short."""
    for row in range(len(rows)):
        for hand in range(rows.shape[1]):
            table[nodes[row], hand] = rows[row, hand]

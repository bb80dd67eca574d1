"""The chart of starting hands: what a hold'em policy does with each, before the flop."""

import numpy as np
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from distcfr.base.arrays import Array
from distcfr.base.errors import InputError
from distcfr.families.poker.policies.base import HoldemPolicy
from distcfr.families.poker.rules.cards import RANKS
from distcfr.families.poker.rules.holdem import Holdem
from distcfr.families.poker.rules.raising import RAISE
from distcfr.policies.base import SavedPolicy

_ACTIONS = {"Fold": "#8fb8de", "Check or call": "#9ad29a", "Bet or raise": "#f0897a"}
_LETTERS = "fcr"


def has_chart(policy: SavedPolicy) -> bool:
    if not isinstance(policy, HoldemPolicy):
        return False
    rules = policy.holdem.definition
    return rules.hole_cards == 2 and rules.suits > 1 and rules.board_cards[0] == 0


def sequences(holdem: Holdem) -> dict[str, int]:
    """Maps moves to the first round's decisions: c is a call, and r is the smallest raise."""
    betting, moves_to = holdem.betting, {0: ""}
    for node in range(1, betting.first_node[1]):
        parent, action = betting.parent[node], betting.action[node]
        raises = (child for child in betting.tree.children[parent, RAISE:] if child >= 0)
        if parent in moves_to and (action < RAISE or node == min(raises, key=betting.size_of)):
            moves_to[node] = moves_to[parent] + _LETTERS[min(action, RAISE)]
    return {moves: node for node, moves in moves_to.items() if betting.tree.player[node] >= 0}


def chart_strategies(policy: SavedPolicy, moves: str) -> Array:
    """Returns the probabilities [ranks, ranks, 3] of folding, calling and raising.

    Ranks run from the ace down, and suited hands are above the diagonal.
    """
    if not (isinstance(policy, HoldemPolicy) and has_chart(policy)):
        raise InputError(
            "A chart of starting hands needs a policy with backend=holdem, for a game with two "
            f"hole cards and no board at first. This one plays {policy.rules.name}."
        )
    holdem, decisions = policy.holdem, sequences(policy.holdem)
    if moves not in decisions:
        raise InputError(
            f"Nobody acts after '{moves}' in the first round. With c for call and r for raise, the "
            f"sequences are: {', '.join(moves or 'start' for moves in decisions)}."
        )
    ranks = holdem.definition.ranks
    row, column = (ranks - 1 - np.indices((ranks, ranks))).reshape(2, -1)
    seen = holdem.with_board(np.zeros(ranks**2, int), holdem.first_board)
    is_offsuit = row <= column
    seen[:, : holdem.definition.hole_cards] = np.column_stack([4 * row, 4 * column + is_offsuit])
    shares = policy.at(np.full(len(seen), decisions[moves]), seen)
    return np.add.reduceat(shares, range(RAISE + 1), axis=1).reshape(ranks, ranks, -1)


def draw_starting_hands(policy: SavedPolicy, moves: str) -> Figure:
    strategies = chart_strategies(policy, moves)
    ranks, figure = len(strategies), Figure(figsize=(7, 7.6), dpi=100)
    axes = figure.add_axes((0.02, 0.07, 0.96, 0.87))
    rows, columns = np.indices((ranks, ranks)).reshape(2, -1)
    shares = strategies.reshape(ranks**2, -1)
    ends = columns[:, None] + shares.cumsum(axis=1)
    for action, colour in enumerate(_ACTIONS.values()):
        axes.add_collection(
            _bars(rows, ends[:, action] - shares[:, action], ends[:, action], colour)
        )
    names = RANKS[:ranks][::-1]
    for row, column in zip(rows, columns, strict=True):
        kind = "s" if row < column else "o" if row > column else ""
        name = names[min(row, column)] + names[max(row, column)] + kind
        axes.text(column + 0.5, row + 0.5, name, ha="center", va="center", fontsize=10)
    axes.hlines(range(ranks + 1), 0, ranks, color="white", linewidth=1.5)
    axes.vlines(range(ranks + 1), 0, ranks, color="white", linewidth=1.5)
    words = ", ".join("call" if move == "c" else "raise" for move in moves)
    axes.set(xlim=(0, ranks), ylim=(ranks, 0), title=f"After {words}" if moves else "First to act")
    axes.set_axis_off()
    handles = [Patch(color=colour, label=name) for name, colour in _ACTIONS.items()]
    figure.legend(handles=handles, loc="lower center", ncols=3, frameon=False)
    return figure


def _bars(rows: Array, left: Array, right: Array, colour: str) -> PolyCollection:
    """One collection draws far faster than the separate rectangles of `barh`."""
    corners = np.array([(left, rows), (right, rows), (right, rows + 1), (left, rows + 1)])
    return PolyCollection(list(corners.transpose(2, 0, 1)), facecolors=colour, linewidths=0)

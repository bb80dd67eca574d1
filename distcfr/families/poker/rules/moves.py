"""Describes moves in words."""

from collections.abc import Sequence

from distcfr.base.arrays import Array
from distcfr.families.poker.rules.betting import Betting
from distcfr.families.poker.rules.definition import Definition
from distcfr.families.poker.rules.holdem import Holdem
from distcfr.families.poker.rules.raising import CALL, FOLD, chips_text


def move_to(holdem: Holdem, node: int) -> str:
    """Describes the move that leads to this node, such as "call 50" or "raise by 300"."""
    betting = holdem.betting
    before, top_stake = betting.stakes[betting.parent[node]], betting.stakes[node].max()
    return move_in_words(holdem.definition, before, betting.action[node], top_stake)


def move_in_words(
    rules: Definition, before: Sequence[float] | Array, action: int, top_stake: float
) -> str:
    """Describes a move, given both stakes `before` it and the higher stake `top_stake` after it."""
    owed, more = max(before) - min(before), top_stake - max(before)
    if action == FOLD:
        return "fold"
    if action == CALL:
        return f"call {chips_text(owed)}" if owed else "check"
    is_all_in = not rules.is_limit and top_stake == rules.raising.stack
    return f"{'raise by' if owed else 'bet'} {chips_text(more)}" + " all-in" * int(is_all_in)


def line_to(holdem: Holdem, node: int) -> str:
    """Describes all the moves that lead to this node, with a bar between two rounds."""
    betting, line = holdem.betting, ""
    for step in path_to(betting, node):
        ends_round = betting.round[step] > betting.round[betting.parent[step]]
        line += move_to(holdem, step) + (" | " if ends_round else ", ")
    return line.rstrip(", ")


def path_to(betting: Betting, node: int) -> list[int]:
    """Returns the nodes on the path to `node`, with `node` itself and without the root."""
    return [*path_to(betting, int(betting.parent[node])), node] if node else []

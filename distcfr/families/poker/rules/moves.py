"""Moves in words."""

from distcfr.families.poker.rules.betting import Betting
from distcfr.families.poker.rules.holdem import Holdem
from distcfr.families.poker.rules.raising import CALL, FOLD


def move_to(holdem: Holdem, node: int) -> str:
    """The move that leads to this node, such as "call 50" or "raise by 300"."""
    betting, rules = holdem.betting, holdem.definition
    before, level = betting.stakes[betting.parent[node]], betting.stakes[node].max()
    owed, more = before.max() - before.min(), level - before.max()
    if betting.action[node] == FOLD:
        return "fold"
    if betting.action[node] == CALL:
        return f"call {owed:.0f}" if owed else "check"
    is_all_in = not rules.is_limit and level == rules.raising.stack
    return f"{'raise by' if owed else 'bet'} {more:.0f}" + " all-in" * int(is_all_in)


def line_to(holdem: Holdem, node: int) -> str:
    """All the moves that lead to this node, with a bar between two rounds."""
    betting, line = holdem.betting, ""
    for step in path_to(betting, node):
        ends_round = betting.round[step] > betting.round[betting.parent[step]]
        line += move_to(holdem, step) + (" | " if ends_round else ", ")
    return line.rstrip(", ")


def path_to(betting: Betting, node: int) -> list[int]:
    """The nodes on the way to this one, itself included and the first node not."""
    return [*path_to(betting, int(betting.parent[node])), node] if node else []

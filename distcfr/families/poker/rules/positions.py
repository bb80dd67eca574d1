"""A point in the betting, and the moves from it, by the rules of the ACPC server.

In no-limit betting, a called all-in leads straight to a showdown, which belongs to the last round.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from distcfr.base.arrays import Array
from distcfr.families.poker.rules.definition import Definition
from distcfr.families.poker.rules.raising import CALL, FOLD, Wagers

FOLDED, SHOWDOWN = -2, -3
"""The values of `player` at terminal nodes."""


class Position(NamedTuple):
    """A node of a betting tree that is being built. It refers to other nodes by their numbers."""

    round: int
    player: int
    stakes: tuple[float, ...]
    parent: int = 0
    action: int = 0
    raises: int = 0
    last_raise: float = 0
    moves: tuple[int, ...] = ()
    """The actions so far in this round."""
    earlier_moves: tuple[int, ...] = ()
    """The actions of the previous round."""
    root: int = 0
    """The node at which this round began."""
    context: int = 0
    """The node at which the previous round began."""
    earlier_stake: float = 0
    """What each player put in during earlier rounds."""
    would_lead: bool = False
    """In a spot, this is true at the start of a round if seat 0 ended the last with a call."""

    @property
    def top_stake(self) -> float:
        return max(self.stakes)

    @property
    def wagers(self) -> Wagers:
        last_raise, earlier = self.last_raise, self.earlier_stake
        return Wagers(self.round, self.top_stake, last_raise, self.player, earlier, self.would_lead)


class Payoffs(NamedTuple):
    """The payoffs [N] of a tree's nodes. Only the terminal nodes' entries have a meaning."""

    is_showdown: Array
    amount: Array
    """Player 0's payoff after a fold, and the winner's payoff at a showdown."""

    @classmethod
    def of(cls, nodes: Sequence[Position]) -> "Payoffs":
        def amount(node: Position) -> float:
            first_folded = node.player == FOLDED and nodes[node.parent].player == 0
            return -node.stakes[0] if first_folded else node.stakes[1]

        is_showdown = np.array([node.player == SHOWDOWN for node in nodes])
        return cls(is_showdown, np.array([amount(node) for node in nodes], np.float32))


def returns_of(rules: Definition, lower_stake: float, outcome: float) -> list[float]:
    """Returns both seats' payoffs. `outcome` is above 0 if seat 0 has won, and 0 for a tie."""
    rake = float(rules.rake_from(lower_stake))
    won = float(np.sign(outcome)) * (lower_stake - rake / 2)
    return [round(won - rake / 2, 9), round(-won - rake / 2, 9)]


def first_position(rules: Definition) -> Position:
    return Position(0, rules.first_players[0], rules.blinds)


def children_of(rules: Definition, node: Position, number: int) -> list[Position]:
    """Returns the position after each action on the menu. `number` is the number of `node`."""
    if node.player < 0:
        return []
    faces_bet = node.stakes[node.player] < node.top_stake
    children = [after_fold(node, number)] if faces_bet else []
    children.append(after_call(rules, node, number))
    if may_raise(rules, node):
        stakes = rules.raising.stakes_by_action(node.wagers)
        children += [after_move(node, number, action, stake) for action, stake in stakes.items()]
    return children


def may_raise(rules: Definition, node: Position) -> bool:
    return node.raises < rules.most_raises[node.round] and node.top_stake < rules.raising.stack


def after_move(node: Position, number: int, action: int, stake: float) -> Position:
    """Returns the position after the acting player has brought their stake to `stake`."""
    stakes = (node.stakes[0], stake) if node.player else (stake, node.stakes[1])
    moved = node._replace(parent=number, action=action, moves=(*node.moves, action))
    if stake > node.top_stake:
        moved = moved._replace(raises=node.raises + 1, last_raise=stake - node.top_stake)
    return moved._replace(player=1 - node.player, stakes=stakes, would_lead=False)


def after_fold(node: Position, number: int) -> Position:
    return after_move(node, number, FOLD, node.stakes[node.player])._replace(player=FOLDED)


def after_call(rules: Definition, node: Position, number: int) -> Position:
    called = after_move(node, number, CALL, node.top_stake)
    return _after_the_round(rules, called) if node.moves else called


def _after_the_round(rules: Definition, called: Position) -> Position:
    is_all_in = not rules.is_limit and called.top_stake == rules.raising.stack
    if is_all_in or called.round + 1 == rules.rounds:
        return called._replace(round=rules.rounds - 1, player=SHOWDOWN)
    first = rules.first_players[called.round + 1]
    begun = Position(called.round + 1, first, called.stakes, called.parent, called.action)
    # The call has passed the turn to the other player, who made any last raise.
    would_lead = rules.spot is not None and called.raises > 0 and called.player != first
    begun = begun._replace(earlier_stake=called.top_stake, would_lead=would_lead)
    return begun._replace(earlier_moves=called.moves, context=called.root)

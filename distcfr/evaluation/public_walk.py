"""Exact values in hold'em with one deal of board cards, by a walk over every distinct board."""

from typing import NamedTuple

import numpy as np

from distcfr.base.arrays import Array
from distcfr.base.threads import Spread
from distcfr.games.holdem.ranges import Range, full_range, score
from distcfr.games.holdem.walks import FirstRound
from distcfr.games.public_tree import gather_best_values, gather_values, spread_reach
from distcfr.policies.holdem.base import HoldemPolicy

_BOARDS_AT_ONCE = 40


class _Contest(NamedTuple):
    """Someone in each seat in turn against `opponent`."""

    opponent: HoldemPolicy
    policy: HoldemPolicy | None
    """None for a best response."""
    first: FirstRound
    reach: Array
    """[2, N, H] the opponent's, up to the second round's roots, by the seat that they face."""

    def play_round(
        self, round_: int, seat: int, board: Array, hands: Range, reach: Array, values: Array
    ) -> None:
        """Completes a round's `values`, given the reach at its roots and the values after it."""
        holdem, block = self.opponent.holdem, np.array([round_])
        tree, span = holdem.betting.tree, holdem.betting.span(round_, round_)
        spread_reach(
            tree, span, 1 - seat, self.opponent.across(block, 1 - seat, board, hands.hands), reach
        )
        score(holdem.betting, holdem.hands, span, seat, hands, hands, reach, values)
        if self.policy is None:
            gather_best_values(tree, span, seat, values)
        else:
            gather_values(
                tree, span, seat, self.policy.across(block, seat, board, hands.hands), values
            )


def seat_values(opponent: HoldemPolicy, policy: HoldemPolicy | None, spread: Spread) -> Array:
    """[2] what `policy`, or else a best response, wins from `opponent` in each seat."""
    holdem = opponent.holdem
    betting, first, no_board = holdem.betting, FirstRound.of(holdem), holdem.deck.cards[:0]
    reach, values = np.ones((2, 2, len(betting.parent), len(holdem.hands)))
    contest = _Contest(opponent, policy, first, reach)
    if len(first.roots):
        for seat in (0, 1):  # Only for the reach: the values are not known yet.
            contest.play_round(0, seat, no_board, first.everyone, reach[seat], values[seat])
        boards = np.arange(len(holdem.boards[0]))
        parts = np.array_split(boards, -(-len(boards) // _BOARDS_AT_ONCE))
        for seat, sums in enumerate(np.sum(spread(_second_round, contest, parts), axis=0)):
            values[seat, first.roots] = first.expectation(holdem, sums)
    for seat in (0, 1):
        contest.play_round(0, seat, no_board, first.everyone, reach[seat], values[seat])
    return np.asarray(values[:, 0].sum(axis=1) / first.pairs)


def _second_round(contest: _Contest, numbers: Array) -> Array:
    """[2, roots, H] the values on these boards, added up."""
    holdem, first = contest.opponent.holdem, contest.first
    sums = np.zeros((2, len(first.roots), len(holdem.hands)))
    for board, count in zip(*(column[numbers] for column in holdem.boards), strict=True):
        hands = full_range(holdem, board)
        columns = first.column_of[hands.hands]
        reach, values = np.empty((2, len(holdem.betting.parent), len(columns)))
        for seat in (0, 1):
            reach[first.roots] = contest.reach[seat, first.roots][:, columns]
            contest.play_round(1, seat, board, hands, reach, values)
            sums[seat][:, columns] += count * values[first.roots]
    return sums

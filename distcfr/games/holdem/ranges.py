"""What every hand of one range wins from another, at all the ends of a betting tree at once."""

from typing import NamedTuple

import numpy as np

from distcfr.base.arrays import Array, kernel, lean_kernel
from distcfr.games.holdem.betting import SHOWDOWN, Betting
from distcfr.games.holdem.cards import NO_CARD, hand_value, mask_of
from distcfr.games.holdem.game import Holdem
from distcfr.games.public_tree import Span


class Range(NamedTuple):
    """[H] hands from the weakest to the strongest on some board."""

    hands: Array
    """Their numbers."""
    values: Array

    def take(self, columns: Array) -> "Range":
        return Range(self.hands[columns], self.values[columns])


def full_range(holdem: Holdem, board: Array) -> Range:
    hands = holdem.hands_beside(board)
    values = hand_values(holdem.hands[hands], board)
    # One sort of both together is several times as fast as a stable argsort.
    ordered = np.sort(values.astype(np.int64) << 16 | hands)
    return Range(ordered & 65_535, ordered >> 16)


@kernel
def hand_values(hole_cards: Array, board: Array) -> Array:
    shown, values = mask_of(board), np.empty(len(hole_cards), np.int32)
    for hand, cards in enumerate(hole_cards):
        values[hand] = hand_value(shown | mask_of(cards))
    return values


@kernel
def score(
    betting: Betting,
    hole_cards: Array,
    span: Span,
    player: int,
    mine: Range,
    theirs: Range,
    reach: Array,
    values: Array,
) -> None:
    """Writes `values` at the span's ends: the payoffs against `theirs`, by their `reach`."""
    ends = span.first + np.flatnonzero(betting.tree.player[span.first : span.last] < 0)
    score_ends(betting, hole_cards, ends, ends, player, mine, theirs, reach, values)


@kernel
def score_ends(
    betting: Betting,
    hole_cards: Array,
    ends: Array,
    rows: Array,
    player: int,
    mine: Range,
    theirs: Range,
    reach: Array,
    values: Array,
) -> None:
    """`score` for the betting nodes `ends`, whose reach and values are in `rows`.

    One sweep from weak to strong keeps the reach so far, in all and for each card. Taking away
    that of a hand's own cards leaves the hands that it can meet (Johanson et al. 2011).
    """
    by_hand = np.zeros((len(theirs.hands) + 1, len(ends)), reach.dtype)
    for end, node in enumerate(rows):
        for hand in range(len(theirs.hands)):
            by_hand[hand, end] = reach[node, hand]
    # The opponent's copy of a pair of cards is taken away twice, and has to be put back once.
    twin = np.full(len(hole_cards), len(theirs.hands))
    if hole_cards.shape[1] == 2:
        twin[theirs.hands] = np.arange(len(theirs.hands))
    sums = np.zeros((NO_CARD + 2, len(ends)), reach.dtype)
    edges = np.zeros((len(mine.hands), len(ends)), reach.dtype)
    added = first = 0
    while first < len(mine.hands):
        value, last = mine.values[first], first
        while last < len(mine.hands) and mine.values[last] == value:
            last += 1
        for with_ties in range(2):  # Wins - losses = weaker + (weaker or equal) - all.
            added = _add_until(hole_cards, theirs, by_hand, added, value + with_ties, sums)
            for hand in range(first, last):
                again = twin[mine.hands[hand]] if with_ties else len(theirs.hands)
                _add_met(hole_cards[mine.hands[hand]], sums, by_hand[again], edges[hand])
        first = last
    _add_until(hole_cards, theirs, by_hand, added, 2**31, sums)
    shown = (betting.tree.player[ends] == SHOWDOWN).astype(reach.dtype)
    stakes = betting.payoff[ends].astype(reach.dtype)
    of_edge, of_all = stakes * shown, (stakes * ((1 - shown) * (1 - 2 * player) - shown))
    met, of_all = np.empty(len(ends), reach.dtype), of_all.astype(reach.dtype)
    for hand, number in enumerate(mine.hands):
        met[:] = 0
        _add_met(hole_cards[number], sums, by_hand[twin[number]], met)
        row = edges[hand]
        for end in range(len(ends)):
            row[end] = row[end] * of_edge[end] + met[end] * of_all[end]
    for end, node in enumerate(rows):
        for hand in range(len(mine.hands)):
            values[node, hand] = edges[hand, end]


@lean_kernel
def _add_until(
    hole_cards: Array, theirs: Range, by_hand: Array, added: int, value: int, sums: Array
) -> int:
    """Adds the hands below `value` to their cards' rows of `sums`, and to its last row."""
    while added < len(theirs.hands) and theirs.values[added] < value:
        row, cards = by_hand[added], hole_cards[theirs.hands[added]]
        for position in range(len(cards) + 1):
            total = sums[np.int64(cards[position]) if position < len(cards) else NO_CARD + 1]
            for end in range(len(row)):
                total[end] += row[end]
        added += 1
    return added


@lean_kernel
def _add_met(cards: Array, sums: Array, twin: Array, out: Array) -> None:
    total, first = sums[NO_CARD + 1], sums[cards[0]]
    second = sums[np.int64(cards[1]) if len(cards) > 1 else NO_CARD]
    for end in range(len(out)):
        out[end] += total[end] - first[end] - second[end] + twin[end]

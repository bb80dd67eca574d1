"""What every hand of one range wins from another, at many terminal nodes at once.

Comparing all pairs of hands would take H² steps. One sweep from the weakest hand to the strongest
takes H: it keeps the opponent's reach so far, in total and for each card. Taking a hand's own two
cards away from that total leaves the hands that it can meet (Johanson et al. 2011).
"""

from typing import NamedTuple

import numpy as np

from distcfr.base.arrays import Array, kernel, lean_kernel
from distcfr.families.poker.rules.betting import SHOWDOWN, Betting
from distcfr.families.poker.rules.cards import NO_CARD, hand_value, mask_of
from distcfr.families.poker.rules.holdem import Holdem

_ALL_CARDS = NO_CARD + 1
"""The row of the total, after one for each card and a row of zeros for NO_CARD."""
_ABOVE_ALL_VALUES = 2**31


class Range(NamedTuple):
    """Hands in order from the weakest to the strongest on some board."""

    hands: Array
    """[H] their numbers in `Holdem.hands`."""
    values: Array
    """[H] their `hand_value` on that board."""

    def take(self, columns: Array) -> "Range":
        return Range(self.hands[columns], self.values[columns])


def full_range(holdem: Holdem, board: Array) -> Range:
    """All hands that the board leaves possible."""
    hands = holdem.hands_beside(board)
    values = hand_values(holdem.hands[hands], board)
    # One sort of both together is several times as fast as a stable argsort.
    ordered = np.sort(values.astype(np.int64) << 16 | hands)
    return Range(ordered & 65_535, ordered >> 16)


@kernel
def hand_values(hole_cards: Array, board: Array) -> Array:
    board_mask, values = mask_of(board), np.empty(len(hole_cards), np.int32)
    for hand, cards in enumerate(hole_cards):
        values[hand] = hand_value(board_mask | mask_of(cards))
    return values


@kernel
def write_terminal_values(
    betting: Betting,
    hole_cards: Array,
    terminals: Array,
    rows: Array,
    player: int,
    own: Range,
    opponent: Range,
    reach: Array,
    values: Array,
) -> None:
    """As `Stage.write_terminal_values`, where the two players may have different hands."""
    # The terminals are the inner axis here, so that one sweep serves them all and vectorizes.
    # The last row of `reach_by_hand` stays 0.
    no_hand, count = len(opponent.hands), len(terminals)
    reach_by_hand = np.zeros((no_hand + 1, count), reach.dtype)
    for terminal, row in enumerate(rows):
        for hand in range(no_hand):
            reach_by_hand[hand, terminal] = reach[row, hand]
    # The opponent's hand of the same two cards is taken away twice, and must be put back once.
    same_hand = np.full(len(hole_cards), no_hand)
    if hole_cards.shape[1] == 2:
        same_hand[opponent.hands] = np.arange(no_hand)

    # Wins − losses = weaker + (weaker or equal) − all. The sweep adds up the first two terms.
    card_sums = np.zeros((_ALL_CARDS + 1, count), reach.dtype)
    results = np.zeros((len(own.hands), count), reach.dtype)
    swept = first = 0
    while first < len(own.hands):
        value, last = own.values[first], first
        while last < len(own.hands) and own.values[last] == value:
            last += 1
        for with_ties in range(2):
            swept = _sweep(hole_cards, opponent, reach_by_hand, swept, value + with_ties, card_sums)
            for hand in range(first, last):
                number = own.hands[hand]
                put_back = reach_by_hand[same_hand[number] if with_ties else no_hand]
                _add_unblocked(hole_cards[number], card_sums, put_back, results[hand])
        first = last
    _sweep(hole_cards, opponent, reach_by_hand, swept, _ABOVE_ALL_VALUES, card_sums)

    # A fold pays the same against all hands that can be met.
    is_showdown = betting.tree.player[terminals] == SHOWDOWN
    payoff = betting.payoff[terminals]
    per_result = (payoff * is_showdown).astype(reach.dtype)
    per_hand_met = (payoff * np.where(is_showdown, -1, 1 - 2 * player)).astype(reach.dtype)
    met = np.empty(count, reach.dtype)
    for hand, number in enumerate(own.hands):
        met[:] = 0
        _add_unblocked(hole_cards[number], card_sums, reach_by_hand[same_hand[number]], met)
        result = results[hand]
        for terminal in range(count):
            result[terminal] = (
                result[terminal] * per_result[terminal] + met[terminal] * per_hand_met[terminal]
            )
    for terminal, row in enumerate(rows):
        for hand in range(len(own.hands)):
            values[row, hand] = results[hand, terminal]


@lean_kernel
def _sweep(
    hole_cards: Array,
    opponent: Range,
    reach_by_hand: Array,
    swept: int,
    value: int,
    card_sums: Array,
) -> int:
    """Adds the hands from number `swept` on that are below `value`. Returns where it stopped."""
    while swept < len(opponent.hands) and opponent.values[swept] < value:
        reach, cards = reach_by_hand[swept], hole_cards[opponent.hands[swept]]
        for position in range(len(cards) + 1):
            sums = card_sums[np.int64(cards[position]) if position < len(cards) else _ALL_CARDS]
            for terminal in range(len(reach)):
                sums[terminal] += reach[terminal]
        swept += 1
    return swept


@lean_kernel
def _add_unblocked(cards: Array, card_sums: Array, put_back: Array, out: Array) -> None:
    """Adds the reach so far of the hands that have none of these cards."""
    total, with_first = card_sums[_ALL_CARDS], card_sums[cards[0]]
    with_second = card_sums[np.int64(cards[1]) if len(cards) > 1 else NO_CARD]
    for terminal in range(len(out)):
        out[terminal] += (
            total[terminal] - with_first[terminal] - with_second[terminal] + put_back[terminal]
        )

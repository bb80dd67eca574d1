"""What every hand of one range wins from another, at many terminal nodes at once.

Comparing all pairs of hands would take H² steps. One sweep from the weakest hand to the strongest
takes H: it keeps the opponent's reach so far, in total and for each card. Subtracting the sums of a
hand's own two cards from the total leaves the hands that it does not block (Johanson et al. 2011).

A sweep is serial in the hands, so it serves 16 terminal nodes at once, each in a lane of a vector.
"""

from typing import NamedTuple

import numpy as np

from distcfr.base.arrays import Array, inlined_kernel, kernel, lean_kernel
from distcfr.base.lanes import LANES, Lanes, lanes_to_rows, load, rows_to_lanes, store
from distcfr.families.poker.rules.cards import NO_CARD, hand_value, mask_of
from distcfr.families.poker.rules.holdem import Holdem
from distcfr.families.poker.rules.positions import Payoffs

_UNREAD, _UNWRITTEN = NO_CARD, NO_CARD + 1
"""Two spare rows of the cards' sums, which stand in for the second card of one-card hands."""
CARD_ROWS = _UNWRITTEN + 1


class Range(NamedTuple):
    """Hands in order from the weakest to the strongest on a board, or [B, H] on each of many."""

    hands: Array
    """[H] the hands' numbers in `Holdem.hands`."""
    values: Array
    """[H] each hand's `hand_value` on the board."""
    priors: Array
    """[H] float32: a player's reach with each hand at the first node."""


def full_range(holdem: Holdem, board: Array) -> Range:
    """Returns the range of all hands that the board does not block."""
    hands = holdem.hands_beside(board)
    values = hand_values(holdem.hands[hands], board)
    # Sorting values and hands packed together is several times as fast as a stable argsort.
    ordered = np.sort(values.astype(np.int64) << 16 | hands)
    return Range(ordered & 65_535, ordered >> 16, np.ones(len(hands), np.float32))


@kernel
def hand_values(hole_cards: Array, board: Array) -> Array:
    board_mask, values = mask_of(board), np.empty(len(hole_cards), np.int32)
    for hand, cards in enumerate(hole_cards):
        values[hand] = hand_value(board_mask | mask_of(cards))
    return values


class Sides(NamedTuple):
    """The hands of the player and of the opponent, as a sweep reads them."""

    own_cards: Array
    """[H, 2] the cards of each of the player's hands."""
    own_values: Array
    opponent_cards: Array
    opponent_values: Array
    same_hand: Array
    """[H] the position of the opponent's hand with the same two cards, or one past their last."""


class Workspace(NamedTuple):
    """A sweep's arrays. Each is [rows, LANES], with a lane for each terminal node."""

    reach: Array
    """The opponent's reach, with a row for each of their hands and then a row of zeros."""
    card_sums: Array
    values: Array
    """The result, with a row for each of the player's hands."""
    payoffs: Array
    """Two rows: the payoff against any unblocked hand, and what a tie adds (a win, twice that)."""


@kernel
def write_terminal_values(
    payoffs: Payoffs,
    hole_cards: Array,
    terminals: Array,
    rows: Array,
    player: int,
    own: Range,
    opponent: Range,
    reach: Array,
    values: Array,
) -> None:
    """Implements `SearchStage.write_terminal_values`, even for ranges of different hands."""
    sides, dtype = sides_of(hole_cards, own, opponent), reach.dtype
    space = Workspace(
        np.zeros((len(opponent.hands) + 1, LANES), dtype),
        np.zeros((CARD_ROWS, LANES), dtype),
        np.zeros((len(own.hands), LANES), dtype),
        np.zeros((2, LANES), dtype),
    )
    for first in range(0, len(terminals), LANES):
        # Lanes that are left over repeat the last node.
        batch = np.minimum(first + np.arange(LANES), len(terminals) - 1)
        for lane, node in enumerate(terminals[batch]):
            # Wins − losses = weaker + (weaker or equal) − all. A fold pays the same against all.
            is_showdown, amount = payoffs.is_showdown[node], payoffs.amount[node]
            space.payoffs[0, lane] = -amount if is_showdown or player == 1 else amount
            space.payoffs[1, lane] = amount * is_showdown
        rows_to_lanes(reach, rows[batch], space.reach)
        sweep(sides, space)
        lanes_to_rows(space.values, rows[batch], values)


@kernel
def sides_of(hole_cards: Array, own: Range, opponent: Range) -> Sides:
    same_hand = np.full(len(hole_cards), len(opponent.hands))
    if hole_cards.shape[1] == 2:
        same_hand[opponent.hands] = np.arange(len(opponent.hands))
    own_cards = _two_cards(hole_cards, own.hands, _UNWRITTEN)
    opponent_cards = _two_cards(hole_cards, opponent.hands, _UNREAD)
    return Sides(own_cards, own.values, opponent_cards, opponent.values, same_hand[own.hands])


@kernel
def _two_cards(hole_cards: Array, hands: Array, otherwise: int) -> Array:
    cards = np.full((len(hands), 2), otherwise, np.uint8)
    for row, hand in enumerate(hands):
        for position in range(hole_cards.shape[1]):
            cards[row, position] = hole_cards[hand, position]
    return cards


@lean_kernel
def sweep(sides: Sides, space: Workspace) -> None:
    """Writes each hand's value in one pass from the weakest hand to the strongest.

    Each of the opponent's hands is added to the sums three times: at the start, when the player's
    hand first ties or beats it, and when the player's hand first beats it.
    """
    reach, sums = space.reach, space.card_sums
    cards, theirs = sides.opponent_cards, sides.opponent_values
    per_hand, per_half_win = load(space.payoffs, 0), load(space.payoffs, 1)
    sums[:] = 0
    total = load(sums, _UNWRITTEN)
    for other in range(len(theirs)):
        total = total + _added(sums, cards, other, load(reach, other) * per_hand)
    # If all the nodes are folds, nothing more is added.
    tied = beaten = 0 if space.payoffs[1].any() else len(theirs)
    for hand, value in enumerate(sides.own_values):
        while tied < len(theirs) and theirs[tied] <= value:
            total = total + _added(sums, cards, tied, load(reach, tied) * per_half_win)
            tied += 1
        while beaten < tied and theirs[beaten] < value:
            total = total + _added(sums, cards, beaten, load(reach, beaten) * per_half_win)
            beaten += 1
        blocked = load(sums, sides.own_cards[hand, 0]) + load(sums, sides.own_cards[hand, 1])
        # The opponent's hand of the same two cards is taken away twice, and must be put back once.
        put_back = load(reach, sides.same_hand[hand]) * (per_hand + per_half_win)
        store(space.values, hand, total - blocked + put_back)


@inlined_kernel
def _added(card_sums: Array, cards: Array, hand: int, amount: Lanes) -> Lanes:
    """Adds `amount` to the sums of both of the hand's cards, and returns it."""
    for card in (cards[hand, 0], cards[hand, 1]):
        store(card_sums, card, load(card_sums, card) + amount)
    return amount

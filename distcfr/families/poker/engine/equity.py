"""Equity: how often a hand wins if nobody bets again, with ties as half.

A *showdown value* is the same on the scale from −1 to 1: P(win) − P(lose).
"""

import functools

import numpy as np

from distcfr.base.arrays import Array, kernel
from distcfr.base.keys import number_keys
from distcfr.base.seeding import stream
from distcfr.families.poker.engine.dealing import cards_left, draw_cards
from distcfr.families.poker.rules.cards import hand_value, mask_of, masks_of, showdown
from distcfr.families.poker.rules.holdem import Holdem
from distcfr.families.poker.rules.keys import FIRST_CARD, make_keys

_DEALS = 2000
"""The number of deals sampled where cards are to come. The standard error is then about 0.01."""
_DEALS_BEFORE_THE_BOARD = 100_000


def equities(holdem: Holdem, seen: Array) -> Array:
    """Returns the equities [B] against a random hand, given hole cards and then a board [B, n].

    Where cards are to come, the sample is fixed. So the same cards always get the same result, and
    so do cards that differ only in their suits.
    """
    hole, known = holdem.definition.hole_cards, seen.shape[1]
    if known == holdem.deck.ends[-1]:
        return against_groups(holdem.hands, np.array([0, len(holdem.hands)]), seen).ravel()
    deck = holdem.deck._replace(ends=np.array([hole, known]))
    copy_of, keys = number_keys(make_keys(deck, np.zeros(len(seen)), seen, with_strength=False))
    distinct = np.ascontiguousarray(keys[:, FIRST_CARD : FIRST_CARD + known])
    if known == hole:
        return np.take([_before_the_board(holdem, *cards) for cards in distinct.tolist()], copy_of)
    draws = _fixed_draws(_DEALS, holdem.deck.ends[-1] - known + hole)
    return _sampled(deck.cards, hole, distinct, draws).take(copy_of)


@functools.lru_cache(maxsize=2048)
def _before_the_board(holdem: Holdem, *cards: int) -> float:
    draws = _fixed_draws(_DEALS_BEFORE_THE_BOARD, holdem.deck.ends[-1])
    return float(_sampled(holdem.deck.cards, len(cards), np.array([cards], np.uint8), draws)[0])


@functools.lru_cache(maxsize=8)
def _fixed_draws(deals: int, cards: int) -> Array:
    return stream(0, "equity").random((deals, cards))


@kernel
def _sampled(deck: Array, hole: int, seen: Array, draws: Array) -> Array:
    """Each row of `draws` deals the opponent's hole cards, and then a run-out."""
    shares = np.empty(len(seen))
    for row, cards in enumerate(seen):
        own, board, total = mask_of(cards[:hole]), mask_of(cards[hole:]), 0
        left = cards_left(deck, own | board)
        theirs, run_out = left[:hole], left[hole : draws.shape[1]]
        for deal in range(len(draws)):
            draw_cards(left, draws[deal])
            full_board = board | mask_of(run_out)
            total += showdown(own | full_board, mask_of(theirs) | full_board)
        shares[row] = (1 + total / len(draws)) / 2
    return shares


@kernel
def against_groups(hands: Array, group_starts: Array, seen: Array) -> Array:
    """Returns the equities [B, groups] against groups of `hands`, as if no card were to come.

    `seen` [B, n] has hole cards and then a board. Rows of one board share work if they are
    adjacent. The equity is 0.5 against a group of which the row blocks every hand.
    """
    hole, all_masks, valued_board = hands.shape[1], masks_of(hands), -1
    all_values = np.empty(len(hands), np.int32)
    shares = np.empty((len(seen), len(group_starts) - 1))
    for row, cards in enumerate(seen):
        board, known = mask_of(cards[hole:]), mask_of(cards)
        if board != valued_board:
            for hand, mask in enumerate(all_masks):
                all_values[hand] = hand_value(mask | board)
        valued_board, value = board, np.int32(hand_value(known))
        for group in range(shares.shape[1]):
            start, stop = group_starts[group], group_starts[group + 1]
            masks, values = all_masks[start:stop], all_values[start:stop]
            halves_won = unblocked = 0
            for hand in range(len(masks)):
                is_free = masks[hand] & known == 0
                halves_won += (is_free & (values[hand] < value)) + (
                    is_free & (values[hand] <= value)
                )
                unblocked += is_free
            shares[row, group] = halves_won / (2 * unblocked) if unblocked else 0.5
    return shares


@kernel
def showdown_values(own: Array, others: Array, boards: Array) -> Array:
    """Returns the showdown values [K, H] of each `own` hand against each other. All are masks.

    Each is the mean over those of the complete `boards` that share no card with the two hands. It
    is 0 for two hands that share a card.
    """
    their_values = np.empty((len(boards), len(others)), np.int32)
    for row, board in enumerate(boards):
        for column, other in enumerate(others):
            their_values[row, column] = -1 if other & board else hand_value(board | other)
    means = np.empty((len(own), len(others)))
    for number, hand in enumerate(own):
        totals, counts = np.zeros(len(others), np.int32), np.zeros(len(others), np.int32)
        for row, board in enumerate(boards):
            if not hand & board:
                value, theirs = np.int32(hand_value(board | hand)), their_values[row]
                for column in range(len(others)):
                    is_free = theirs[column] >= 0
                    totals[column] += is_free & (value > theirs[column])
                    totals[column] -= value < theirs[column]
                    counts[column] += is_free
        for column, other in enumerate(others):
            means[number, column] = 0 if hand & other else totals[column] / max(counts[column], 1)
    return means

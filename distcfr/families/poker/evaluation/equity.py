"""Equity: how often a hand wins a showdown once the board is complete, with ties as half."""

import numpy as np

from distcfr.base.arrays import Array, kernel
from distcfr.base.keys import number_keys
from distcfr.families.poker.rules.cards import NO_CARD, card_bit, hand_value, mask_of
from distcfr.families.poker.rules.holdem import Holdem
from distcfr.families.poker.rules.keys import FIRST_CARD, make_keys

_DEALS = 2000
"""The number of deals sampled where cards are to come. The standard error is then about 0.01."""
_FIRST_ROUND_DEALS = 100_000


class Equities:
    """Computes equity against a random hand. Cards that differ only in suits get one result."""

    def __init__(self, holdem: Holdem) -> None:
        self._holdem = holdem
        self._before_the_board: dict[bytes, float] = {}

    def __call__(self, rounds: Array, seen: Array) -> Array:
        holdem, equities = self._holdem, np.empty(len(seen))
        deck, hole = holdem.deck, holdem.definition.hole_cards
        complete = deck.ends[rounds + 1] == deck.ends[-1]
        equities[complete] = _exactly(holdem.hands, seen[complete])
        copy_of, keys = number_keys(make_keys(deck, rounds[~complete], seen[~complete], False))
        sampled_equities = np.empty(len(keys))
        for row, cards in enumerate(keys[:, FIRST_CARD : FIRST_CARD + deck.ends[-1]]):
            if cards[hole] != NO_CARD:
                sampled_equities[row] = _sampled(deck.cards, hole, cards.copy(), _DEALS)
                continue
            if (name := cards.tobytes()) not in self._before_the_board:
                equity = _sampled(deck.cards, hole, cards.copy(), _FIRST_ROUND_DEALS)
                self._before_the_board[name] = equity
            sampled_equities[row] = self._before_the_board[name]
        equities[~complete] = sampled_equities.take(copy_of)
        return equities


@kernel
def _exactly(hands: Array, rows: Array) -> Array:
    hole, equities, valued_board = hands.shape[1], np.empty(len(rows)), -1
    masks, values = np.array([mask_of(cards) for cards in hands]), np.empty(len(hands), np.int64)
    for row, cards in enumerate(rows):
        board, known = mask_of(cards[hole:]), mask_of(cards)
        if board != valued_board:
            for hand, mask in enumerate(masks):
                values[hand] = hand_value(mask | board)
        valued_board, value, halves, count = board, hand_value(known), 0, 0
        for hand in range(len(masks)):
            possible = masks[hand] & known == 0
            halves += possible * ((values[hand] < value) + (values[hand] <= value))
            count += possible
        equities[row] = halves / count / 2
    return equities


@kernel
def _sampled(deck: Array, hole: int, cards: Array, deals: int) -> float:
    own, board = mask_of(cards[:hole]), mask_of(cards[hole:])
    left = np.array([card_bit(card) for card in deck if not (own | board) & card_bit(card)])
    missing, lead, state = np.count_nonzero(cards == NO_CARD), 0, np.uint64(own ^ board << 1)
    for _ in range(deals):
        full, theirs = board, 0
        for position in range(missing + hole):
            # Knuth's linear congruential generator, seeded by the cards.
            state = state * np.uint64(6364136223846793005) + np.uint64(1442695040888963407)
            other = position + (np.int64(state >> np.uint64(33)) * (len(left) - position) >> 31)
            left[position], left[other] = left[other], left[position]
            full |= left[position] if position < missing else 0
            theirs |= 0 if position < missing else left[position]
        lead += np.sign(hand_value(own | full) - hand_value(theirs | full))
    return (1 + lead / deals) / 2


@kernel
def edges(own: Array, others: Array, boards: Array) -> Array:
    """Returns P(win) − P(lose) [H] of the hand `own` against each of `others`.

    Each mean is over the `boards` that share no card with that other hand.
    """
    leads, counts = np.zeros(len(others)), np.zeros(len(others))
    masks = np.array([mask_of(cards) for cards in others])
    for board in boards:
        board_mask = mask_of(board)
        value = hand_value(board_mask | mask_of(own))
        for hand, mask in enumerate(masks):
            if not mask & board_mask:
                leads[hand] += np.sign(value - hand_value(board_mask | mask))
                counts[hand] += 1
    return np.asarray(leads / np.maximum(counts, 1))

"""A hand's strength: its place among all the hands that a board leaves possible."""

import numpy as np

from distcfr.base.arrays import Array, lean_kernel
from distcfr.games.holdem.cards import card_bit, hand_value, mask_of

STRENGTH_UNIT = 65_535


def blank_field() -> Array:
    """Rows for the values and numbers of kinds of hands, and three more to work in."""
    return np.empty((5, 26 * 27 // 2), np.int64)


@lean_kernel
def survey_field(deck: Array, board: Array, hole_cards: int, field: Array) -> int:
    """Fills `field` with the values of the possible hands, and their numbers.

    Cards of one rank are alike unless their suit can make a flush, so one of each kind is tried.
    Returns how many columns were filled: none without a board, where the cards say it all.
    """
    if len(board) == 0:
        return 0
    shown, flush_suit = mask_of(board), -1
    for suit in range(4):
        alike = 0
        for card in board:
            alike += card & 3 == suit
        flush_suit = suit if alike + hole_cards >= 5 else flush_suit
    numbers, firsts, seconds = field[2], field[3], field[4]  # Each kind's count, and two of it.
    numbers[:26] = 0
    for card in deck:
        if not shown & card_bit(card):
            kind = (card >> 2) + 13 * (card & 3 == flush_suit)
            numbers[kind] += 1
            firsts[kind], seconds[kind] = card_bit(card), firsts[kind]
    size, last = 0, 26 if flush_suit >= 0 else 13
    for one in range(last):
        for other in range(one + 1 if hole_cards == 2 else 1):
            count, second = numbers[one], 0
            if hole_cards == 2 and other == one:
                count, second = count * (count - 1) // 2, seconds[one]
            elif hole_cards == 2:
                count, second = count * numbers[other], firsts[other]
            if count:
                field[0, size], field[1, size] = hand_value(shown | firsts[one] | second), count
                size += 1
    return size


@lean_kernel
def strength(field: Array, size: int, value: int) -> int:
    """The share of the field that a hand of this value beats, ties as half, in `STRENGTH_UNIT`."""
    halves = total = 0
    for column in range(size):
        halves += field[1, column] * ((field[0, column] < value) + (field[0, column] <= value))
        total += field[1, column]
    return halves * STRENGTH_UNIT // (2 * total)

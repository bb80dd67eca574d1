"""A hand's strength: the share that it beats of all the hands that a board leaves possible.

Unlike equity, strength ignores the cards to come and the hands that the hand itself blocks. So one
small table serves all hands on a board, which is cheap enough for every key.
"""

from typing import NamedTuple

import numpy as np

from distcfr.base.arrays import Array, lean_kernel
from distcfr.families.poker.rules.cards import card_bit, hand_value, mask_of

STRENGTH_UNIT = 65_535

_KINDS = 26
"""The number of kinds of cards: each rank, in the suit that can make a flush and in any other."""


class HandTable(NamedTuple):
    """The hands that one board allows, grouped by kind. One table is refilled for each board."""

    values: Array
    counts: Array
    """How many hands there are of each kind."""
    cards_of_kind: Array
    """How many cards of each kind are left. This and the next two fields are scratch space."""
    one_card: Array
    another_card: Array

    @classmethod
    def blank(cls) -> "HandTable":
        return cls(*np.empty((len(cls._fields), _KINDS * (_KINDS + 1) // 2), np.int64))


@lean_kernel
def tabulate_hands(deck: Array, board: Array, hole_cards: int, table: HandTable) -> int:
    """Fills `table`, and returns the number of kinds of hands. Without a board that is 0.

    Cards of one rank are alike unless their suit can make a flush, so one of each kind is tried.
    """
    if len(board) == 0:
        return 0
    board_mask, flush_suit = mask_of(board), -1
    for suit in range(4):
        suited = 0
        for card in board:
            suited += card & 3 == suit
        flush_suit = suit if suited + hole_cards >= 5 else flush_suit
    values, counts, cards_of_kind, one_card, another_card = table
    cards_of_kind[:_KINDS] = 0
    for card in deck:
        if not board_mask & card_bit(card):
            kind = (card >> 2) + 13 * (card & 3 == flush_suit)
            cards_of_kind[kind] += 1
            one_card[kind], another_card[kind] = card_bit(card), one_card[kind]
    size = 0
    for kind in range(_KINDS if flush_suit >= 0 else 13):
        for other_kind in range(kind + 1 if hole_cards == 2 else 1):
            count, second_card = cards_of_kind[kind], 0
            if hole_cards == 2 and other_kind == kind:
                count, second_card = count * (count - 1) // 2, another_card[kind]
            elif hole_cards == 2:
                count, second_card = count * cards_of_kind[other_kind], one_card[other_kind]
            if count:
                values[size] = hand_value(board_mask | one_card[kind] | second_card)
                counts[size] = count
                size += 1
    return size


@lean_kernel
def strength(table: HandTable, size: int, value: int) -> int:
    """Returns the share of the table that `value` beats, ties as half, out of `STRENGTH_UNIT`."""
    halves_beaten = total = 0
    for kind in range(size):
        other_value = table.values[kind]
        halves_beaten += table.counts[kind] * ((other_value < value) + (other_value <= value))
        total += table.counts[kind]
    return halves_beaten * STRENGTH_UNIT // (2 * total)

"""The key of a hold'em information set: its betting node, its hand strength, and its cards.

The first two take two bytes each. The cards follow street by street, with canonical suits.
"""

from typing import NamedTuple

import numpy as np

from distcfr.base.arrays import Array, inlined_kernel, lean_kernel
from distcfr.families.poker.rules.cards import (
    NO_CARD,
    SAME_SUITS,
    canonical_suits,
    hand_value,
    mask_of,
    write_canonical,
)
from distcfr.families.poker.rules.strength import HandTable, strength, tabulate_hands

# Positions in a key.
STRENGTH_LOW, STRENGTH_HIGH, FIRST_CARD = 2, 3, 4


class Deck(NamedTuple):
    cards: Array
    ends: Array
    """[1 + rounds] how many cards a player has seen: the hole cards, and then in each round."""
    is_symmetric: bool = True
    """This is true if cards that differ only in their suits have the same key."""

    @property
    def key_bytes(self) -> int:
        return FIRST_CARD + 2 * -(-int(self.ends[-1]) // 2)

    def seen_after(self, deals: list[int]) -> Array:
        """Returns the cards [C] of OpenSpiel's chance outcomes `deals`, padded with NO_CARD."""
        seen = np.full(self.ends[-1], NO_CARD, np.uint8)
        seen[: len(deals)] = self.cards[deals]
        return seen


def nodes_of(keys: Array) -> Array:
    """Returns a view of the keys' betting nodes, through which they can also be set."""
    return keys.view(np.uint16)[..., 0]


@inlined_kernel
def suit_names(deck: Deck, seen: Array, ends: Array) -> int:
    return canonical_suits(seen, ends) if deck.is_symmetric else SAME_SUITS


@inlined_kernel
def write_key(
    deck: Deck, round_: int, seen: Array, table: HandTable, size: int, key: Array
) -> None:
    """Writes all of a key but its node, from `seen`: the hole cards, and then the board.

    `size` is what `tabulate_hands` returned for `table`, or 0 to leave the strength out.
    """
    ends = deck.ends[: round_ + 2]
    write_canonical(seen, ends, suit_names(deck, seen, ends), key[FIRST_CARD:])
    share = strength(table, size, hand_value(mask_of(seen[: ends[-1]]))) if size else 0
    key[STRENGTH_LOW], key[STRENGTH_HIGH] = share & 255, share >> 8


def make_keys(deck: Deck, rounds: Array, seen: Array, with_strength: bool) -> Array:
    """Returns the keys [B, K] of rows of cards [B, C] in their `rounds` [B], all with node 0."""
    keys = np.zeros((len(seen), deck.key_bytes), np.uint8)
    seen = np.ascontiguousarray(seen, np.uint8)
    _fill(deck, rounds.astype(np.int64), seen, with_strength, HandTable.blank(), keys)
    return keys


@lean_kernel
def _fill(
    deck: Deck, rounds: Array, seen: Array, with_strength: bool, table: HandTable, keys: Array
) -> None:
    size, tabulated_board, hole = 0, -1, deck.ends[0]
    for row, round_ in enumerate(rounds):
        board = seen[row, hole : deck.ends[round_ + 1]]
        if with_strength and mask_of(board) != tabulated_board:
            size, tabulated_board = tabulate_hands(deck.cards, board, hole, table), mask_of(board)
        write_key(deck, round_, seen[row], table, size, keys[row])

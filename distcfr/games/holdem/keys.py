"""The key of a hold'em information set: its betting node, its hand strength, and its cards.

The first two take two bytes each. The cards are spelt with canonical suits, street by street.
"""

from typing import NamedTuple

import numpy as np

from distcfr.base.arrays import Array, inlined_kernel, lean_kernel
from distcfr.games.holdem.cards import hand_value, mask_of, spell, suit_names
from distcfr.games.holdem.strength import blank_field, strength, survey_field

FIRST_CARD = 4


class Deck(NamedTuple):
    cards: Array
    ends: Array
    """How many cards a player sees: of their own, and then in each round."""

    @property
    def key_bytes(self) -> int:
        return FIRST_CARD + 2 * -(-int(self.ends[-1]) // 2)


def nodes_of(keys: Array) -> Array:
    return keys.view(np.uint16)[..., 0]


@inlined_kernel
def write_key(deck: Deck, round_: int, seen: Array, field: Array, size: int, key: Array) -> None:
    """All but the node. `seen` has hole cards, then the board. A `size` of 0 gives no strength."""
    ends = deck.ends[: round_ + 2]
    spell(seen, ends, suit_names(seen, ends), key[FIRST_CARD:])
    place = strength(field, size, hand_value(mask_of(seen[: ends[-1]]))) if size else 0
    key[2], key[3] = place & 255, place >> 8


def make_keys(deck: Deck, rounds: Array, seen: Array, with_strength: bool) -> Array:
    """[B, K] for rows of cards [B, C] in their `rounds` [B], with node 0."""
    keys = np.zeros((len(seen), deck.key_bytes), np.uint8)
    seen = np.ascontiguousarray(seen, np.uint8)
    _fill(deck, rounds.astype(np.int64), seen, with_strength, blank_field(), keys)
    return keys


@lean_kernel
def _fill(
    deck: Deck, rounds: Array, seen: Array, with_strength: bool, field: Array, keys: Array
) -> None:
    size, surveyed, hole = 0, -1, deck.ends[0]
    for row, round_ in enumerate(rounds):
        board = seen[row, hole : deck.ends[round_ + 1]]
        if with_strength and mask_of(board) != surveyed:
            size, surveyed = survey_field(deck.cards, board, hole, field), mask_of(board)
        write_key(deck, round_, seen[row], field, size, keys[row])

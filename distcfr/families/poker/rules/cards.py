"""Cards: how strong a hand is, and one canonical form for hands that differ only in their suits.

A card is 4 × rank + suit. A set of cards is a mask with 16 bits for each suit.
"""

import itertools
from collections.abc import Iterable

import numpy as np

from distcfr.base.arrays import Array, inlined_kernel, kernel, lean_kernel

Cards = tuple[int, ...]
"""A board, in the order of the deals."""

NO_CARD = 52
RANKS, SUITS = "23456789TJQKA", "cdhs"
TWO_CARD_HANDS = np.array(list(itertools.combinations(range(NO_CARD), 2)), np.uint8)
SAME_SUITS = 0b11_10_01_00
"""The value of `canonical_suits` that renames no suit."""
CATEGORY_SHIFT = 26
"""A hand's value, shifted by this, is 0 for a high card and so on up to 8 for a straight flush."""

_SETS = np.arange(2**13)
_COUNT = sum((_SETS >> rank) & 1 for rank in range(13)).astype(np.int8)  # type: ignore[union-attr]


def _straights() -> Array:
    """Returns, for each set of ranks, its best straight's top rank plus 1, or 0 if it has none."""
    tops = np.where(_SETS & 0b1_0000_0000_1111 == 0b1_0000_0000_1111, 4, 0)
    for low in range(9):
        tops[(_SETS >> low) & 0b11111 == 0b11111] = low + 5
    return tops.astype(np.int8)


def _highest() -> Array:
    """Returns [6, sets]: row n has each set of ranks cut down to its n highest."""
    cut = np.tile(_SETS, (6, 1))
    for _ in range(13):
        cut = np.where(_COUNT[cut] > np.arange(6)[:, None], cut & (cut - 1), cut)
    return cut.astype(np.int16)


_STRAIGHT, _HIGHEST = _straights(), _highest()


def names_of(cards: Iterable[int]) -> str:
    """Returns the cards as text, such as AsKd."""
    return "".join(RANKS[card // 4] + SUITS[card % 4] for card in cards)


@kernel
def card_bit(card: int) -> int:
    return 0 if card >= NO_CARD else 1 << (16 * (card & 3) + (card >> 2))


@lean_kernel
def mask_of(cards: Array) -> int:
    mask = 0
    for card in cards:
        mask |= card_bit(card)
    return mask


@kernel
def masks_of(rows: Array) -> Array:
    return np.array([mask_of(cards) for cards in rows])


@kernel
def hand_value(mask: int) -> int:
    """Returns the value of the best five among up to seven cards. The higher value wins."""
    clubs, diamonds, hearts, spades = (
        mask & 8191,
        (mask >> 16) & 8191,
        (mask >> 32) & 8191,
        (mask >> 48) & 8191,
    )
    # The ranks that are there at least once, twice and three times.
    ones = clubs | diamonds | hearts | spades
    twos = (clubs & diamonds) | (hearts & spades) | ((clubs | diamonds) & (hearts | spades))
    threes = (clubs & diamonds & (hearts | spades)) | (hearts & spades & (clubs | diamonds))
    for suit in (clubs, diamonds, hearts, spades):
        # With a flush, seven cards cannot also have a full house or four of a kind.
        if _COUNT[suit] >= 5:
            top = _STRAIGHT[suit]
            return _value(8, 0, top) if top else _value(5, 0, _HIGHEST[5, suit])
    if threes:
        three, four = _HIGHEST[1, threes], clubs & diamonds & hearts & spades
        if four:
            return _value(7, four, _HIGHEST[1, ones ^ four])
        if twos != three:
            return _value(6, three, _HIGHEST[1, twos ^ three])
    if _STRAIGHT[ones]:
        return _value(4, 0, _STRAIGHT[ones])
    if threes:
        return _value(3, threes, _HIGHEST[2, ones ^ threes])
    pairs = _HIGHEST[2, twos]
    return _value(_COUNT[pairs], pairs, _HIGHEST[5 - 2 * _COUNT[pairs], ones ^ pairs])


@kernel
def showdown(first: int, second: int) -> int:
    """Returns 1 if the first of two masks has the better hand, −1 if the second has, and else 0."""
    return int(np.sign(hand_value(first) - hand_value(second)))


@kernel
def _value(category: int, main: int, kickers: int) -> int:
    return int(np.int64(category) << CATEGORY_SHIFT | np.int64(main) << 13 | np.int64(kickers))


@kernel
def straight_outs(mask: int) -> int:
    """How many ranks would complete a straight that is not there yet."""
    ranks = (mask | mask >> 16 | mask >> 32 | mask >> 48) & 8191
    outs = 0
    for rank in range(13):
        outs += _STRAIGHT[ranks | 1 << rank] > 0
    return 0 if _STRAIGHT[ranks] else outs


@inlined_kernel
def canonical_suits(cards: Array, ends: Array) -> int:
    """Returns canonical numbers for the suits, in two bits each.

    `cards` come in streets that stop at `ends`, and at most four streets have any cards. Each suit
    gets a signature (a to d) of the ranks that it has in each street. Its new number is the
    position of that signature in descending order, so it does not depend on the old number.
    """
    a = b = c = d = start = 0
    for end in ends:
        if end > start:
            mask = 0
            for position in range(start, end):
                mask |= card_bit(cards[position])
            a, b = a << 13 | mask & 8191, b << 13 | (mask >> 16) & 8191
            c, d = c << 13 | (mask >> 32) & 8191, d << 13 | (mask >> 48) & 8191
        start = end
    first, second = (b > a) + (c > a) + (d > a), (a >= b) + (c > b) + (d > b)
    third, fourth = (a >= c) + (b >= c) + (d > c), (a >= d) + (b >= d) + (c >= d)
    return first | second << 2 | third << 4 | fourth << 6


@inlined_kernel
def write_canonical(cards: Array, ends: Array, names: int, out: Array) -> None:
    """Writes the cards with their suits renamed, each street's from the highest to the lowest."""
    start = 0
    for end in ends:
        for position in range(start, end):
            card = np.int64(cards[position])
            card = card & ~3 | (names >> 2 * (card & 3)) & 3
            # This insertion sort has no branch to mispredict.
            for earlier in range(start, position):
                out[earlier], card = max(out[earlier], card), min(out[earlier], card)
            out[position] = card
        start = end
    for position in range(start, len(out)):
        out[position] = NO_CARD

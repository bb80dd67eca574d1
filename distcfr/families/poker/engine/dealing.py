"""Deals cards at random: whole hands, boards, and run-outs.

A *run-out* is the board cards that are still to come.
"""

import functools

import numpy as np

from distcfr.base.arrays import Array, inlined_kernel, kernel
from distcfr.families.poker.rules.cards import card_bit, mask_of
from distcfr.families.poker.rules.holdem import Holdem
from distcfr.families.poker.rules.keys import Deck


def deal_boards(holdem: Holdem, count: int, rng: np.random.Generator) -> Array:
    """Deals boards [count, board cards] without regard to the players' hands."""
    deck = holdem.deck
    if holdem.definition.spot is None:
        return np.asarray(deal(deck, count, rng)[:, 0, deck.ends[0] :])
    return _completed_boards(holdem, np.zeros((count, 0), np.uint8), rng)


def deal_games(holdem: Holdem, count: int, rng: np.random.Generator) -> Array:
    """Deals cards as `deal` does, except that in a spot the hands are drawn from its ranges."""
    if holdem.definition.spot is None:
        return deal(holdem.deck, count, rng)
    sums = _running_pair_weights(holdem)
    pairs = sums.searchsorted(rng.random(count) * sums[-1], "right")
    holes = holdem.hands[np.column_stack(np.divmod(pairs, len(holdem.hands)))]
    boards = _completed_boards(holdem, holes.reshape(count, -1), rng)
    return np.concatenate([holes, boards[:, None].repeat(2, axis=1)], axis=2)


@functools.lru_cache(maxsize=4)
def _running_pair_weights(holdem: Holdem) -> Array:
    return holdem.pair_weights.cumsum()


def _completed_boards(holdem: Holdem, held: Array, rng: np.random.Generator) -> Array:
    """Returns a spot's board with random cards to come, none of which is in `held` [B, n]."""
    first = np.tile(holdem.first_board, (len(held), 1))
    draws = rng.random((len(held), sum(holdem.definition.board_cards[1:])))
    return np.hstack([first, _deal_beside(holdem.deck.cards, np.hstack([held, first]), draws)])


@kernel
def _deal_beside(deck: Array, known: Array, draws: Array) -> Array:
    dealt = np.empty(draws.shape, np.uint8)
    for row in range(len(draws)):
        left = cards_left(deck, mask_of(known[row]))
        draw_cards(left, draws[row])
        dealt[row] = left[: draws.shape[1]]
    return dealt


def deal(deck: Deck, count: int, rng: np.random.Generator) -> Array:
    """Deals [count, 2, C] the cards that each player will have seen by the end of the hand."""
    return _shuffle(deck, rng.random((count, deck.ends[0] + deck.ends[-1])))


@kernel
def _shuffle(deck: Deck, draws: Array) -> Array:
    hole, cards = deck.ends[0], deck.cards.copy()
    seen = np.empty((len(draws), 2, deck.ends[-1]), np.uint8)
    for game in range(len(draws)):
        draw_cards(cards, draws[game])
        for position in range(deck.ends[-1]):
            seen[game, 0, position] = cards[position if position < hole else hole + position]
            seen[game, 1, position] = cards[hole + position]
    return seen


@kernel
def run_outs(deck: Array, known: int, missing: int, most: int, rng: np.random.Generator) -> Array:
    """Returns run-outs [R] of `missing` cards as masks, none with a card of the mask `known`.

    They are all the run-outs if there are at most `most`, and otherwise a sample of that size.
    """
    left, count = cards_left(deck, known), 1
    for dealt in range(missing):
        count = count * (len(left) - dealt) // (dealt + 1)
    if count <= most:
        masks, bits = np.zeros(1, np.int64), np.array([card_bit(card) for card in left])
        for _ in range(missing):  # Adding only higher bits gives each set of cards once.
            masks = np.array([mask | bit for mask in masks for bit in bits if bit > mask])
        return masks
    masks, draws = np.empty(most, np.int64), rng.random((most, missing))
    for number in range(most):
        draw_cards(left, draws[number])
        masks[number] = mask_of(left[:missing])
    return masks


@kernel
def cards_left(deck: Array, known: int) -> Array:
    """Returns the cards of `deck` that are not in the mask `known`."""
    return np.array([card for card in deck if not known & card_bit(card)], np.uint8)


@inlined_kernel
def draw_cards(cards: Array, draws: Array) -> None:
    """Moves a random card to the front of `cards` for each of the uniform `draws`.

    These are the first steps of a Fisher-Yates shuffle, so the cards may start in any order.
    """
    for position, draw in enumerate(draws):
        other = position + int(draw * (len(cards) - position))
        cards[position], cards[other] = cards[other], cards[position]

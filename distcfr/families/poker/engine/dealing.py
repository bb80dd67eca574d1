"""Hands in progress. All of a hand's cards are drawn when it starts."""

import functools
from typing import NamedTuple

import numpy as np

from distcfr.base.arrays import Array, kernel
from distcfr.families.poker.rules.holdem import Holdem
from distcfr.families.poker.rules.keys import Deck


class Deals(NamedTuple):
    """The cards and keys of G games."""

    seen: Array
    """[G, 2, C] each player's hole cards, and the whole board."""
    keys: Array
    """[G, rounds, 2, K] both players' keys, which are made when a round is first reached."""
    rounds_reached: Array


class States(NamedTuple):
    """[B] states, each a betting node in one of the games of `deals`."""

    deals: Deals
    games: Array
    nodes: Array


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
    places = rng.random((len(held), len(holdem.deck.cards)))
    np.put_along_axis(places, np.hstack([held, first]), np.inf, axis=1)
    coming = places.argsort(axis=1)[:, : sum(holdem.definition.board_cards[1:])]
    return np.hstack([first, coming.astype(np.uint8)])


def deal(deck: Deck, count: int, rng: np.random.Generator) -> Array:
    """Deals [count, 2, C] the cards that each player will have seen by the end of the hand."""
    return _shuffle(deck, rng.random((count, deck.ends[0] + deck.ends[-1])))


@kernel
def _shuffle(deck: Deck, draws: Array) -> Array:
    hole, cards = deck.ends[0], deck.cards.copy()
    seen = np.empty((len(draws), 2, deck.ends[-1]), np.uint8)
    for game in range(len(draws)):
        # These are the first steps of a Fisher-Yates shuffle.
        for position in range(draws.shape[1]):
            other = position + int(draws[game, position] * (len(cards) - position))
            cards[position], cards[other] = cards[other], cards[position]
        for position in range(deck.ends[-1]):
            seen[game, 0, position] = cards[position if position < hole else hole + position]
            seen[game, 1, position] = cards[hole + position]
    return seen

"""Hands in progress. All of a hand's cards are drawn when it starts."""

from typing import NamedTuple

import numpy as np

from distcfr.base.arrays import Array, kernel
from distcfr.games.holdem.keys import Deck


class Deals(NamedTuple):
    """One entry for each game."""

    seen: Array
    """[G, 2, C] each player's hole cards, and the whole board."""
    keys: Array
    """[G, rounds, 2, K] made when a round is first reached."""
    rounds_reached: Array


class States(NamedTuple):
    deals: Deals
    games: Array
    nodes: Array


def deal(deck: Deck, count: int, rng: np.random.Generator) -> Array:
    """[count, 2, C] what each player will have seen by the end."""
    return _shuffle(deck, rng.random((count, deck.ends[0] + deck.ends[-1])))


@kernel
def _shuffle(deck: Deck, draws: Array) -> Array:
    hole, cards = deck.ends[0], deck.cards.copy()
    seen = np.empty((len(draws), 2, deck.ends[-1]), np.uint8)
    for game in range(len(draws)):
        for place in range(draws.shape[1]):  # The first steps of Fisher and Yates's shuffle.
            other = place + int(draws[game, place] * (len(cards) - place))
            cards[place], cards[other] = cards[other], cards[place]
        for place in range(deck.ends[-1]):
            seen[game, 0, place] = cards[place if place < hole else hole + place]
            seen[game, 1, place] = cards[hole + place]
    return seen

"""Hands in progress. All of a hand's cards are drawn when it starts."""

from typing import NamedTuple

import numpy as np

from distcfr.base.arrays import Array, kernel
from distcfr.families.poker.rules.keys import Deck


class Deals(NamedTuple):
    """One entry for each game."""

    seen: Array
    """[G, 2, C] each player's hole cards, and the whole board."""
    keys: Array
    """[G, rounds, 2, K] made when a round is first reached."""
    rounds_reached: Array


class States(NamedTuple):
    """[B] states, each a betting node in one of the games of `deals`."""

    deals: Deals
    games: Array
    nodes: Array


def deal_boards(deck: Deck, count: int, rng: np.random.Generator) -> Array:
    """[count, board cards]"""
    first_player_sees, _ = deal(deck, count, rng).swapaxes(0, 1)
    return np.asarray(first_player_sees[:, deck.ends[0] :])


def deal(deck: Deck, count: int, rng: np.random.Generator) -> Array:
    """[count, 2, C] what each player will have seen by the end."""
    return _shuffle(deck, rng.random((count, deck.ends[0] + deck.ends[-1])))


@kernel
def _shuffle(deck: Deck, draws: Array) -> Array:
    hole, cards = deck.ends[0], deck.cards.copy()
    seen = np.empty((len(draws), 2, deck.ends[-1]), np.uint8)
    for game in range(len(draws)):
        for position in range(draws.shape[1]):  # The first steps of Fisher and Yates's shuffle.
            other = position + int(draws[game, position] * (len(cards) - position))
            cards[position], cards[other] = cards[other], cards[position]
        for position in range(deck.ends[-1]):
            seen[game, 0, position] = cards[position if position < hole else hole + position]
            seen[game, 1, position] = cards[hole + position]
    return seen

"""What walking every board of a two-round game needs: exact values, and tabular CFR."""

import math
from typing import NamedTuple

import numpy as np

from distcfr.base.arrays import Array
from distcfr.games.holdem.game import Holdem
from distcfr.games.holdem.ranges import Range, full_range


class FirstRound(NamedTuple):
    """Tables before the board are by `everyone`'s columns."""

    everyone: Range
    column_of: Array
    """[H] by a hand's number."""
    roots: Array
    """The nodes of the second round to which it leads."""
    pairs: int
    """The number of ways to deal both players' hands."""

    @classmethod
    def of(cls, holdem: Holdem) -> "FirstRound":
        everyone, hole = full_range(holdem, holdem.deck.cards[:0]), holdem.definition.hole_cards
        pairs = len(holdem.hands) * math.comb(len(holdem.deck.cards) - hole, hole)
        return cls(everyone, np.argsort(everyone.hands), holdem.betting.roots(1), pairs)

    def expectation(self, holdem: Holdem, sums: Array) -> Array:
        """[roots, H] values before the board, from their weighted sums over `Holdem.boards`.

        A board stands for others on which the same values go to the same hands in other suits.
        """
        rules, classes = holdem.definition, holdem.hand_classes[self.everyone.hands]
        boards = math.comb(len(holdem.deck.cards) - 2 * rules.hole_cards, sum(rules.board_cards))
        means = [np.bincount(classes, row) / np.bincount(classes) / boards for row in sums]
        return np.array([row[classes] for row in means]).reshape(sums.shape)

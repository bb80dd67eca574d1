"""Which bucket a hand is in, and the game that is played with buckets."""

import functools
import math
from typing import Any, NamedTuple

import numpy as np

from distcfr.base.arrays import Array
from distcfr.families.poker.abstraction.features import hand_features, ranked_hands
from distcfr.families.poker.abstraction.kmeans import fit_centroids, levels, nearest_buckets
from distcfr.families.poker.engine.dealing import deal, deal_boards
from distcfr.families.poker.public_tree.showdown import hand_values
from distcfr.families.poker.rules.cards import NO_CARD
from distcfr.families.poker.rules.holdem import Holdem
from distcfr.families.poker.rules.keys import Deck
from distcfr.families.poker.rules.positions import SHOWDOWN
from distcfr.public_tree.abstraction import AbstractGame, BucketedDeals
from distcfr.sampling.settings import chunk_sizes

_DEALS_ON_A_BOARD = 64
"""This many deals use one board, and so share the work of computing its features."""
_LEAST_POINTS, _POINTS_PER_BUCKET = 50_000, 20
_SHOWDOWN_SIGNS = (-1, 0, 1)
"""The sign of player 0's payoff in each outcome of a showdown: a loss, a tie or a win."""


class Clusters(NamedTuple):
    ranked: Array
    """All hands of hole cards, sorted by equity."""
    group_starts: Array
    centroids: list[Any]
    """The centroids of each round, or None for a round that has no board yet."""

    @classmethod
    def fit(cls, holdem: Holdem, buckets: int, rng: np.random.Generator) -> "Clusters":
        ranked, group_starts = ranked_hands(holdem, rng)
        num_points = max(_LEAST_POINTS, _POINTS_PER_BUCKET * buckets)
        boards = deal_boards(holdem, num_points // _DEALS_ON_A_BOARD, rng)
        holes = [_deal_holes(holdem, board, _DEALS_ON_A_BOARD // 2, rng) for board in boards]

        def centroids_of(board_size: int) -> Array:
            points = [
                hand_features(holdem, ranked, group_starts, board[:board_size], held)
                for board, held in zip(boards, holes, strict=True)
            ]
            return fit_centroids(np.concatenate(points), buckets, rng)

        sizes = np.cumsum(holdem.definition.board_cards)
        return cls(ranked, group_starts, [centroids_of(size) if size else None for size in sizes])

    def buckets_of(self, holdem: Holdem, round_: int, board: Array, holes: Array) -> Array:
        """Returns the buckets [B] of hole cards [B, n]. `board` may have cards of later rounds."""
        if (centroids := self.centroids[round_]) is None:
            return np.asarray(_starting_classes(holdem)[holes[:, 0], holes[:, -1]])
        board = board[: sum(holdem.definition.board_cards[: round_ + 1])]
        features = hand_features(holdem, self.ranked, self.group_starts, board, holes)
        return nearest_buckets(centroids, features)


def abstract_game(holdem: Holdem, buckets: int) -> AbstractGame:
    betting = holdem.betting
    has_board = np.cumsum(holdem.definition.board_cards) > 0
    by_round = np.where(has_board, math.prod(levels(buckets)), holdem.hand_classes.max() + 1)
    signs = np.where(betting.tree.player[:, None] == SHOWDOWN, _SHOWDOWN_SIGNS, 1)
    return AbstractGame.of(
        betting.tree, betting.round, betting.payoffs.amount[:, None] * signs, by_round
    )


def bucketed_deals(
    holdem: Holdem, clusters: Clusters, count: int, rng: np.random.Generator
) -> BucketedDeals:
    sizes, rounds = chunk_sizes(count, _DEALS_ON_A_BOARD), range(holdem.definition.rounds)
    buckets, values = [], []
    for board, size in zip(deal_boards(holdem, len(sizes), rng), sizes, strict=True):
        holes = _deal_holes(holdem, board, size, rng)
        buckets.append(np.stack([clusters.buckets_of(holdem, r, board, holes) for r in rounds], 1))
        values.append(hand_values(holes, board))
    first, second = np.concatenate(values).reshape(count, 2).T
    by_deal = np.concatenate(buckets).reshape(count, 2, len(rounds))
    # The deals are shuffled, so that the table does not fit one board after another.
    order = rng.permutation(count)
    return BucketedDeals(by_deal[order], np.sign(first - second)[order] + 1)


def _deal_holes(holdem: Holdem, board: Array, count: int, rng: np.random.Generator) -> Array:
    """Deals [2 × count, hole cards] off `board`. The rows alternate between the two players."""
    cards, ends, _ = holdem.deck
    left = Deck(cards[(cards[:, None] != board).all(axis=1)], ends[:1])
    return deal(left, count, rng).reshape(2 * count, -1)


@functools.lru_cache(maxsize=4)
def _starting_classes(holdem: Holdem) -> Array:
    """Returns `hand_classes` as a table by a hand's first and last card, in either order."""
    classes = np.zeros((NO_CARD, NO_CARD), np.int64)
    first, last = holdem.hands[:, 0], holdem.hands[:, -1]
    classes[first, last] = classes[last, first] = holdem.hand_classes
    return classes

"""Card abstraction: hands that play alike share a bucket, and the game is played with buckets.

Hands are clustered by features that do not change if the suits are permuted. One part is opponent
cluster hand strength (Johanson et al. 2013): how often the hand beats each of eight groups of
starting hands. Before the last round, quantiles of its strength after one more card follow, which
tell a draw from a made hand.

The clustering is k-means in two steps, coarse and then fine, so that finding one of k buckets takes
2√k distances and not k.
"""

import functools
import math
import warnings
from typing import Any, NamedTuple

import numpy as np

from distcfr.base.arrays import Array, inlined_kernel, kernel
from distcfr.families.poker.engine.dealing import deal, deal_boards
from distcfr.families.poker.engine.equity import against_groups, equities
from distcfr.families.poker.public_tree.showdown import hand_values
from distcfr.families.poker.rules.cards import NO_CARD, card_bit, hand_value, mask_of
from distcfr.families.poker.rules.holdem import Holdem
from distcfr.families.poker.rules.keys import Deck
from distcfr.families.poker.rules.positions import SHOWDOWN
from distcfr.families.poker.rules.strength import STRENGTH_UNIT, HandTable, strength, tabulate_hands
from distcfr.public_tree.tree import AbstractGame, BucketedDeals
from distcfr.sampling.settings import chunk_sizes

_DEALS_ON_A_BOARD = 64
"""This many deals use one board, and so share the work of computing its features."""
_LEAST_POINTS, _POINTS_PER_BUCKET = 50_000, 20
_SHOWDOWN_SIGNS = (-1, 0, 1)
"""The sign of player 0's payoff in each outcome of a showdown: a loss, a tie or a win."""
_GROUPS = 8
_QUANTILES = np.array([0.1, 0.35, 0.6, 0.75, 0.85, 0.95])
_ITERATIONS = 20


class Clusters(NamedTuple):
    ranked: Array
    """All hands of hole cards, sorted by equity."""
    group_starts: Array
    centroids: list[Any]
    """The centroids of each round, or None for a round that has no board yet."""

    @classmethod
    def fit(cls, holdem: Holdem, buckets: int, rng: np.random.Generator) -> "Clusters":
        ranked, group_starts = ranked_hands(holdem)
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
    by_round = np.where(
        has_board, math.prod(_cluster_counts(buckets)), holdem.hand_classes.max() + 1
    )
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


def ranked_hands(holdem: Holdem) -> tuple[Array, Array]:
    """Returns all hands [H, hole cards] sorted by equity, and where each group of them begins."""
    equity = equities(holdem, holdem.hands)
    order = np.argsort(equity, kind="stable")
    # A group begins with the first hand of some equity, so that no class is split.
    lowest = equity[order][np.arange(_GROUPS) * len(order) // _GROUPS]
    return holdem.hands[order], np.append(equity[order].searchsorted(lowest), len(order))


def hand_features(
    holdem: Holdem, ranked: Array, group_starts: Array, board: Array, holes: Array
) -> Array:
    """Returns the features [B, F] of the hole cards [B, n] on one board."""
    seen = np.hstack([holes, np.tile(board, (len(holes), 1))])
    features = against_groups(ranked, group_starts, seen).astype(np.float32)
    if len(board) == sum(holdem.definition.board_cards):
        return features
    longer = np.append(board, board[0])
    ahead = _next_strengths(holdem.deck.cards, longer, holes, HandTable.blank())
    # The columns of a hand's own cards hold -1, so they sort first and are dropped.
    ahead = np.sort(ahead, axis=1)[:, holes.shape[1] :]
    return np.hstack([features, ahead[:, (_QUANTILES * ahead.shape[1]).astype(int)]])


@kernel
def _next_strengths(deck: Array, board: Array, holes: Array, table: HandTable) -> Array:
    """Returns each hand's strength [B, cards not on the board] after each possible next card.

    That card is written into the last place of `board`.
    """
    dealt = mask_of(board[:-1])
    strengths, column = np.empty((len(holes), len(deck) - len(board) + 1), np.float32), 0
    for card in deck:
        if dealt & card_bit(card):
            continue
        board[-1] = card
        size = tabulate_hands(deck, board, holes.shape[1], table)
        for row in range(len(holes)):
            held = mask_of(holes[row])
            share = strength(table, size, hand_value(dealt | card_bit(card) | held)) / STRENGTH_UNIT
            strengths[row, column] = -1 if held & card_bit(card) else share
        column += 1
    return strengths


def _cluster_counts(buckets: int) -> tuple[int, int]:
    """Returns the number of coarse clusters, and the number of buckets in each."""
    coarse = math.isqrt(buckets)
    return coarse, buckets // coarse


def fit_centroids(points: Array, buckets: int, rng: np.random.Generator) -> Array:
    """Returns [coarse, 1 + fine, F]: each coarse centroid, followed by those of its buckets."""
    num_coarse, num_fine = _cluster_counts(buckets)
    coarse = _kmeans(points, num_coarse, rng)
    alone = np.repeat(coarse[:, None], 2, axis=1)
    cluster_of = nearest_buckets(alone, points)
    centroids = np.repeat(coarse[:, None], 1 + num_fine, axis=1)
    for cluster in np.unique(cluster_of):
        centroids[cluster, 1:] = _kmeans(points[cluster_of == cluster], num_fine, rng)
    return centroids


@kernel
def nearest_buckets(centroids: Array, points: Array) -> Array:
    buckets, num_fine = np.empty(len(points), np.int64), centroids.shape[1] - 1
    coarse = centroids[:, 0].copy()
    for row in range(len(points)):
        cluster = _nearest(coarse, points[row])
        buckets[row] = cluster * num_fine + _nearest(centroids[cluster, 1:], points[row])
    return buckets


@inlined_kernel
def _nearest(centroids: Array, point: Array) -> int:
    best, least = 0, np.float32(np.inf)
    for number in range(len(centroids)):
        distance = np.float32(0)
        for feature in range(len(point)):
            difference = centroids[number, feature] - point[feature]
            distance += difference * difference
        if distance < least:
            best, least = number, distance
    return best


def _kmeans(points: Array, count: int, rng: np.random.Generator) -> Array:
    """Returns centroids [count, F]. They repeat if there are fewer than `count` distinct points."""
    from scipy.cluster.vq import kmeans2  # Only training pays for this import.

    distinct = rng.permutation(np.unique(points, axis=0))
    if len(distinct) <= count:
        return np.resize(distinct, (count, points.shape[1]))
    with warnings.catch_warnings(action="ignore"):  # An empty cluster is only an unused bucket.
        return np.asarray(kmeans2(points, distinct[:count], _ITERATIONS, minit="matrix")[0])

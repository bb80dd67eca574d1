"""The default value network's features: those of each hand, and summaries of the two ranges.

No feature names a card, so that what is learned on one board holds on any other. A hand's *equity*
against a range is its share of the pot at a showdown, over all run-outs. Its *edge* is that equity
on a scale from -1 to 1.
"""

import functools
from typing import NamedTuple

import numpy as np

from distcfr.base.arrays import Array, dot, kernel
from distcfr.base.devices import DeviceArray, device_of
from distcfr.families.poker.search.boards import STRENGTH_BINS, Board
from distcfr.families.poker.search.subgames import FIRST_TO_ACT, STATE_FEATURES
from distcfr.networks.inference import product

AGAINST_A_RANGE = 6
ON_THE_BOARD = 10
KNOTS = 16
"""The number of knots in the histogram of a range's equity."""
_RANGE_SUMMARY = KNOTS + 2 * AGAINST_A_RANGE + ON_THE_BOARD
SUMMARY = 2 * _RANGE_SUMMARY + STATE_FEATURES

_EDGE, _NEARNESS_TO_NUTS, _BLOCKED, _STRONG_BLOCKED, _POTENTIALS = range(5)
POTENTIAL_POWERS = np.array([4, 24], np.float32)
LEAST_MASS = np.float32(1e-5)


class Features(NamedTuple):
    against: DeviceArray
    """[B, 2, AGAINST_A_RANGE, H] each hand's features against each player's range."""
    summaries: DeviceArray
    """[B, 2, SUMMARY] a summary of the state for each player, with their own range first."""
    unblocked: DeviceArray
    """[B, 2, H] the mass of the opponent's range that each of a player's hands does not block."""
    check_down: DeviceArray
    """[B, 2, H] each player's values if nobody bets again."""


def features_of(board: Board, states: Array, beliefs: Array) -> Features:
    won, unblocked = board.showdown_values(beliefs), board.unblocked(beliefs)
    against = np.empty((len(beliefs), 2, AGAINST_A_RANGE, board.num_hands), np.float32)
    strong = _compare(beliefs, won, unblocked, against)
    _add_blockers(unblocked, board.unblocked(strong), against)
    against[:, :, _POTENTIALS:] = _potentials(board, beliefs)
    own = _summarize(beliefs, against, board_features(board))
    check_down = won[:, ::-1] / np.float32(2)
    return Features(against, summaries_by_seat(own, states), unblocked[:, ::-1], check_down)


def summaries_by_seat(of_ranges: DeviceArray, states: DeviceArray) -> DeviceArray:
    """Joins the summaries [B, 2, n] of both ranges and the states' features, for each seat."""
    xp = device_of(states).xp
    by_seat = xp.stack([states, states], axis=1)
    by_seat[:, 1, FIRST_TO_ACT] *= -1
    return xp.concatenate([of_ranges, xp.flip(of_ranges, (1,)), by_seat], axis=2)


@functools.lru_cache(maxsize=16)
def board_features(board: Board) -> Array:
    """Returns the features [ON_THE_BOARD, H] that do not depend on the ranges.

    They are a hand's present strength, the standard deviation of its final strength, and its
    probabilities of ending at or above each of eight strengths.
    """
    strength_histogram, values = board.strength_histogram, board.range.values
    now = (values.searchsorted(values) + values.searchsorted(values, "right")) / len(values) - 1
    levels = np.linspace(-1, 1, STRENGTH_BINS)
    spread = np.sqrt(
        np.maximum(levels**2 @ strength_histogram - (levels @ strength_histogram) ** 2, 0)
    )
    at_least = strength_histogram[::-1].cumsum(axis=0)[[1, 3, 5, 7, 10, 13, 16, 19]]
    return np.vstack([now, 3 * spread, 2 * at_least - 1], dtype=np.float32)


def _potentials(board: Board, beliefs: Array) -> Array:
    """Returns [B, 2, powers, H] the mean of high powers of the share of a range that a hand beats.

    The mean is over the hand's final strength. It tells a draw, which ends far ahead or far behind,
    from a made hand of the same equity.
    """
    strength_histogram = board.strength_histogram
    in_bin = product(beliefs.reshape(-1, board.num_hands), strength_histogram.T)
    beaten = in_bin.cumsum(axis=1) - in_bin / 2
    powers = (beaten[:, None] ** POTENTIAL_POWERS[:, None]).reshape(-1, STRENGTH_BINS)
    shape = *beliefs.shape[:2], len(POTENTIAL_POWERS), board.num_hands
    return product(3 * np.maximum(powers, LEAST_MASS), strength_histogram).reshape(shape)


@kernel
def _compare(beliefs: Array, won: Array, unblocked: Array, against: Array) -> Array:
    """Writes the features of equity. Returns the ranges reweighted towards their strong hands."""
    one, strong = np.float32(1), np.empty_like(beliefs)
    for state in range(len(beliefs)):
        for seat in range(2):
            edge, nearness = against[state, seat, _EDGE], against[state, seat, _NEARNESS_TO_NUTS]
            wins, mass = won[state, seat], unblocked[state, seat]
            others, stressed = beliefs[state, 1 - seat], strong[state, 1 - seat]
            for hand in range(len(edge)):
                edge[hand] = min(max(wins[hand] / max(mass[hand], LEAST_MASS), -one), one)
                # With deep stacks the last percent of equity matters much, so a square root is used
                # to stretch it.
                nearness[hand] = one - np.sqrt((one - edge[hand]) * np.float32(2))
                square = ((one + edge[hand]) / np.float32(2)) ** 2
                stressed[hand] = others[hand] * (square * square * square + LEAST_MASS)
            stressed /= stressed.sum()
    return strong


@kernel
def _add_blockers(unblocked: Array, strong_unblocked: Array, against: Array) -> None:
    """Writes how much of a range each hand blocks, and how much more of its strong part."""
    for state in range(len(unblocked)):
        for seat in range(2):
            of_all, of_strong = (
                against[state, seat, _BLOCKED],
                against[state, seat, _STRONG_BLOCKED],
            )
            mass, strong_mass = unblocked[state, seat], strong_unblocked[state, seat]
            for hand in range(len(mass)):
                of_all[hand] = np.float32(4) * (np.float32(1) - mass[hand])
                of_strong[hand] = np.float32(8) * (mass[hand] - strong_mass[hand])


@kernel
def _summarize(beliefs: Array, against: Array, on_the_board: Array) -> Array:
    """Returns [B, 2, _RANGE_SUMMARY] each range's distribution of equity and its mean features."""
    summaries = np.zeros((len(beliefs), 2, _RANGE_SUMMARY), np.float32)
    for state in range(len(beliefs)):
        for seat in range(2):
            belief, summary = beliefs[state, seat], summaries[state, seat]
            for hand, nearness in enumerate(against[state, 1 - seat, _NEARNESS_TO_NUTS]):
                if belief[hand] > 0:
                    place = (1 - nearness) * (KNOTS - 1.001) / 2
                    knot = int(place)
                    summary[knot] += belief[hand] * (knot + 1 - place)
                    summary[knot + 1] += belief[hand] * (place - knot)
            # The histogram is summed from the nuts down. Its square root is taken, because a small
            # share of very strong hands changes the values much.
            summary[:KNOTS] = 2 * np.sqrt(summary[:KNOTS].cumsum()) - 1
            column = KNOTS
            for features in (against[state, 1 - seat], against[state, seat], on_the_board):
                for feature in range(len(features)):
                    summary[column] = dot(features[feature], belief)
                    column += 1
    return summaries

"""Control variates for the first round's advantages, under range sampling.

Most of their noise comes from how well the sampled board suits the hand. The variates are ramp
functions of the hand's strength on that board, less their means over all boards. Together the ramps
can make any piecewise linear function of the strength.
"""

import functools

import numpy as np

from distcfr.base.arrays import Array
from distcfr.families.poker.public_tree.showdown import Range, full_range
from distcfr.families.poker.rules.holdem import Holdem

_KNOTS = np.array([0, 0.2, 0.4, 0.55, 0.7, 0.8, 0.88, 0.94, 0.98], np.float32)


def board_variates(holdem: Holdem, possible: Range, held: Range) -> Array:
    """[H, knots] for the hands `held`, on a board whose `full_range` is `possible`."""
    variates = _ramps(possible, held) - _mean_ramps(holdem)[held.hands]
    return np.asarray(variates * (held.priors > 0)[:, None])


def _ramps(possible: Range, held: Range) -> Array:
    """max(strength − knot, 0), where the strength is the share of hands beaten, ties as half."""
    weaker = possible.values.searchsorted(held.values, "left")
    weaker_or_equal = possible.values.searchsorted(held.values, "right")
    strength = np.asarray((weaker + weaker_or_equal) / (2 * len(possible.hands)), np.float32)
    return np.asarray(np.maximum(strength[:, None] - _KNOTS, 0))


@functools.lru_cache(maxsize=4)
def _mean_ramps(holdem: Holdem) -> Array:
    """[all hands, knots] exactly, over the boards that each hand leaves possible."""
    classes = holdem.hand_classes
    sums, num_boards = np.zeros((len(classes), len(_KNOTS))), np.zeros(len(classes))
    for board, count in zip(holdem.boards.cards, holdem.boards.counts, strict=True):
        possible = full_range(holdem, board)
        ramps = _ramps(possible, possible).astype(np.float64)
        np.add.at(sums, classes[possible.hands], count * ramps)
        np.add.at(num_boards, classes[possible.hands], count)
    return np.asarray(sums[classes] / num_boards[classes, None], np.float32)

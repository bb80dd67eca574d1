"""Control variates for the first round's advantages, under range sampling.

Most of their noise comes from how well the sampled board suits the hand. The variates are ramp
functions of the hand's strength on that board, less their means over all boards. Together the ramps
can make any piecewise linear function of the strength.
"""

import functools

import numpy as np

from distcfr.base.devices import HOST, Device, DeviceArray, device_of
from distcfr.families.poker.public_tree.board_ops import BLOCKED
from distcfr.families.poker.public_tree.showdown import Range
from distcfr.families.poker.public_tree.stages import board_ops
from distcfr.families.poker.rules.holdem import Holdem

_KNOTS = np.array([0, 0.2, 0.4, 0.55, 0.7, 0.8, 0.88, 0.94, 0.98], np.float32)
_BOARDS_AT_ONCE = 64


def board_variates(holdem: Holdem, ranked: Range, held: Range) -> DeviceArray:
    """Returns the variates [B, H, knots] of the hands `held`. `ranked` has each board's hands."""
    means = _mean_ramps(holdem, device_of(held.hands))
    return (_ramps(ranked, held) - means[held.hands]) * (held.priors > 0)[..., None]


def _ramps(ranked: Range, held: Range) -> DeviceArray:
    """Returns max(strength − knot, 0). Strength is the share of hands beaten, ties as half."""
    device = device_of(held.hands)
    halves = sum(device.search(ranked.values, held.values, side) for side in ("left", "right"))
    blocked = (ranked.values == BLOCKED).sum(1)[:, None]
    strength = (halves - 2 * blocked) / (2 * (ranked.values.shape[1] - blocked))
    return (device.cast(strength, np.float32)[..., None] - device.put(_KNOTS)).clip(min=0)


@functools.lru_cache(maxsize=4)
def _mean_ramps(holdem: Holdem, device: Device) -> DeviceArray:
    """Returns each ramp's exact mean [all hands, knots] over the boards that a hand allows."""
    classes, (boards, counts) = holdem.hand_classes, holdem.boards
    sums, num_boards = np.zeros((len(_KNOTS), len(classes))), np.zeros(len(classes))
    for start in range(0, len(boards), _BOARDS_AT_ONCE):
        some = slice(start, start + _BOARDS_AT_ONCE)
        ranked = board_ops(holdem, HOST).ranked(boards[some])
        of_hands, weights = (
            classes[ranked.hands].ravel(),
            (counts[some, None] * ranked.priors).ravel(),
        )
        num_boards += np.bincount(of_hands, weights, len(classes))
        for knot, ramp in enumerate(_ramps(ranked, ranked).reshape(-1, len(_KNOTS)).T):
            sums[knot] += np.bincount(of_hands, weights * ramp, len(classes))
    return device.put(np.ascontiguousarray((sums[:, classes] / num_boards[classes]).T, np.float32))

"""A control variate that takes the luck of the board out of hold'em's first-round advantages.

Most of their noise is how well the board suits the hand. The mean of any function of that is known
from going through all boards once, so its sampled excess can be taken away without bias.
"""

import functools

import numpy as np
import torch

from distcfr.base.arrays import Array
from distcfr.games.holdem.game import Holdem
from distcfr.games.holdem.ranges import Range, full_range

_KNOTS = np.array([0, 0.2, 0.4, 0.55, 0.7, 0.8, 0.88, 0.94, 0.98], np.float32)
_RIDGE = 1e-3


def luck(holdem: Holdem, every: Range, held: Range) -> Array:
    """[H, K] how far ramps of the hands' strength lie above their means over all boards."""
    return np.asarray(_ramps(every, held) - _mean_ramps(holdem)[held.hands])


def without_luck(lucks: Array, values: Array) -> Array:
    """`values` [B, n] less what a linear fit to `lucks` [B, K] explains."""
    # In PyTorch, whose threads are under control. NumPy's would spin beside the other workers.
    inputs, outputs = torch.from_numpy(lucks), torch.from_numpy(values)
    gram = inputs.T @ inputs
    gram.diagonal().mul_(1 + _RIDGE).add_(1e-6)
    return np.asarray(outputs - inputs @ torch.linalg.solve(gram, inputs.T @ outputs))


def _ramps(every: Range, held: Range) -> Array:
    places = every.values.searchsorted(held.values) + every.values.searchsorted(
        held.values, "right"
    )
    return np.asarray(
        np.maximum((places / (2 * len(every.hands)))[:, None] - _KNOTS, 0), np.float32
    )


@functools.lru_cache(maxsize=4)
def _mean_ramps(holdem: Holdem) -> Array:
    classes = holdem.hand_classes
    sums, totals = np.zeros((len(classes), len(_KNOTS))), np.zeros(len(classes))
    for board, count in zip(*holdem.boards, strict=True):
        every = full_range(holdem, board)
        np.add.at(sums, classes[every.hands], count * _ramps(every, every).astype(np.float64))
        np.add.at(totals, classes[every.hands], count)
    return np.asarray(sums[classes] / totals[classes, None], np.float32)

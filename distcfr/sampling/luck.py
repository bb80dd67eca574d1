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
_PRIOR = 1e-3
"""Keeps a fit to few hands from having huge coefficients."""


def luck(holdem: Holdem, every: Range, held: Range) -> Array:
    """[H, K] how far ramps of the hands' strength lie above their means over all boards."""
    return np.asarray(_ramps(every, held) - _mean_ramps(holdem)[held.hands])


def without_luck(lucks: Array, values: Array) -> Array:
    """`values` [boards, H, n] less what is linear in `lucks` [boards, H, K].

    Each half of the boards is corrected by the fit to the other, which knows nothing of its luck.
    """
    if len(lucks) < 2:
        return values
    # In PyTorch, whose threads are under control. NumPy's would spin beside the other workers.
    inputs, outputs = (torch.from_numpy(array).tensor_split(2) for array in (lucks, values))
    steadier = []
    for half in (0, 1):
        known, fitted = inputs[1 - half].flatten(0, 1), outputs[1 - half].flatten(0, 1)
        gram = known.T @ known
        gram.diagonal().mul_(1 + _RIDGE).add_(_PRIOR)
        steadier.append(outputs[half] - inputs[half] @ torch.linalg.solve(gram, known.T @ fitted))
    return torch.cat(steadier).numpy()


def _ramps(every: Range, held: Range) -> Array:
    below = every.values.searchsorted(held.values)
    places = below + every.values.searchsorted(held.values, "right")
    shares = np.asarray(places / (2 * len(every.hands)), np.float32)
    return np.asarray(np.maximum(shares[:, None] - _KNOTS, 0))


@functools.lru_cache(maxsize=4)
def _mean_ramps(holdem: Holdem) -> Array:
    classes = holdem.hand_classes
    sums, totals = np.zeros((len(classes), len(_KNOTS))), np.zeros(len(classes))
    for board, count in zip(*holdem.boards, strict=True):
        every = full_range(holdem, board)
        np.add.at(sums, classes[every.hands], count * _ramps(every, every).astype(np.float64))
        np.add.at(totals, classes[every.hands], count)
    return np.asarray(sums[classes] / totals[classes, None], np.float32)

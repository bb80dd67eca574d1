"""Control variates that take the luck of a few sampled boards out of a value before their deal.

Most of the noise in such a value comes from how well the boards happen to suit each hand. A hand's
distribution of final strength measures that, and its mean over all the boards that can come is
known: it is the same distribution before the deal. So the values are regressed on the change in
that distribution, and the part that the sample's mean change explains is taken away.
"""

import numpy as np

from distcfr.base.arrays import Array
from distcfr.base.devices import DeviceArray, device_of
from distcfr.families.poker.search.boards import STRENGTH_BINS, Board

_RIDGE = 0.01
"""The penalty of the regression, as a share of the variates' mean variance."""
_LEAST_UNBLOCKED = 0.02


class BoardLuck:
    """Collects the sums of one regression for each state and player, over all hands and boards."""

    def __init__(self, board: Board) -> None:
        self._before = _at_least(board)
        self._counts, self._changes = np.zeros(board.num_hands), np.zeros(self._before.shape)
        self._squares = np.zeros((STRENGTH_BINS, STRENGTH_BINS))
        self._values: DeviceArray = 0.0
        """[B, 2, H] each hand's values, summed over the boards."""
        self._products: DeviceArray = 0.0
        """[B, 2, bins] the sums of the values times the changes."""

    def add(
        self, later: Board, columns: Array, values: DeviceArray, unblocked: DeviceArray
    ) -> None:
        """Takes counterfactual `values` [B, 2, h] on a later board, whose hands have `columns`."""
        device, change = device_of(values), _at_least(later) - self._before[:, columns]
        self._counts[columns] += 1
        self._changes[:, columns] += change
        self._squares += np.einsum("ih,jh->ij", change, change)
        against_a_hand = values / unblocked.clip(min=_LEAST_UNBLOCKED)
        spread = device.zeros((len(values), 2, len(self._counts)), np.float32)
        spread[..., device.put(columns)] = against_a_hand
        self._values = self._values + spread
        self._products = self._products + against_a_hand @ device.put(change.T)

    def effect(self) -> DeviceArray:
        """Returns [B, 2, H] how much luck has added to each hand's mean value against one hand."""
        device, mean_change = device_of(self._values), self._changes / self._counts.clip(min=1)
        # Each hand's own means are taken out, so that only differences between boards count.
        squares = self._squares - np.einsum("ih,jh->ij", self._changes, mean_change)
        squares += (_RIDGE * np.trace(squares) / STRENGTH_BINS + 1e-9) * np.eye(STRENGTH_BINS)
        slopes_to_effect, means = (
            device.put(x.astype(np.float32))
            for x in (np.linalg.solve(squares, mean_change), mean_change.T)
        )
        return (self._products - self._values @ means) @ slopes_to_effect


def _at_least(board: Board) -> Array:
    """Returns [bins, H] each hand's probability of ending at or above each strength."""
    return np.asarray(board.strength_histogram[::-1].cumsum(axis=0))

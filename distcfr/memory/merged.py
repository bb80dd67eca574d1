"""A memory that keeps one row for each numbered information set.

The weighted squared error against many rows of one information set equals, up to a constant, the
error against their weighted mean with their summed weight. The same holds for cross-entropy.
"""

import copy

import numpy as np

from distcfr.base.arrays import Array, kernel
from distcfr.base.keys import number_keys
from distcfr.memory.rows import Rows, count_rows


class MergedMemory:
    def __init__(self, num_keys: int, num_actions: int) -> None:
        self._sums = np.zeros((num_keys, num_actions))
        self._weights = np.zeros(num_keys)
        self.seen = 0

    def __len__(self) -> int:
        return int(np.count_nonzero(self._weights))

    def add(self, rows: Rows) -> None:
        _accumulate(self._sums, self._weights, rows["keys"], rows["targets"], rows["weights"])
        self.seen += count_rows(rows)

    def clear(self) -> None:
        self._sums[self._weights > 0] = 0
        self._weights[:] = 0
        self.seen = 0

    def contents(self) -> Rows:
        rows = self.export(0, len(self._weights))
        means = rows.pop("sums") / rows["weights"][:, None]
        return rows | {"targets": means}

    def export(self, start: int, stop: int) -> Rows:
        keys = np.flatnonzero(self._weights)[start:stop].astype(np.int32)
        return {"keys": keys, "sums": self._sums[keys], "weights": self._weights[keys]}

    def restore(self, rows: Rows, seen: int) -> None:
        self._sums[rows["keys"]] = rows["sums"]
        self._weights[rows["keys"]] = rows["weights"]
        self.seen = seen

    def frozen(self) -> "MergedMemory":
        return copy.deepcopy(self)


def merge_rows(rows: Rows) -> Rows:
    """Merges the rows of each information set into one, with the weighted mean of the targets."""
    if count_rows(rows) == 0:
        return rows
    slots, keys = number_keys(rows["keys"])
    sums, weights = np.zeros((len(keys), rows["targets"].shape[1])), np.zeros(len(keys))
    _accumulate(sums, weights, slots, rows["targets"], rows["weights"])
    return {"keys": keys, "targets": sums / weights[:, None], "weights": weights}


def merge_actions(rows: Rows, num_actions: int, power: float) -> Rows:
    """Merges rows that each describe one action into one row for each key.

    An action's share is its fraction of the row's weight. It is raised to `power`, as the row's
    weight will be in the fit.
    """
    slots, keys = number_keys(rows["keys"])
    sums, totals = np.zeros((len(keys) * num_actions, 1)), np.zeros(len(keys) * num_actions)
    cells = slots * np.int64(num_actions) + rows["actions"]
    _accumulate(sums, totals, cells, rows["targets"][:, None], rows["weights"])
    by_action = totals.reshape(-1, num_actions)
    weights = by_action.sum(axis=1)
    return {
        "keys": keys,
        "targets": sums.reshape(by_action.shape) / np.where(by_action > 0, by_action, 1),
        "shares": (by_action > 0) * (by_action / weights[:, None]) ** power,
        "weights": weights,
    }


@kernel
def _accumulate(sums: Array, totals: Array, keys: Array, targets: Array, weights: Array) -> None:
    for row, key in enumerate(keys):
        weight = np.float64(weights[row])
        totals[key] += weight
        for action in range(sums.shape[1]):
            sums[key, action] += weight * targets[row, action]

"""A memory that keeps one row for each numbered information set.

The weighted squared error against many rows of one information set equals, up to a constant, the
error against their weighted mean with their summed weight. The same holds for cross-entropy.
"""

import numpy as np

from distcfr.base.arrays import Array, kernel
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


def merge_rows(rows: Rows) -> Rows:
    """The same rows with each information set once."""
    if count_rows(rows) == 0:
        return rows
    slots, keys = number_keys(rows["keys"])
    sums, weights = np.zeros((len(keys), rows["targets"].shape[1])), np.zeros(len(keys))
    _accumulate(sums, weights, slots, rows["targets"], rows["weights"])
    return {"keys": keys, "targets": sums / weights[:, None], "weights": weights}


def number_keys(keys: Array) -> tuple[Array, Array]:
    """Each key's number, and the distinct keys in order of appearance. np.unique is far slower."""
    if keys.ndim == 1:
        return _number_integers(keys)
    numbers: dict[bytes, int] = {}
    as_bytes = keys.view(f"V{keys.shape[1]}").ravel().tolist()
    slots = np.array([numbers.setdefault(key, len(numbers)) for key in as_bytes], np.int32)
    return slots, np.frombuffer(b"".join(numbers), np.uint8).reshape(len(numbers), -1)


@kernel
def _number_integers(keys: Array) -> tuple[Array, Array]:
    slot_of = np.full(keys.max() + 1, -1, np.int32)
    slots, distinct = np.empty(len(keys), np.int32), np.empty(len(keys), np.int32)
    count = 0
    for row, key in enumerate(keys):
        if slot_of[key] < 0:
            slot_of[key], distinct[count] = count, key
            count += 1
        slots[row] = slot_of[key]
    return slots, distinct[:count]


@kernel
def _accumulate(sums: Array, totals: Array, keys: Array, targets: Array, weights: Array) -> None:
    for row, key in enumerate(keys):
        weight = np.float64(weights[row])
        totals[key] += weight
        for action in range(sums.shape[1]):
            sums[key, action] += weight * targets[row, action]

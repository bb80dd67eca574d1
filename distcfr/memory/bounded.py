"""Memories of whole rows with a fixed capacity: a reservoir, and a ring."""

from collections.abc import Callable

import numpy as np

from distcfr.base.arrays import Array
from distcfr.base.seeding import stream
from distcfr.memory.rows import Rows, count_rows, slice_rows, take_rows

Placement = Callable[[Array, int], Array]
"""From the rows' ordinals and the capacity to their slots. A slot past the capacity drops a row."""


def reservoir_placement(seed: int, *name: int | str) -> Placement:
    """Vitter's algorithm R: every row ever added is equally likely to be held."""
    return lambda ordinals, capacity: stream(seed, *name, int(ordinals[0])).integers(ordinals + 1)


def ring_placement(ordinals: Array, capacity: int) -> Array:
    """A sliding window: the newest row replaces the oldest."""
    return ordinals % capacity


class BoundedMemory:
    def __init__(self, capacity: int, placement: Placement) -> None:
        self._capacity = capacity
        self._placement = placement
        self._columns: Rows = {}
        self._size = 0
        self.seen = 0

    def __len__(self) -> int:
        return self._size

    def add(self, rows: Rows) -> None:
        count = count_rows(rows)
        fitting = min(count, self._capacity - self._size)
        self._append(slice_rows(rows, 0, fitting))
        if fitting < count:
            slots = self._placement(self.seen + np.arange(fitting, count), self._capacity)
            kept = np.flatnonzero(slots < self._capacity)
            for name, column in take_rows(rows, fitting + kept).items():
                self._columns[name][slots[kept]] = column
        self.seen += count

    def clear(self) -> None:
        self._size = self.seen = 0

    def contents(self) -> Rows:
        return self.export(0, self._size)

    def draw(self, count: int, rng: np.random.Generator) -> Rows:
        """`count` rows, uniformly and with replacement."""
        return take_rows(self._columns, rng.integers(self._size, size=count))

    def export(self, start: int, stop: int) -> Rows:
        return slice_rows(self._columns, start, min(stop, self._size))

    def restore(self, rows: Rows, seen: int) -> None:
        self._append(rows)
        self.seen = seen

    def _append(self, rows: Rows) -> None:
        end = self._size + count_rows(rows)
        for name, column in rows.items():
            if name not in self._columns:
                # The system hands over pages as they are written, so only the filled part costs.
                self._columns[name] = np.empty((self._capacity, *column.shape[1:]), column.dtype)
            self._columns[name][self._size : end] = column
        self._size = end

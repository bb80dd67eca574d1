"""Memories of whole rows with a fixed capacity: a reservoir, and a ring."""

import weakref
from collections.abc import Callable

import numpy as np

from distcfr.base.arrays import Array
from distcfr.base.key_packing import KeyPacking
from distcfr.base.seeding import stream
from distcfr.memory.frozen import FrozenRows
from distcfr.memory.rows import Rows, count_rows, slice_rows, take_rows, unpacked

Placement = Callable[[Array, int], Array]
"""Maps the rows' ordinals and the capacity to slots. A slot past the capacity drops its row."""


def reservoir_placement(seed: int, *name: int | str) -> Placement:
    """Vitter's algorithm R: every row ever added is equally likely to be held."""
    return lambda ordinals, capacity: stream(seed, *name, int(ordinals[0])).integers(ordinals + 1)


def ring_placement(ordinals: Array, capacity: int) -> Array:
    """A sliding window: the newest row replaces the oldest."""
    return ordinals % capacity


class BoundedMemory:
    def __init__(
        self, capacity: int, placement: Placement, packing: KeyPacking | None = None
    ) -> None:
        self._capacity = capacity
        self._placement = placement
        self._packing = packing
        self._columns: Rows = {}
        self._size = 0
        self._snapshots: weakref.WeakSet[FrozenRows] = weakref.WeakSet()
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
            self.put(slots[kept], take_rows(rows, fitting + kept))
        self.seen += count

    def clear(self) -> None:
        self.resize(0, 0)

    def resize(self, size: int, seen: int) -> None:
        self._size, self.seen = size, seen

    def contents(self) -> Rows:
        return self.export(0, self._size)

    def draw(self, count: int, rng: np.random.Generator) -> Rows:
        """Samples `count` rows, uniformly and with replacement."""
        return self.take(rng.integers(self._size, size=count))

    def take(self, slots: Array) -> Rows:
        return take_rows(self._columns, slots)

    def export(self, start: int, stop: int) -> Rows:
        return slice_rows(self._columns, start, min(stop, self._size))

    def restore(self, rows: Rows, seen: int) -> None:
        self._append(rows)
        self.seen = seen

    def frozen(self) -> FrozenRows:
        snapshot = FrozenRows(self._columns, self._size, self.seen)
        self._snapshots.add(snapshot)
        return snapshot

    def put(self, slots: Array | slice, rows: Rows) -> None:
        rows = self._in_own_form(rows)
        for snapshot in self._snapshots:
            snapshot.preserve(np.r_[slots])
        self._write(slots, rows)

    def _write(self, slots: Array | slice, rows: Rows) -> None:
        for name, column in rows.items():
            if name not in self._columns:
                self._columns[name] = self._room_for(column)
            self._columns[name][slots] = column

    def _append(self, rows: Rows) -> None:
        end = self._size + count_rows(rows)
        self.put(slice(self._size, end), rows)
        self._size = end

    def _room_for(self, column: Array) -> Array:
        """Allocates a column. Pages are provided on first write, so unfilled rows are free."""
        return np.empty((self._capacity, *column.shape[1:]), column.dtype)

    def _in_own_form(self, rows: Rows) -> Rows:
        """Matches the key formats of `rows` and the memory. One unpacked key unpacks them all."""
        packing, own = self._packing, self._columns.get("keys")
        if packing is None or own is None or own.shape[1] == rows["keys"].shape[1]:
            return rows
        if packing.is_packed(own):
            held = unpacked(self.contents(), packing)
            # Snapshots keep the old columns, to which nothing is written any more.
            self._columns, self._snapshots = {}, weakref.WeakSet()
            self.put(slice(0, self._size), held)
        return unpacked(rows, packing)

"""Memories of whole rows with a fixed capacity: a reservoir or a ring, on the host or a GPU."""

import weakref
from collections.abc import Callable

import numpy as np

from distcfr.base.arrays import Array
from distcfr.base.devices import Device, DeviceArray
from distcfr.base.keys import KeyPacking
from distcfr.base.seeding import stream
from distcfr.memory.rows import Rows, count_rows, slice_rows, take_rows, unpacked


class FrozenRows:
    """A copy-on-write snapshot, which one thread may read while another writes to the memory."""

    def __init__(self, columns: Rows, size: int, seen: int) -> None:
        self.seen = seen
        self._live, self._size = columns, size
        self._copies = {name: np.empty_like(column[:size]) for name, column in columns.items()}
        self._num_copies = 0
        self._copy_of_slot = np.zeros(size, np.int32)
        """Each slot's index in `_copies`, counted from 1, or 0 if its row has not been copied."""

    def __len__(self) -> int:
        return self._size

    def preserve(self, slots: Array) -> None:
        """Copies the rows in `slots`. The memory must call this before it overwrites them."""
        held = slots[slots < self._size]
        fresh = np.unique(held[self._copy_of_slot[held] == 0])
        start, stop = self._num_copies, self._num_copies + len(fresh)
        for name, copies in self._copies.items():
            copies[start:stop] = self._live[name].take(fresh, axis=0)
        self._copy_of_slot[fresh], self._num_copies = 1 + np.arange(start, stop), stop

    def take(self, slots: Array) -> Rows:
        # The live rows are read first. A row that changed during that read is then already marked
        # as copied.
        rows = take_rows({name: self._live[name] for name in self._copies}, slots)
        copy_of = self._copy_of_slot[slots]
        if count_rows(rows) and len(moved := np.flatnonzero(copy_of)):
            for name, column in take_rows(self._copies, copy_of[moved] - 1).items():
                rows[name][moved] = column
        return rows

    def contents(self) -> Rows:
        return self.export(0, self._size)

    def draw(self, count: int, rng: np.random.Generator) -> Rows:
        return self.take(rng.integers(self._size, size=count))

    def export(self, start: int, stop: int) -> Rows:
        return self.take(np.arange(start, min(stop, self._size)))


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


class DeviceMemory(BoundedMemory):
    """A memory on a device. The host picks the slots, so its rows equal a `BoundedMemory`'s."""

    def __init__(
        self, capacity: int, placement: Placement, device: Device, key_bytes: int, num_actions: int
    ) -> None:
        super().__init__(capacity, placement)
        self._device = device
        self._columns = {
            "keys": device.empty((0, key_bytes), np.uint8),
            "targets": device.empty((0, num_actions), np.float32),
            "weights": device.empty((0,), np.float32),
        }

    def frozen(self) -> FrozenRows:
        """Copies the rows to the host, for a checkpoint."""
        copy = {name: self._device.get(column) for name, column in self.contents().items()}
        return FrozenRows(copy, len(self), self.seen)

    def _write(self, slots: Array | slice, rows: Rows) -> None:
        device, places = self._device, slots
        rows = {name: device.put(column) for name, column in rows.items()}
        if not len(self._columns["keys"]):  # The first rows decide which columns there are.
            self._columns = {name: column[:0] for name, column in rows.items()}
        if isinstance(slots, slice):
            self._make_room(slots.stop)
        else:
            # If several rows share a slot, the last must win. A GPU would write them in any order.
            distinct, from_the_end = np.unique(slots[::-1], return_index=True)
            self._make_room(int(distinct.max(initial=-1)) + 1)
            places, last = device.put(distinct), device.put(len(slots) - 1 - from_the_end)
            rows = {name: column[last] for name, column in rows.items()}
        for name, column in rows.items():
            self._columns[name][places] = column

    def _make_room(self, rows: int) -> None:
        """Doubles the columns as they fill, because unused rows take up GPU memory too."""
        columns: dict[str, DeviceArray] = self._columns
        for name, column in columns.items():
            if len(column) < rows:
                room = min(self._capacity, max(rows, 2 * len(column)))
                columns[name] = column.new_empty(room, *column.shape[1:])
                columns[name][: len(column)] = column

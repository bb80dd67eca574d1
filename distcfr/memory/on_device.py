"""A reservoir or a ring whose rows are tensors, and stay on a GPU."""

import numpy as np

from distcfr.base.arrays import Array
from distcfr.base.devices import Device, DeviceArray
from distcfr.memory.bounded import BoundedMemory, Placement
from distcfr.memory.frozen import FrozenRows
from distcfr.memory.rows import Rows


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

"""A copy-on-write snapshot of a bounded memory's rows."""

import numpy as np

from distcfr.base.arrays import Array
from distcfr.memory.rows import Rows, count_rows, take_rows


class FrozenRows:
    """A snapshot that one thread may read while another thread writes to the memory."""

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

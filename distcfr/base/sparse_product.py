"""Multiplies rows that are mostly zeros by a dense matrix, and skips those zeros.

Most hands have no reach at most nodes of a search, so this is several times as fast there as a
dense product. A row's result does not depend on the other rows that come with it.
"""

import math
from typing import NamedTuple, Self

import numpy as np

from distcfr.base.arrays import Array, kernel
from distcfr.base.lanes import LANES, load, splat, store, zero_rows

_COLUMNS_IN_A_PANEL = 4 * LANES


class PanelMatrix(NamedTuple):
    """A square float32 matrix, stored as panels of columns, each of which fits a core's cache."""

    panels: Array
    """[panels, rows, 64] the entries. Column c is in panel c // 64."""

    @classmethod
    def zeros(cls, size: int) -> Self:
        shape = math.ceil(size / _COLUMNS_IN_A_PANEL), size, _COLUMNS_IN_A_PANEL
        return cls(zero_rows(math.prod(shape) // LANES, 32).reshape(shape))

    def dense(self) -> Array:
        return np.hstack(list(self.panels))[:, : self.panels.shape[1]]

    def left_product(self, rows: Array) -> Array:
        """Returns `rows @ matrix`, in float32."""
        panels = self.panels.reshape(len(self.panels), -1, LANES)
        products = _left_product(np.ascontiguousarray(rows, np.float32), panels)
        return np.ascontiguousarray(products[:, : rows.shape[1]])


@kernel
def _left_product(rows: Array, panels: Array) -> Array:
    entries, places = np.empty(rows.size, np.float32), np.empty(rows.size, np.int32)
    ends, count = np.zeros(len(rows) + 1, np.int64), 0
    for row in range(len(rows)):
        for column in range(rows.shape[1]):
            entries[count], places[count] = rows[row, column], 4 * column
            count += int(rows[row, column] != 0)
        ends[row + 1] = count
    products = np.empty((len(rows) * len(panels) * 4, LANES), np.float32)
    for number in range(len(panels)):
        panel = panels[number]
        for row in range(len(rows)):
            first = second = third = fourth = splat(0)
            for entry in range(np.uint64(ends[row]), np.uint64(ends[row + 1])):
                factor, place = splat(entries[entry]), np.int64(places[entry])
                first = first + factor * load(panel, place)
                second = second + factor * load(panel, place + 1)
                third = third + factor * load(panel, place + 2)
                fourth = fourth + factor * load(panel, place + 3)
            for offset, lanes in enumerate((first, second, third, fourth)):
                store(products, 4 * (row * len(panels) + number) + offset, lanes)
    return products.reshape(len(rows), len(panels) * _COLUMNS_IN_A_PANEL)

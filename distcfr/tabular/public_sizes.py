"""The size of a run of `PublicCfr`, and its peak memory, before it allocates any."""

import math
from typing import NamedTuple

import numpy as np

from distcfr.base import machine
from distcfr.base.devices import HOST, Device
from distcfr.public_tree.last_boards import TableFormat
from distcfr.public_tree.stage import Stage

_PROCESS_BYTES = 250e6
"""The memory of Python with NumPy, Numba and OpenSpiel, and of the compiled kernels."""
_CUDA_PROCESS_BYTES = 1.5e9
"""The memory that PyTorch and CUDA's libraries add to a process."""
_WALK_BYTES = 64
"""The bytes for each node and hand in a walk: an evaluation's reach, values and strategies."""
_SHOWDOWN_INDEX_BYTES = 190
"""The bytes of the showdown index on a GPU, for each hand on each board."""
_BYTES_OF_AN_ENTRY = {32: 4, 16: 34 / 16}
_SAMPLED_BOARDS = 7


class StageSize(NamedTuple):
    """The stages after the same number of deals, taken together."""

    boards: int
    nodes: int
    """The nodes on one board."""
    saved_rows: int
    hands: float
    """The number of hands, summed over the boards."""

    @property
    def cells(self) -> float:
        return self.nodes * self.hands

    @property
    def policy_bytes(self) -> float:
        """The bytes in a saved policy, if it stores every action."""
        return 2 * self.saved_rows * self.hands


class Sizes(NamedTuple):
    stages: list[StageSize]
    last_entries: float | None
    """The entries in one table of all `LastBoards`, or None if the game has none."""

    @property
    def cells(self) -> float:
        return sum(stage.cells for stage in self.stages)

    def table_bytes(self, format_: TableFormat, device: Device) -> float:
        if self.last_entries is None or not device.is_host:
            return 4 * (2 + format_.predicts) * self.cells
        regrets, average = (
            _BYTES_OF_AN_ENTRY[n] for n in (format_.regret_bits, format_.average_bits)
        )
        earlier = 4 * (2 + format_.predicts) * (self.cells - self.stages[-1].cells)
        return earlier + self.last_entries * ((1 + format_.predicts) * regrets + average)

    def on_host(
        self, format_: TableFormat, device: Device, threads: int | None, saves_last_stage: bool
    ) -> float:
        """Returns the host's peak bytes. A policy is held beside its file, and so counts twice."""
        on_a_path = sum(stage.cells / stage.boards for stage in self.stages)
        walks = (threads or machine.cores()) * _WALK_BYTES * max(on_a_path, HOST.cells)
        own = self.table_bytes(format_, device) + 24 * sum(stage.hands for stage in self.stages)
        saved = self.stages if saves_last_stage else self.stages[:-1]
        policy = sum(stage.policy_bytes for stage in saved)
        return (
            _PROCESS_BYTES + (own if device.is_host else _CUDA_PROCESS_BYTES) + 2 * policy + walks
        )

    def on_gpu(self, format_: TableFormat, device: Device) -> float:
        walk = 2 * _WALK_BYTES * min(self.cells, device.cells)
        index = _SHOWDOWN_INDEX_BYTES * sum(stage.hands for stage in self.stages)
        return self.table_bytes(format_, device) + index + walk


def sizes_of(root: Stage) -> Sizes:
    """Measures all stages but the last, and estimates that one from a few of its boards."""
    stage, stages = root, [_size_of([root], 1)]
    while deals := stage.num_deals:
        numbers = np.linspace(0, deals - 1, min(deals, _SAMPLED_BOARDS), dtype=int).tolist()
        singles = [range(number, number + 1) for number in numbers]
        sample = [stage.deal(single, HOST).stage for single in singles]
        stages.append(_size_of(sample, deals))
        if len(sample[0].layout.deal_nodes) == 0:
            parts = [
                last for one in singles for last in stage.last_boards(one, TableFormat(16, False))
            ]
            entries = deals * math.fsum(last.entries for last in parts) / len(singles)
            return Sizes(stages, entries if parts else None)
        stage = stage.deal(range(deals), HOST).stage
    return Sizes(stages, None)


def _size_of(sample: list[Stage], boards: int) -> StageSize:
    layout, hands = sample[0].layout, float(np.mean([stage.shape[2] for stage in sample]))
    return StageSize(boards, len(layout.states), len(layout.saved_rows), boards * hands)

"""How much memory a run of `PublicCfr` takes at its peak, worked out before it allocates any."""

import math
from typing import NamedTuple

from distcfr.base import machine
from distcfr.base.devices import HOST, Device
from distcfr.public_tree.stage import Stage
from distcfr.tabular.cfr import Rule

_PROCESS_BYTES = 300e6
"""The memory of Python with NumPy, Numba and OpenSpiel, and of the compiled kernels."""
_CUDA_PROCESS_BYTES = 1.5e9
"""The memory that PyTorch and CUDA's libraries add to a process."""
_WALK_BYTES = 64
"""The bytes for each node and hand in a walk: an evaluation's reach, values and strategies."""
_SHOWDOWN_INDEX_BYTES = 190
"""The bytes of the showdown index on a GPU, for each hand on each board."""


class Sizes(NamedTuple):
    tables: float
    """The bytes of the solver's tables."""
    policy: float
    """The bytes of a saved policy."""
    hands: float
    """The number of hands, summed over all boards."""
    cells_on_a_path: float
    """The nodes times hands of one board in each stage, all of which a walk holds at once."""
    cells: float
    """The nodes times hands of all boards."""

    def on_host(self, device: Device, threads: int | None) -> float:
        """Returns the host's peak bytes. A policy is held beside its file, and so counts twice."""
        walks = (threads or machine.cores()) * _WALK_BYTES * max(self.cells_on_a_path, HOST.cells)
        own = self.tables + 32 * self.hands if device.is_host else _CUDA_PROCESS_BYTES
        return _PROCESS_BYTES + own + 2 * self.policy + walks

    def on_gpu(self, device: Device) -> float:
        walk = 2 * _WALK_BYTES * min(self.cells, device.cells)
        return self.tables + _SHOWDOWN_INDEX_BYTES * self.hands + walk


def sizes_of(rule: Rule, root: Stage) -> Sizes:
    """Estimates a game's sizes. The first board after each deal stands for the others."""
    stages, copies = [root], [1]
    while deals := stages[-1].num_deals:
        stages.append(stages[-1].deal(range(1), HOST).stage)
        copies.append(copies[-1] * deals)
    hands = [count * stage.shape[2] for stage, count in zip(stages, copies, strict=True)]
    cells = sum(count * stage.shape[1] for stage, count in zip(stages, hands, strict=True))
    saved = sum(n * len(stage.layout.saved_rows) for stage, n in zip(stages, hands, strict=True))
    on_a_path = sum(math.prod(stage.shape) for stage in stages)
    return Sizes(4 * (2 + rule.predict) * cells, 2 * saved, sum(hands), on_a_path, cells)

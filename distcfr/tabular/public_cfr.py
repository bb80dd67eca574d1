"""The CFR variants of `cfr.py` on a public tree, with tables for each stage of the game."""

import math
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from distcfr.base import machine
from distcfr.base.arrays import Array
from distcfr.base.devices import HOST, Device, DeviceArray
from distcfr.base.threads import ParallelMap
from distcfr.public_tree.ops import Tables
from distcfr.public_tree.stage import NO_MOVE, Deal, Stage, range_ops
from distcfr.public_tree.walk import Walker, pieces_after, walk
from distcfr.tabular.cfr import CfrSettings, rule_in

_PROCESS_BYTES = 300e6
"""The memory of Python with NumPy, Numba and OpenSpiel, and of the compiled kernels."""
_CUDA_PROCESS_BYTES = 1.5e9
"""The memory that PyTorch and CUDA's libraries add to a process."""
_WALK_BYTES = 64
"""The bytes for each node and hand in a walk: an evaluation's reach, values and strategies."""
_SHOWDOWN_INDEX_BYTES = 190
"""The bytes of the showdown index on a GPU, for each hand on each board."""


class PublicCfr(Walker):
    """CFR on a public tree, on the device of its first stage. Each walk updates one player."""

    dtype = np.float32
    keeps_reach = False

    def __init__(self, settings: CfrSettings, root: Stage) -> None:
        self.steps, self.device = 0, root.device
        self._root, self._settings = root, settings
        self._deals: dict[tuple[Stage, range], Deal] = {}
        self._tables: dict[Stage, Tables] = {}
        self._add_stage(root)

    @property
    def iteration(self) -> int:
        """The number of completed iterations. An iteration is one step for each player."""
        return self.steps // 2

    def step(self, parallel_map: ParallelMap | None = None) -> None:
        """Updates the next player. `parallel_map` must share this process's memory."""
        settings, self.players = self._settings, (self.steps % 2,)
        self._rule = rule_in(
            self.iteration + 1, settings.alpha, settings.beta, settings.clip, settings.predict
        )
        walk(self, self._root, parallel_map)
        self.steps += 1

    @property
    def cells(self) -> int:
        """The nodes times hands that a step visits."""
        return sum(stage.shape[1] * int(stage.hand_counts.sum()) for stage in self._tables)

    def average_strategies(self) -> Iterator[Array]:
        """Yields both players' average strategy [N, H] for each board, in depth-first order."""
        for stage, board in self._boards():
            sums = self._tables[stage].average[board : board + 1, :, -stage.hand_counts[board] :]
            strategy, ops = np.array(self.device.get(sums)), range_ops(stage.layout.tree, HOST)
            for player in (0, 1):
                ops.regret_match(player, strategy, strategy)
            yield strategy[0]

    def arrays(self) -> Iterator[Array]:
        """Yields what a checkpoint has to hold: each table [rows, 1, H] of each board."""
        for stage, table in self._tables_by_board():
            yield self.device.get(table)[stage.layout.saved_rows, None]

    def restore(self, iteration: int, arrays: Iterable[Array]) -> None:
        """Loads the tables that `arrays` yielded. In format 1 a table is [2, decisions, A, H]."""
        self.steps, device = 2 * iteration, self.device
        for (stage, table), saved in zip(self._tables_by_board(), arrays, strict=True):
            rows = saved[:, 0] if saved.ndim == 3 else saved[stage.layout.moves != NO_MOVE]
            table[device.put(stage.layout.saved_rows)] = device.put(rows)

    def descend(self, stage: Stage, row: int, opponent_reach: DeviceArray) -> None:
        weight = (self.iteration + 1.0) ** self._settings.gamma
        opponent = 1 - self.players[row]
        stage.ops.play_and_average(opponent, self._tables[stage], weight, opponent_reach)

    def ascend(self, stage: Stage, row: int, values: DeviceArray) -> None:
        stage.ops.back_up_and_learn(self.players[row], self._tables[stage], self._rule, values)

    def deal(self, stage: Stage, numbers: range) -> Deal:
        return self._deals[stage, numbers]

    def _add_stage(self, stage: Stage) -> None:
        regrets, average = (self.device.zeros(stage.shape, np.float32) for _ in range(2))
        predicted = regrets
        if self._settings.predict:
            predicted = self.device.zeros(stage.shape, np.float32)
        self._tables[stage] = Tables(regrets, average, predicted)
        for numbers in pieces_after(stage, self.device):
            deal = self._deals[stage, numbers] = stage.deal(numbers, self.device)
            self._add_stage(deal.stage)

    def _boards(self) -> list[tuple[Stage, int]]:
        """Lists all boards by their paths, an order that does not depend on a device's batches."""
        boards = [(stage, board) for stage in self._tables for board in range(len(stage.paths))]
        return sorted(boards, key=lambda place: place[0].paths[place[1]])

    def _tables_by_board(self) -> Iterator[tuple[Stage, DeviceArray]]:
        for stage, board in self._boards():
            for table in self._tables[stage][: 2 + self._settings.predict]:
                yield stage, table[board, :, -stage.hand_counts[board] :]


class Sizes(NamedTuple):
    """The sizes that give the peak memory of a run of `PublicCfr`, before it allocates any."""

    tables: float
    """The bytes of the solver's tables."""
    policy: float
    """The bytes of a saved policy, if it stores every action."""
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


def sizes_of(settings: CfrSettings, root: Stage) -> Sizes:
    """Estimates a game's sizes. The first board after each deal stands for the others."""
    stages, copies = [root], [1]
    while deals := stages[-1].num_deals:
        stages.append(stages[-1].deal(range(1), HOST).stage)
        copies.append(copies[-1] * deals)
    hands = [count * stage.shape[2] for stage, count in zip(stages, copies, strict=True)]
    cells = sum(count * stage.shape[1] for stage, count in zip(stages, hands, strict=True))
    saved = sum(n * len(stage.layout.saved_rows) for stage, n in zip(stages, hands, strict=True))
    on_a_path = sum(math.prod(stage.shape) for stage in stages)
    return Sizes(4 * (2 + settings.predict) * cells, 2 * saved, sum(hands), on_a_path, cells)

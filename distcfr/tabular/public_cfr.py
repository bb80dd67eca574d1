"""The CFR variants of `cfr.py` on a public tree, with tables for each stage of the game."""

import itertools
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from distcfr.base import machine
from distcfr.base.arrays import Array
from distcfr.base.devices import HOST, DeviceArray
from distcfr.base.threads import ParallelMap, one_by_one, over_threads
from distcfr.public_tree.last_boards import LastBoards, TableFormat
from distcfr.public_tree.locks import impose
from distcfr.public_tree.ops import Tables
from distcfr.public_tree.stage import Deal, Stage, range_ops
from distcfr.public_tree.tree import NO_MOVE, StageTree
from distcfr.public_tree.walk import Walker, pieces_after, walk
from distcfr.tabular.cfr import CfrSettings, rule_in

_AVERAGE = Tables._fields.index("average")


class PublicCfr(Walker):
    """CFR on a public tree, on the device of its first stage. Each walk updates one player."""

    dtype = np.float32
    keeps_reach = False

    def __init__(self, settings: CfrSettings, root: Stage, only_deal: int | None = None) -> None:
        """With `only_deal`, the solver has no tables beyond the other deals that follow `root`."""
        self.steps, self.device = 0, root.device
        self.history: list[Array] | None = None
        """If this is a list, each step adds the opponent's reach before the first deal to it."""
        self.root, self._settings, self._only_deal = root, settings, only_deal
        self._format = TableFormat(settings.table_bits or 32, settings.predict)
        self._deals: dict[tuple[Stage, range], Deal] = {}
        self._tables: dict[Stage, Tables] = {}
        self.last_boards: dict[Stage, list[LastBoards]] = {}
        """The boards of the last stage by the stage before it, if they are not walked."""
        machine.keep_freed_memory()
        self._add_stage(root)

    @property
    def iteration(self) -> int:
        """The number of completed iterations. An iteration is one step for each player."""
        return self.steps // 2

    def step(self, parallel_map: ParallelMap | None = None) -> None:
        """Updates the next player. `parallel_map` must share this process's memory."""
        self._begin_step()
        walk(self, self.root, parallel_map)
        self.steps += 1

    def repeat_step(self, reach: Array) -> None:
        """Takes a step beyond the first deal alone, from an entry of another solver's `history`."""
        self._begin_step()
        self.after_deal(self.root, reach[None, None], None)
        self.steps += 1

    @property
    def cells(self) -> int:
        """The nodes times hands that a step visits."""
        walked = sum(stage.shape[1] * int(stage.hand_counts.sum()) for stage in self._tables)
        return walked + sum(last.cells for parts in self.last_boards.values() for last in parts)

    def stage_strategy(self, stage: Stage, player: int) -> Array:
        """Returns the average strategy [B, N, H] in one of this solver's stages, on the host."""
        strategy = np.zeros(stage.shape, np.float32)
        stage.ops.regret_match(player, self._tables[stage].average, strategy)
        return np.asarray(strategy)

    def average_strategies(self, with_last_boards: bool = True) -> Iterator[Array]:
        """Yields both players' average strategy [N, H] for each board, in depth-first order."""
        for board in self._boards():
            if with_last_boards or board.owner in self._tables:
                strategy, ops = (
                    self._table(board, _AVERAGE)[None],
                    range_ops(board.layout.tree, HOST),
                )
                for player in (0, 1):
                    ops.regret_match(player, strategy, strategy)
                yield strategy[0]

    def arrays(self) -> Iterator[Array]:
        """Yields what a checkpoint has to hold: each table [rows, 1, H] of each board."""
        for board, kind in self._tables_by_board():
            yield self._table(board, kind)[board.layout.saved_rows, None]

    def restore(self, iteration: int, arrays: Iterable[Array]) -> None:
        """Loads the tables that `arrays` yielded. In format 1 a table is [2, decisions, A, H]."""
        self.steps = 2 * iteration
        for ((owner, number, layout), kind), saved in zip(
            self._tables_by_board(), arrays, strict=True
        ):
            table = np.zeros((len(layout.states), saved.shape[-1]), np.float32)
            table[layout.saved_rows] = (
                saved[:, 0] if saved.ndim == 3 else saved[layout.moves != NO_MOVE]
            )
            if isinstance(owner, LastBoards):
                owner.set_table(kind, number, table)
            else:
                self._tables[owner][kind][number, :, -table.shape[1] :] = self.device.put(table)

    def descend(self, stage: Stage, row: int, opponent_reach: DeviceArray) -> None:
        tables = self._tables[stage]
        for player in (0, 1):
            impose(stage.locks, player, tables.predicted)
        stage.ops.play_and_average(1 - self.players[row], tables, self._weight, opponent_reach)

    def ascend(self, stage: Stage, row: int, values: DeviceArray) -> None:
        if self.last_boards:
            # Rounding would let symmetric hands drift apart, and the last boards take them as one.
            stage.symmetrize(values)
        stage.ops.back_up_and_learn(self.players[row], self._tables[stage], self._rule, values)

    def deal(self, stage: Stage, numbers: range) -> Deal:
        return self._deals[stage, numbers]

    def pieces(self, stage: Stage) -> list[range]:
        if stage is self.root and self._only_deal is not None:
            return [range(self._only_deal, self._only_deal + 1)]
        return pieces_after(stage, self.device)

    def after_deal(
        self, stage: Stage, reach: DeviceArray, parallel_map: ParallelMap | None
    ) -> DeviceArray:
        if stage is self.root and self.history is not None:
            self.history.append(reach[0, 0].copy())
        if (parts := self.last_boards.get(stage)) is None:
            return super().after_deal(stage, reach, parallel_map)
        # Beyond a single deal, only these boards can be shared among threads.
        parallel_map = over_threads() if self._only_deal is not None and parts[1:] else parallel_map
        sums = np.zeros(reach.shape, np.float64)
        for last, values in zip(
            parts, (parallel_map or one_by_one)(self._learn, reach[0], parts), strict=True
        ):
            sums[0, last.parent] += values
        return sums

    def _learn(self, reach: Array, last: LastBoards) -> Array:
        return last.learn(self.players[0], reach[last.parent], self._rule, self._weight)

    def _begin_step(self) -> None:
        settings, self.players = self._settings, (self.steps % 2,)
        self._weight = (self.iteration + 1.0) ** settings.gamma
        self._rule = rule_in(
            self.iteration + 1, settings.alpha, settings.beta, settings.clip, settings.predict
        )

    def _add_stage(self, stage: Stage) -> None:
        regrets, average = (self.device.zeros(stage.shape, np.float32) for _ in range(2))
        predicted = regrets
        if self._settings.predict:
            predicted = self.device.zeros(stage.shape, np.float32)
        self._tables[stage] = Tables(regrets, average, predicted)
        if not (pieces := self.pieces(stage)):
            return
        # The boards after the first deal are cut smaller, so that many threads get some.
        batches = pieces if stage is self.root else [range(stage.num_deals)]
        if parts := [last for some in batches for last in stage.last_boards(some, self._format)]:
            self.last_boards[stage] = parts
            return
        for numbers in pieces:
            deal = self._deals[stage, numbers] = stage.deal(numbers, self.device)
            self._add_stage(deal.stage)

    def _boards(self) -> list["_Board"]:
        """Lists all boards by their paths, an order that does not depend on a device's batches."""
        owners: list[Stage | LastBoards] = [*self._tables]
        owners += itertools.chain(*self.last_boards.values())
        boards = (
            _Board(owner, n, owner.layout) for owner in owners for n in range(len(owner.paths))
        )
        return sorted(boards, key=lambda board: board.owner.paths[board.number])

    def _tables_by_board(self) -> Iterator[tuple["_Board", int]]:
        return itertools.product(self._boards(), range(2 + self._settings.predict))

    def _table(self, board: "_Board", kind: int) -> Array:
        """Returns a copy [N, H] of one of a board's tables, on the host."""
        owner, number, _ = board
        if isinstance(owner, LastBoards):
            return owner.table(kind, number)
        return np.array(
            self.device.get(self._tables[owner][kind][number, :, -owner.hand_counts[number] :])
        )


class _Board(NamedTuple):
    owner: Stage | LastBoards
    number: int
    layout: StageTree


def solved_again(
    settings: CfrSettings, root: Stage, deal: int, history: Sequence[Array]
) -> Iterator[Array]:
    """Yields the average strategies of the boards from one of the first deals on, depth first.

    What a solver does beyond a deal depends only on the reach that enters it in each step. So with
    the `history` of a solver on the host, this repeats that solver's arithmetic bit for bit.
    """
    cfr = PublicCfr(settings, root, deal)
    for reach in history:
        cfr.repeat_step(reach)
    return itertools.islice(cfr.average_strategies(), 1, None)

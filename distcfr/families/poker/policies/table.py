"""Policies that are a table for each board, in a limit game that has one deal of board cards."""

import itertools
from abc import abstractmethod
from collections.abc import Iterable
from typing import Any, cast

import numpy as np

from distcfr.base.arrays import Array
from distcfr.base.devices import ArrayOrTensor, DeviceArray, device_of
from distcfr.families.poker.policies.base import HoldemPolicy, by_node
from distcfr.families.poker.public_tree.stages import RoundStage, round_tree
from distcfr.families.poker.public_tree.table_index import TableIndex
from distcfr.families.poker.rules.holdem import Holdem
from distcfr.families.poker.rules.raising import FOLD, RAISE
from distcfr.games.rules import Rules
from distcfr.public_tree.game import NO_DEAL
from distcfr.public_tree.stage import NO_MOVE, Stage

_UNIT = 65_535


def compress(strategy: Array) -> Array:
    """Packs the probabilities of folding and raising into 16 bits [..., 2, H].

    They are rounded down, and calling gets the rest.
    """
    return (strategy[..., (FOLD, RAISE), :] * np.float32(_UNIT - 0.5)).astype(np.uint16)


class BoardTables(HoldemPolicy):
    def __init__(self, rules: Rules) -> None:
        super().__init__(rules)
        self._index = TableIndex(self.holdem)

    @abstractmethod
    def _on_board(self, board: int) -> Array:
        """Returns both players' compressed strategies [2, heads, 2, H], in `TableIndex`'s order."""

    def at(self, nodes: Array, seen: Array) -> Array:
        betting = self.holdem.betting
        heads, players = betting.head_of(nodes), betting.tree.player[nodes]
        boards, columns = self._index(betting.round[nodes], seen)
        rows = np.empty((len(nodes), 2))
        for board in np.unique(boards).tolist():
            here = np.flatnonzero(boards == board)
            rows[here] = self._on_board(board)[players[here], heads[here], :, columns[here]]
        return _expand(rows)

    def for_range(self, blocks: Array, player: int, board: Array, hands: Array) -> Array:
        rounds = np.full(len(hands), blocks[0])  # With two rounds, each has one block.
        boards, columns = self._index(rounds, self.holdem.with_board(hands, board))
        table: Array = self._on_board(int(boards[0]))[player]
        return _expand(table.take(columns, axis=2))


class HoldemTablePolicy(BoardTables):
    """A tabular solver's policy in limit hold'em."""

    kind = "holdem_table"
    answers_on_a_gpu = True

    def __init__(self, rules: Rules, first: Array, second: Array) -> None:
        """`first` is the first round's table, and `second` has a table for each board."""
        super().__init__(rules)
        self._first, self._second = first, second

    @classmethod
    def of(cls, rules: Rules, holdem: Holdem, strategies: Iterable[Array]) -> "HoldemTablePolicy":
        """Builds the policy from the strategies [N, H] of the first round and of each board."""

        def compressed(number: int, strategy: Array) -> Array:
            moves = round_tree(holdem, min(number, 1)).moves
            return compress(strategy[moves] * (moves != NO_MOVE)[..., None])

        tables = itertools.starmap(compressed, enumerate(strategies))
        first, on_a_board = next(tables), next(tables, None)
        if on_a_board is None:
            return cls(rules, first, np.empty((0, *first.shape[:-1], 0), first.dtype))
        # The tables go straight into one array, because a list of them would double the memory.
        boards = itertools.chain([on_a_board], tables)
        return cls(rules, first, np.fromiter(boards, np.dtype((first.dtype, on_a_board.shape))))

    def contents(self) -> dict[str, Any]:
        return {"first": self._first, "second": self._second}

    def stage_strategy(self, stage: Stage, player: int) -> DeviceArray:
        stage = cast(RoundStage, stage)
        if not stage.round:
            return super().stage_strategy(stage, player)
        device, ops, num_hands = stage.device, stage.board_ops, stage.shape[2]
        numbers = self._index.numbers_of(stage.boards)
        in_table = device.put(self.holdem.boards.cards[numbers])
        known = ops.codes(1, in_table, ops.ranked(in_table, num_hands).hands)
        wanted = ops.codes(1, device.put(stage.boards), stage.range.hands)
        # Of the hands that differ only in their suits, `TableIndex` reads the last one's column.
        ordered = device.sort(known * num_hands + device.put(np.arange(num_hands)))
        places = device.search(ordered, (wanted + 1) * num_hands, "left") - 1
        tables = device.cast(device.put(self._second[numbers, player]), np.float64)
        columns = device.gather(ordered, places) % num_hands
        return by_node(stage, player, _expand(device.gather(tables, columns), axis=2))

    def _on_board(self, board: int) -> Array:
        return self._first if board == NO_DEAL else np.asarray(self._second[board])


def _expand(table: ArrayOrTensor, axis: int = 1) -> ArrayOrTensor:
    """Undoes `compress`, on the axis of the actions."""
    xp = device_of(table).xp
    folds, raises = xp.moveaxis(table, axis, 0) / _UNIT
    return cast(ArrayOrTensor, xp.stack([folds, (1 - folds - raises).clip(min=0), raises], axis))

"""A tabular solver's policy in no-limit hold'em: a table for each round on each distinct board."""

import functools
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from distcfr.base.arrays import Array, kernel
from distcfr.families.poker.policies.base import HoldemPolicy
from distcfr.families.poker.public_tree.showdown import full_range
from distcfr.families.poker.public_tree.stages import round_layout
from distcfr.families.poker.rules.cards import NO_CARD
from distcfr.families.poker.rules.holdem import Holdem
from distcfr.families.poker.rules.keys import FIRST_CARD, make_keys
from distcfr.games.rules import Rules
from distcfr.public_tree.packing import NO_ROW, Packing

_UNIT = 65_535


class StageTablePolicy(HoldemPolicy):
    kind = "holdem_stage_tables"

    def __init__(self, rules: Rules, tables: list[Array]) -> None:
        """Each is packed, and in 16 bits. Its columns are the board's `full_range`."""
        super().__init__(rules)
        self._tables = tables

    @classmethod
    def of(cls, rules: Rules, holdem: Holdem, strategies: Iterable[Array]) -> "StageTablePolicy":
        """From strategies [2, slots, A, H], with each stage before those that follow it."""
        stages = zip(_stages(holdem).values(), strategies, strict=True)
        packed = (_packing(holdem, round_).pack(strategy) for (_, round_, _), strategy in stages)
        return cls(rules, [np.rint(table[:, 0] * _UNIT).astype(np.uint16) for table in packed])

    def contents(self) -> dict[str, Any]:
        return {"tables": self._tables}

    def at(self, nodes: Array, seen: Array) -> Array:
        holdem, betting = self.holdem, self.holdem.betting
        rounds, shares = betting.round[nodes], np.empty((len(nodes), betting.num_actions))
        is_dealt = np.arange(seen.shape[1]) < holdem.deck.ends[rounds + 1, None]
        boards = np.where(is_dealt, seen, NO_CARD)[:, holdem.definition.hole_cards :]
        _, situations = np.unique(np.column_stack([rounds, boards]), return_inverse=True, axis=0)
        for situation in np.unique(situations):
            here = np.flatnonzero(situations == situation)
            round_ = int(rounds[here[0]])
            table, columns = self._find(round_, seen[here])
            slots = betting.tree.slot[nodes[here]] - betting.first_block[round_] * betting.heads
            rows = _packing(holdem, round_).rows[betting.tree.player[nodes[here]], slots]
            shares[here] = table[rows, columns[:, None]] * (rows != NO_ROW)
        return np.asarray(shares / shares.sum(axis=1, keepdims=True))

    def for_range(self, blocks: Array, player: int, board: Array, hands: Array) -> Array:
        betting, round_ = self.holdem.betting, int(self.holdem.betting.block_rounds[blocks[0]])
        table, columns = self._find(round_, self.holdem.with_board(hands, board))
        slots = betting.slots(blocks - betting.first_block[round_])
        return _unpacked(table, _packing(self.holdem, round_).rows[player, slots], columns)

    def _find(self, round_: int, seen: Array) -> tuple[Array, Array]:
        """The table of one board, and in it the columns of the hands that have seen these cards."""
        holdem, hole = self.holdem, self.holdem.definition.hole_cards
        number, _, board = _stages(holdem)[_stage_key(holdem, round_, seen[0, hole:])]
        in_table = _codes(holdem, round_, holdem.with_board(full_range(holdem, board).hands, board))
        known, columns = np.unique(in_table, return_index=True)
        return self._tables[number], columns[known.searchsorted(_codes(holdem, round_, seen))]


@kernel
def _unpacked(table: Array, rows: Array, columns: Array) -> Array:
    """[slots, A, H] probabilities, from the table's `rows` [slots, A] and `columns` [H]."""
    strategy = np.zeros((*rows.shape, len(columns)))
    for slot in range(len(rows)):
        actions, totals = np.flatnonzero(rows[slot] != NO_ROW), np.zeros(len(columns))
        for action in actions:
            for hand, column in enumerate(columns):
                strategy[slot, action, hand] = table[rows[slot, action], column]
                totals[hand] += table[rows[slot, action], column]
        for action in actions:
            for hand in range(len(columns)):
                strategy[slot, action, hand] /= totals[hand]
    return strategy


@functools.lru_cache(maxsize=32)
def _packing(holdem: Holdem, round_: int) -> Packing:
    layout = round_layout(holdem, round_)
    return Packing.of(layout.tree, layout.nodes, layout.num_slots)


@functools.lru_cache(maxsize=4)
def _stages(holdem: Holdem) -> dict[tuple[int, bytes], tuple[int, int, Array]]:
    """Each stage's number, round and board, by its key."""

    def starting_at(round_: int, board: Array) -> Iterator[tuple[int, Array]]:
        yield round_, board
        if round_ + 1 < holdem.definition.rounds:
            for following in holdem.next_boards(board, round_).cards:
                yield from starting_at(round_ + 1, following)

    stages = enumerate(starting_at(0, holdem.first_board))
    return {_stage_key(holdem, *stage): (number, *stage) for number, stage in stages}


def _stage_key(holdem: Holdem, round_: int, board: Array) -> tuple[int, bytes]:
    return round_, holdem.board_keys(board[None], round_).tobytes()


def _codes(holdem: Holdem, round_: int, seen: Array) -> Array:
    """[B] numbers that are equal for equal keys."""
    keys = make_keys(holdem.deck, np.full(len(seen), round_), seen, with_strength=False)
    cards = keys[:, FIRST_CARD:].astype(np.int64)
    return np.asarray(cards @ (NO_CARD + 1) ** np.arange(cards.shape[1]))

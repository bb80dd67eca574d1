"""A tabular solver's policy in no-limit hold'em: a table for each round on each distinct board."""

import functools
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from distcfr.base.arrays import Array, kernel
from distcfr.families.poker.policies.base import HoldemPolicy
from distcfr.families.poker.public_tree.showdown import full_range
from distcfr.families.poker.public_tree.stages import round_tree
from distcfr.families.poker.rules.cards import NO_CARD
from distcfr.families.poker.rules.holdem import Holdem
from distcfr.families.poker.rules.keys import FIRST_CARD, make_keys
from distcfr.games.rules import Rules
from distcfr.public_tree.stage import NO_MOVE

_UNIT = 65_535


class StageTablePolicy(HoldemPolicy):
    kind = "holdem_stage_tables"

    def __init__(self, rules: Rules, tables: list[Array]) -> None:
        """`tables` has each board's `saved_rows` in 16 bits. The columns are its `full_range`."""
        super().__init__(rules)
        self._tables = tables

    @classmethod
    def of(cls, rules: Rules, holdem: Holdem, strategies: Iterable[Array]) -> "StageTablePolicy":
        """Builds the policy from each board's strategy [N, H], in depth-first order."""
        stages = zip(_stages(holdem).values(), strategies, strict=True)
        saved = (table[round_tree(holdem, round_).saved_rows] for (_, round_, _), table in stages)
        return cls(rules, [np.rint(table * _UNIT).astype(np.uint16) for table in saved])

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
            slots = betting.slot[nodes[here]] - betting.first_block[round_] * betting.heads
            rows = _rows(holdem, round_)[betting.tree.player[nodes[here]], slots]
            shares[here] = table[rows, columns[:, None]] * (rows != NO_MOVE)
        return np.asarray(shares / shares.sum(axis=1, keepdims=True))

    def for_range(self, blocks: Array, player: int, board: Array, hands: Array) -> Array:
        betting, round_ = self.holdem.betting, int(self.holdem.betting.block_rounds[blocks[0]])
        table, columns = self._find(round_, self.holdem.with_board(hands, board))
        by_block = _rows(self.holdem, round_)[player].reshape(
            -1, betting.heads, betting.num_actions
        )
        rows = by_block[blocks - betting.first_block[round_]].reshape(-1, betting.num_actions)
        return _unpacked(table, rows, columns)

    def _find(self, round_: int, seen: Array) -> tuple[Array, Array]:
        """Returns the table of the board in `seen`, and the column of each row's hand in it."""
        holdem, hole = self.holdem, self.holdem.definition.hole_cards
        number, _, board = _stages(holdem)[_stage_key(holdem, round_, seen[0, hole:])]
        in_table = _codes(holdem, round_, holdem.with_board(full_range(holdem, board).hands, board))
        known, columns = np.unique(in_table, return_index=True)
        return self._tables[number], columns[known.searchsorted(_codes(holdem, round_, seen))]


@kernel
def _unpacked(table: Array, rows: Array, columns: Array) -> Array:
    """Returns probabilities [slots, A, H] from a table's `rows` [slots, A] and `columns` [H]."""
    strategy = np.zeros((*rows.shape, len(columns)))
    for slot in range(len(rows)):
        actions, totals = np.flatnonzero(rows[slot] != NO_MOVE), np.zeros(len(columns))
        for action in actions:
            for hand, column in enumerate(columns):
                strategy[slot, action, hand] = table[rows[slot, action], column]
                totals[hand] += table[rows[slot, action], column]
        for action in actions:
            for hand in range(len(columns)):
                strategy[slot, action, hand] /= totals[hand]
    return strategy


@functools.lru_cache(maxsize=32)
def _rows(holdem: Holdem, round_: int) -> Array:
    """Returns [2, slots, A] the row of each action in a round's tables, or NO_MOVE."""
    is_move = round_tree(holdem, round_).moves != NO_MOVE
    return np.where(is_move, is_move.cumsum().reshape(is_move.shape) - 1, NO_MOVE)


@functools.lru_cache(maxsize=4)
def _stages(holdem: Holdem) -> dict[tuple[int, bytes], tuple[int, int, Array]]:
    """Maps the key of each distinct board of each round to its table's number, round and cards."""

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
    """Returns an integer [B] for each row of cards. Rows with equal keys get equal integers."""
    keys = make_keys(holdem.deck, np.full(len(seen), round_), seen, with_strength=False)
    cards = keys[:, FIRST_CARD:].astype(np.int64)
    return np.asarray(cards @ (NO_CARD + 1) ** np.arange(cards.shape[1]))

"""A tabular solver's policy in hold'em: a table for each round on each distinct board.

A table has a row for each stored action, in the order of the players' decisions, and a column for
each hand in the board's `full_range`. Its entries are probabilities in 16 bits. Limit betting
stores no calls, which get the probability that folding and raising leave. That saves two rows in
five. Of the hands that differ only in their suits, all read the first one's column.
"""

import functools
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple, cast

import numpy as np

from distcfr.base.arrays import Array
from distcfr.base.devices import HOST, DeviceArray, device_of
from distcfr.families.poker.policies.base import HoldemPolicy
from distcfr.families.poker.public_tree.locks import locked_shares
from distcfr.families.poker.public_tree.rounds import round_tree
from distcfr.families.poker.public_tree.showdown import full_range
from distcfr.families.poker.public_tree.stages import RoundStage, board_ops
from distcfr.families.poker.recognition import holdem_in
from distcfr.families.poker.rules.holdem import Holdem
from distcfr.families.poker.rules.keys import make_keys
from distcfr.families.poker.rules.raising import CALL, FOLD, RAISE
from distcfr.games.rules import Rules
from distcfr.policies.of_engines import CERTAIN
from distcfr.public_tree.locks import FREE
from distcfr.public_tree.stage import Stage
from distcfr.public_tree.tree import NO_MOVE
from distcfr.sampling.strategies import regret_matching


class StageTablePolicy(HoldemPolicy):
    kind = "holdem_stage_tables"
    answers_on_a_gpu = True

    def __init__(self, rules: Rules, tables: list[Array]) -> None:
        """`tables` are in the depth-first order of the boards."""
        super().__init__(rules)
        self._tables = tables

    @classmethod
    def of(cls, rules: Rules, holdem: Holdem, strategies: Iterable[Array]) -> "StageTablePolicy":
        """Builds the policy from each board's strategy [N, H], in depth-first order."""
        by_board = zip(range(len(board_rounds(holdem))), strategies, strict=True)
        return cls(rules, [saved_table(holdem, *board) for board in by_board])

    def contents(self) -> dict[str, Any]:
        return {"tables": self._tables}

    def at(self, nodes: Array, seen: Array) -> Array:
        holdem, betting = self.holdem, self.holdem.betting
        rounds, players = betting.round[nodes], betting.tree.player[nodes]
        slots = betting.slot[nodes] - betting.first_block[rounds] * betting.heads
        numbers, rows = np.empty(len(nodes), int), np.empty((len(nodes), betting.num_actions), int)
        for round_ in np.unique(rounds).tolist():
            here = rounds == round_
            numbers[here] = _numbers(holdem, round_, seen[here, holdem.definition.hole_cards :])
            rows[here] = _rows(holdem, round_).of_action[players[here], slots[here]]
        codes = board_ops(holdem, HOST).codes_of(make_keys(holdem.deck, rounds, seen, False))
        entries, order = np.empty(rows.shape), np.argsort(numbers)
        distinct, starts = np.unique(numbers[order], return_index=True)
        for number, here in zip(distinct.tolist(), np.split(order, starts)[1:], strict=True):
            columns = _columns(_index_of_table(holdem, number), codes[None, here])
            entries[here] = self._table(number)[rows[here], columns.T]
        return self._probabilities(entries * (rows != NO_MOVE), betting.legal[nodes])

    def for_range(self, blocks: Array, player: int, board: Array, hands: Array) -> Array:
        holdem, betting = self.holdem, self.holdem.betting
        round_ = int(betting.block_rounds[blocks[0]])
        [number] = _numbers(holdem, round_, board[None])
        codes = board_ops(holdem, HOST).codes(round_, board[None], hands[None])
        [columns] = _columns(_index_of_table(holdem, number), codes)
        slots = (blocks[:, None] - betting.first_block[round_]) * betting.heads
        rows = _rows(holdem, round_).of_action[player, (slots + np.arange(betting.heads)).ravel()]
        entries = np.zeros((*rows.shape, len(hands)))
        entries[rows != NO_MOVE] = self._table(number)[rows[rows != NO_MOVE]].take(columns, axis=1)
        return self._probabilities(entries, self._legal_in_blocks(blocks, player)[:, :, None])

    def stage_strategy(self, stage: Stage, player: int) -> DeviceArray:
        holdem, stage = self.holdem, cast(RoundStage, stage)
        device, (num_boards, _, num_hands) = stage.device, stage.shape
        (numbers, columns), rows = self._places_of(stage), _rows(holdem, stage.round)
        is_own = stage.layout.tree.player[rows.decisions] == player
        # A board with fewer hands is padded in front, as in the stage. A GPU cannot gather uint16.
        tables = np.zeros((num_boards, np.count_nonzero(is_own), num_hands), np.int32)
        for table, number in zip(tables, numbers, strict=True):
            table[:, -self._table(number).shape[1] :] = self._table(number)[is_own]
        entries = device.gather(device.put(tables), columns)
        strategy = device.zeros(stage.shape, np.float64)
        strategy[:, device.put(rows.nodes[is_own])] = device.cast(entries, np.float64)
        if holdem.definition.is_limit:
            moves = stage.layout.moves[player]
            # An illegal action reads node 0, which is a root and so has only zeros.
            folds, calls, raises = device.put(moves[moves[:, CALL] != NO_MOVE].clip(min=0).T)
            strategy[:, calls] = CERTAIN - strategy[:, folds] - strategy[:, raises]
        stage.ops.regret_match(player, strategy, strategy)
        return strategy

    def _table(self, number: int) -> Array:
        return self._tables[number]

    def _places_of(self, stage: RoundStage) -> tuple[list[int], DeviceArray]:
        """Returns the table of each of a stage's boards, and its hands' columns [B, H] there.

        The columns are those of tables that are padded in front to the stage's width.
        """
        holdem, device = self.holdem, stage.device
        numbers, ops = _numbers(holdem, stage.round, stage.boards), board_ops(holdem, device)
        boards = np.stack([_boards(holdem).cards[number] for number in numbers])
        codes = in_tables = ops.codes(stage.round, device.put(stage.boards), stage.range.hands)
        if not np.array_equal(boards, stage.boards):  # The tables' boards have other suits.
            boards = device.put(boards)
            in_tables = ops.codes(stage.round, boards, ops.ranked(boards, stage.shape[2]).hands)
        return numbers, _columns(_index(in_tables), codes)

    def _probabilities(self, entries: Array, legal: Array) -> Array:
        """Returns the strategies [B, A, ...] for a table's `entries`, which are 0 if not stored."""
        if self.holdem.definition.is_limit:
            entries[:, CALL] = CERTAIN - entries[:, FOLD] - entries[:, RAISE]
        return regret_matching(entries, legal, False)


def saved_table(holdem: Holdem, number: int, strategy: Array) -> Array:
    """Returns one board's table, from a solver's strategy [N, H], which is overwritten.

    Locks are written into it, since a solver has no average where a hand never comes.
    """
    round_, board, spot = (
        _boards(holdem).rounds[number],
        _boards(holdem).cards[number],
        holdem.definition.spot,
    )
    if spot is not None and spot.locks:
        hands, states = full_range(holdem, board).hands, round_tree(holdem, round_).states
        for node, [shares] in locked_shares(holdem, round_, board[None], hands[None]).items():
            rows = states.searchsorted(holdem.betting.children_of(node))
            strategy[rows] = np.where(shares == FREE, strategy[rows], shares)
    return np.rint(strategy[_rows(holdem, round_).nodes] * CERTAIN).astype(np.uint16)  # type: ignore[no-any-return]


def board_rounds(holdem: Holdem) -> Array:
    """Returns the round of each table's board."""
    return np.array(_boards(holdem).rounds)


def from_holdem_table(rules: Rules, first: Array, second: Array) -> StageTablePolicy:
    """Migrates a policy of the kind `holdem_table`, which release 0.1 saved for limit betting.

    `first` is the first round's table, and `second` has one for each board. Each is [2, heads, 2,
    H], with rows for folding and raising even where they are illegal. Hands that differ only in
    their suits read the last one's column, which is therefore copied to the others.
    """
    holdem, tables = holdem_in(rules), []
    for number, (round_, old) in enumerate(
        zip(_boards(holdem).rounds, [first, *second], strict=True)
    ):
        [index] = _index_of_table(holdem, number)
        codes, columns = np.divmod(index, len(index))
        last_of_class = np.empty_like(columns)
        last_of_class[columns] = columns[codes.searchsorted(codes, "right") - 1]
        is_stored = _rows(holdem, round_).of_action[..., (FOLD, RAISE)] != NO_MOVE
        tables.append(old[is_stored].take(last_of_class, axis=1))
    return StageTablePolicy(rules, tables)


class _Rows(NamedTuple):
    """The rows of one round's tables. Nodes are numbered as in `round_tree`."""

    of_action: Array
    """[2, slots, A] the row of each player's actions, or NO_MOVE if it is not stored."""
    decisions: Array
    """The node at which each row's action is taken."""
    nodes: Array
    """The node that each row's action leads to."""


@functools.lru_cache(maxsize=32)
def _rows(holdem: Holdem, round_: int) -> _Rows:
    layout = round_tree(holdem, round_)
    is_stored = layout.moves != NO_MOVE
    if holdem.definition.is_limit:
        is_stored[..., CALL] = False
    rows = np.where(is_stored, is_stored.cumsum().reshape(is_stored.shape) - 1, NO_MOVE)
    nodes = layout.moves[is_stored].astype(np.int64)
    return _Rows(rows, layout.tree.parents()[nodes], nodes)


class _Boards(NamedTuple):
    """The distinct boards of all rounds, in the order of their tables."""

    rounds: tuple[int, ...]
    cards: tuple[Array, ...]
    numbers: dict[tuple[int, bytes], int]
    """Each table's number, by its round and its board's key."""


@functools.lru_cache(maxsize=4)
def _boards(holdem: Holdem) -> _Boards:
    def starting_at(round_: int, board: Array) -> Iterator[tuple[int, Array]]:
        yield round_, board
        if round_ + 1 < holdem.definition.rounds:
            for following in holdem.next_boards(board, round_).cards:
                yield from starting_at(round_ + 1, following)

    rounds, cards = zip(*starting_at(0, holdem.first_board), strict=True)
    numbers = {
        (round_, holdem.board_keys(board[None], round_).tobytes()): number
        for number, (round_, board) in enumerate(zip(rounds, cards, strict=True))
    }
    return _Boards(rounds, cards, numbers)


def _numbers(holdem: Holdem, round_: int, boards: Array) -> list[int]:
    """Returns the number of the table of each of a round's boards [B, n]."""
    numbers, keys = _boards(holdem).numbers, holdem.board_keys(boards, round_)
    return [numbers[round_, key] for key in keys.view(f"V{keys.shape[1]}").ravel().tolist()]


def _index(codes: DeviceArray) -> DeviceArray:
    """Returns code × H + column in ascending order, for the `codes` [B, H] of tables' hands."""
    device, num_hands = device_of(codes), codes.shape[1]
    return device.sort(codes * num_hands + device.put(np.arange(num_hands)))


@functools.lru_cache(maxsize=4096)
def _index_of_table(holdem: Holdem, number: int) -> Array:
    """Returns one table's `_index` [1, H] on the host."""
    round_, board = _boards(holdem).rounds[number], _boards(holdem).cards[number]
    hands = full_range(holdem, board).hands
    return np.asarray(_index(board_ops(holdem, HOST).codes(round_, board[None], hands[None])))


def _columns(index: DeviceArray, codes: DeviceArray) -> DeviceArray:
    """Looks up the columns [B, n] of hands' `codes` [B, n]. Padding gets an arbitrary column."""
    device, num_hands = device_of(index), index.shape[1]
    places = device.search(index, codes * num_hands, "left").clip(max=num_hands - 1)
    return device.gather(index, places) % num_hands

"""The tables of the last betting round on the host, laid out for `last_round_kernel.py`."""

import functools
from typing import NamedTuple

import numpy as np

from distcfr.base.arrays import Array
from distcfr.base.lanes import LANES, zero_rows
from distcfr.families.poker.public_tree.last_round_kernel import (
    Seat,
    Sequences,
    copy_rows,
    pass_over_boards,
)
from distcfr.families.poker.public_tree.locks import locked_shares
from distcfr.families.poker.public_tree.rounds import round_tree
from distcfr.families.poker.public_tree.showdown import Range
from distcfr.families.poker.rules.holdem import Holdem
from distcfr.public_tree.last_boards import LastBoards, TableFormat
from distcfr.public_tree.locks import FREE
from distcfr.public_tree.ops import Descendants, RegretRule, Tables
from distcfr.public_tree.tree import PublicTree

NO_RULE = RegretRule(1.0, 1.0, 0.0, False, 0.0)


class DealtBoards(NamedTuple):
    """Boards of the last round that have one parent, with all hands as a stage has them."""

    cards: Array
    paths: list[tuple[int, ...]]
    range: Range
    classes: Array
    """[B, H] numbers below H, which are equal for hands that differ only in their suits."""
    descendants: Descendants
    columns_before: int
    """The number of columns on the parent."""


class LastRoundTables(LastBoards):
    def __init__(self, holdem: Holdem, boards: DealtBoards, format_: TableFormat) -> None:
        self._holdem, self.paths = holdem, boards.paths
        self.parent = int(boards.descendants.parents[0])
        self._odds = boards.descendants.weights.astype(np.float32)
        self._hand_counts = np.count_nonzero(boards.range.priors, axis=1)
        self.layout = round_tree(holdem, holdem.definition.rounds - 1)
        self._seats: list[Seat] = []
        self._columns: list[Array] = []
        """Each player's [B, H] columns in a stage, counted from the end."""
        for player in (0, 1):
            is_held = (holdem.weights[player] > 0)[boards.range.hands] & (boards.range.priors > 0)
            width = LANES * (np.count_nonzero(is_held, axis=1).max() // LANES + 1)
            columns = np.argsort(~is_held, axis=1, kind="stable")[:, :width]
            columns = np.pad(columns, ((0, 0), (0, width - columns.shape[1])))
            self._seats.append(_seat(holdem, player, boards, columns, is_held.sum(axis=1), format_))
            self._columns.append((columns - is_held.shape[1]).astype(np.int16))
        self.cells = len(self.layout.states) * int(self._hand_counts.sum())
        self.entries = LANES * sum(len(seat.tables.regrets) for seat in self._seats)

    def learn(self, player: int, reach: Array, rule: RegretRule, weight: float) -> Array:
        return np.asarray(self._pass(player, reach, rule, weight, learns=True)[0])

    def average_values(self, player: int, reach: Array) -> Array:
        return self._pass(player, reach, NO_RULE, 0.0, learns=False)

    def table(self, kind: int, board: int) -> Array:
        table = np.zeros((len(self.layout.states), self._hand_counts[board]), np.float32)
        for player in (0, 1):
            stored, nodes, columns = self._part(player, kind, board)
            copy_rows(stored, rows := np.empty((len(stored), LANES), np.float32))
            groups = -(-len(columns) // LANES)
            by_action = rows.reshape(groups, len(nodes), LANES).swapaxes(0, 1)
            by_hand = by_action.reshape(len(nodes), groups * LANES)
            table[nodes[:, None], columns] = by_hand[:, : len(columns)]
        return table

    def set_table(self, kind: int, board: int, table: Array) -> None:
        for player in (0, 1):
            stored, nodes, columns = self._part(player, kind, board)
            rows = np.pad(table[nodes[:, None], columns], ((0, 0), (0, -len(columns) % LANES)))
            by_group = rows.reshape(len(nodes), rows.shape[1] // LANES, LANES).swapaxes(0, 1)
            copy_rows(np.ascontiguousarray(by_group, np.float32).reshape(-1, LANES), stored)

    def _pass(
        self, player: int, reach: Array, rule: RegretRule, weight: float, learns: bool
    ) -> Array:
        seats, hands = (self._seats[player], self._seats[1 - player]), self._holdem.hands
        reach = np.ascontiguousarray(reach, np.float32)
        return pass_over_boards(*seats, hands, self._odds, reach, rule, weight, learns)

    def _part(self, player: int, kind: int, board: int) -> tuple[Array, Array, Array]:
        """Returns a player's rows of one board's table, and their nodes and columns in a stage."""
        seat, nodes = self._seats[player], _sequence_form(self._holdem, player).nodes
        start, stop = seat.first_group[board : board + 2] * len(nodes)
        return (
            seat.tables[kind][start:stop],
            nodes,
            self._columns[player][board, : seat.counts[board]],
        )


def _seat(
    holdem: Holdem,
    player: int,
    boards: DealtBoards,
    columns: Array,
    counts: Array,
    format_: TableFormat,
) -> Seat:
    """Builds a player's side, whose hands are the first `counts` [B] of `columns` [B, H]."""
    form, (num_boards, width) = _sequence_form(holdem, player), columns.shape
    hands, values, origins, classes = (
        np.take_along_axis(by_column, columns, axis=1)
        for by_column in (*boards.range[:2], boards.descendants.origins, boards.classes)
    )
    is_hand, first_of_class = (
        np.arange(width) < counts[:, None],
        np.full(boards.classes.shape, width),
    )
    on_board, places = np.nonzero(is_hand)
    np.minimum.at(first_of_class, (on_board, classes[is_hand]), places)
    twins = np.where(is_hand, np.take_along_axis(first_of_class, classes, axis=1), width)

    first_lock, locks = np.full(len(form.decisions), -1), np.full((num_boards, 0, width), FREE)
    shares_by_node = locked_shares(holdem, holdem.definition.rounds - 1, boards.cards, hands)
    for node, shares in shares_by_node.items():
        if holdem.betting.tree.player[node] == player:
            first_lock[form.decisions == node] = locks.shape[1]
            locks = np.concatenate([locks, shares], axis=1)
    by_group = locks.reshape(*locks.shape[:2], width // LANES, LANES).swapaxes(1, 2)

    first_group = np.concatenate([[0], np.cumsum(-(-counts // LANES))])
    rows = int(first_group[-1]) * len(form.nodes)
    regrets, average = zero_rows(rows, format_.regret_bits), zero_rows(rows, format_.average_bits)
    return Seat(
        sequences=form.sequences,
        tables=Tables(
            regrets, average, zero_rows(rows, format_.regret_bits) if format_.predicts else regrets
        ),
        counts=counts,
        first_group=first_group,
        hands=hands.astype(np.int16),
        values=values.astype(np.int32),
        origins=np.where(is_hand, origins, boards.columns_before).astype(np.int16),
        twins=twins.astype(np.int16),
        first_lock=first_lock,
        locks=np.ascontiguousarray(by_group, np.float32),
    )


class SequenceForm(NamedTuple):
    sequences: Sequences
    decisions: Array
    """[D] the betting node of each decision."""
    nodes: Array
    """The node in the round's tree that each action leads to."""


@functools.lru_cache(maxsize=16)
def _sequence_form(holdem: Holdem, player: int) -> SequenceForm:
    layout = round_tree(holdem, holdem.definition.rounds - 1)
    return sequence_form(holdem, layout.tree, layout.states, player)


def sequence_form(holdem: Holdem, tree: PublicTree, states: Array, player: int) -> SequenceForm:
    """Lays out the last round's tree, or some of its subtrees, with the betting nodes `states`."""
    betting, (actors, children), parents, roots = holdem.betting, tree, tree.parents(), tree.roots()
    decisions = np.flatnonzero(actors == player)
    is_legal, first_action = children[decisions] >= 0, -(-len(roots) // LANES) * LANES
    nodes, sequences = children[decisions][is_legal], np.full(len(actors), -1)
    sequences[roots], sequences[nodes] = np.arange(len(roots)), first_action + np.arange(len(nodes))
    for node in np.flatnonzero(sequences < 0):  # These nodes follow an action of the opponent's.
        sequences[node] = sequences[parents[node]]

    ends = np.flatnonzero(actors < 0)
    ends = ends[np.argsort(~betting.payoffs.is_showdown[states[ends]], kind="stable")]
    is_showdown, (amounts, fees) = (
        betting.payoffs.is_showdown[states[ends]],
        holdem.raked_payoffs[:, states[ends]],
    )
    against_all = np.where(is_showdown | (player == 1), -amounts, amounts) - fees
    padding = -len(ends) % LANES
    payoffs = np.pad(np.stack([against_all, amounts * is_showdown]), ((0, 0), (0, padding)))
    return SequenceForm(
        Sequences(
            before=sequences[decisions],
            first=first_action + np.concatenate([[0], np.cumsum(is_legal.sum(axis=1))]),
            at_ends=np.pad(sequences[ends], (0, padding)).reshape(-1, LANES),
            payoffs=np.ascontiguousarray(payoffs.reshape(2, -1, LANES).swapaxes(0, 1), np.float32),
        ),
        decisions=states[decisions],
        nodes=nodes,
    )
